"""The prior on the active set, and the default preset's proper priors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm


class Normal(NamedTuple):
    """A normal distribution on an unconstrained parameter."""

    mean: float
    sd: float

    def log_density(self, x: Array) -> Array:
        return norm.logpdf(x, self.mean, self.sd)


LOG_RHO = Normal(1.0986122886681098, 1.25)  # centred on log 3
LOGIT_GAMMA = Normal(2.0, 4.0)
LOG_TAU = Normal(-1.5, 1.0)
LOGIT_ROUGHNESS = Normal(0.0, 3.0)

# The prior on sigma2 fades below this noise variance, as a share of the target's variance.
# Without it the posterior of a target that is exactly linear would be improper.
NOISE_FLOOR = 1e-8


class SetPrior(NamedTuple):
    """p(A) = size weight of |A| times a function of the members' weights."""

    log_size: Array  # (d + 1,): the log weight of one set of each size
    weights: Array  # (d,)
    forced: Array  # (d,): sets without these have probability 0


def log_set_prior(prior: SetPrior, active: Array, *, averaged: bool) -> Array:
    """log p(A), unnormalised, with the members' weights averaged (the paper) or multiplied."""
    k = active.sum()
    if averaged:
        members = jnp.log(jnp.where(active, prior.weights, 0).sum() / jnp.maximum(k, 1))
    else:
        members = jnp.log(jnp.where(active & ~prior.forced, prior.weights, 1)).sum()
    return jnp.where((prior.forced & ~active).any(), -jnp.inf, prior.log_size[k] + members)
