"""The forms of the priors on parameters and on the active set."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Normal(NamedTuple):
    """A normal distribution on an unconstrained parameter."""

    mean: Any
    sd: Any

    def log_density(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - jnp.log(self.sd * math.sqrt(2 * math.pi))


LOG_RHO = Normal(math.log(3), 1.25)
LOGIT_GAMMA = Normal(2.0, 4.0)


class SetPrior(NamedTuple):
    """p(A) = size weight of |A| times a function of the members' weights."""

    log_size: Array  # (d + 1,): the log weight of one set of each size
    weights: Array  # (d,)
    forced: Array  # (d,): sets without these have probability 0
    linear_probability: Array  # that an active variable is in the trend only

    def of_size(self, active: Array) -> Array:
        return jnp.where((self.forced & ~active).any(), -jnp.inf, self.log_size[active.sum()])
