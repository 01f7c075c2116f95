"""The forms of the priors on parameters and on the active set."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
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
    """p(A) = a weight for the number of active groups, times one for the number of members in
    each, times a function of the members' weights. Most variables are a group by themselves.
    """

    log_size: Array  # (d + 1,): the log weight of one choice of so many groups
    weights: Array  # (d,)
    forced: Array  # (d,): sets without these have probability 0
    group: Array  # (d,): a group of m is numbered g, and the next g + m
    log_within: Array  # (d,): at g + j - 1, the log weight of j members of group g
    max_active: Array

    def of_size(self, active: Array) -> Array:
        """The first two factors."""
        counts = self._counts(active)
        within = self._within(jnp.arange(len(counts)), counts).sum()
        refused = (self.forced & ~active).any() | (active.sum() > self.max_active)
        return jnp.where(refused, -jnp.inf, self.log_size[(counts > 0).sum()] + within)

    def allows(self, active: np.ndarray) -> bool:
        """Whether a set that has the forced variables is of a size that may be. In NumPy."""
        groups = len(np.unique(self.group[active]))
        return bool(self.log_size[groups] > -np.inf and active.sum() <= self.max_active)

    def _counts(self, active: Array) -> Array:
        return jnp.zeros(len(active), jnp.int32).at[self.group].add(active.astype(jnp.int32))

    def _within(self, group: Array, count: Array) -> Array:
        return jnp.where(count > 0, self.log_within[group + count - 1], 0)
