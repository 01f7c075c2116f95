"""Noise that depends on a row's group, time and weight. It is part of K, and never a candidate.

A context has shape (4, ...): the group's number, 1 where that group's effect is in K and not in
the trend, the time, and the inverse of the weight.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vrnngp._model.parameters import Parameter, Values
from vrnngp._model.priors import Normal

# Variances relative to a row's own noise. The unit of time lies midway, on a log scale, between
# the usual step and the whole span.
_GROUP = (Parameter("group_ratio", Normal(0.0, 2.5)),)
_TIME = (Parameter("time_ratio", Normal(0.0, 2.5)), Parameter("time_range", Normal(0.0, 1.5)))


NEVER = 1e12  # a time that is not known is a negative multiple of this


class Noise(NamedTuple):
    """Variances, divided by sigma2."""

    own: Array
    group: Array | float
    time: Array | float
    time_range: Array | None

    def variance(self, context: Array) -> Array:
        _, in_kernel, _, inverse_weight = context
        return self.own * inverse_weight + self.group * in_kernel + self.time

    def unshared(self, context: Array) -> Array:
        """The variance of what a new row shares with no other: negative groups are new ones."""
        group, _, time, inverse_weight = context
        alone = group < 0
        return (
            self.own * inverse_weight + self.group * alone + self.time * (alone | (time <= -NEVER))
        )

    def between(self, first: Array, second: Array) -> Array:
        """The covariance of two different rows."""
        common = self.group * first[1]
        if self.time_range is not None:
            common += self.time * jnp.exp(-jnp.abs(first[2] - second[2]) / self.time_range)
        return jnp.where(first[0] == second[0], common, 0)


@dataclass(frozen=True)
class NoiseTerms:
    """Which of them a table has. With neither, the rows differ in weight alone."""

    groups: bool
    time: bool

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _GROUP * self.groups + _TIME * self.time

    def noise(self, values: Values) -> Noise:
        group, time = values.get("group_ratio", 0.0), values.get("time_ratio", 0.0)
        own = (1 - values["gamma"]) / (1 + group + time)
        return Noise(own, own * group, own * time, values.get("time_range"))

    def shares(self, values: Values) -> Values:
        """Of the whole noise variance."""
        noise, total = self.noise(values), 1 - values["gamma"]
        group = {"group_share": noise.group / total} if self.groups else {}
        return group | ({"time_share": noise.time / total} if self.time else {})
