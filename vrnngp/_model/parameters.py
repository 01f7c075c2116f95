"""Named parameters, and the one place where they are flattened into the vector theta.

theta is unconstrained, for HMC and the optimiser. It holds the shared parameters in the order
of their declaration, and then the one that each variable has for itself, if there is one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.priors import Normal

Values = dict[str, Array]  # by name, on the natural scale


def share(logit: Array) -> Array:
    """It stays a little below 1, where no factorisation would succeed."""
    return jax.nn.sigmoid(logit) * (1 - jnp.finfo(logit.dtype).eps ** 0.65)


@dataclass(frozen=True)
class Parameter:
    """``prior`` is on the unconstrained scale, from which ``constrain`` leads back."""

    name: str
    prior: Normal
    constrain: Callable[[Array], Array] = field(default=jnp.exp, repr=False)


@dataclass(frozen=True)
class Layout:
    """The entries of theta. Those of variables outside the set mean nothing."""

    shared: tuple[Parameter, ...]
    each: Parameter | None = None

    @property
    def own(self) -> slice:
        """The entries that belong to single variables, in their order. There may be none."""
        return slice(len(self.shared), None)

    def flatten(self, given: Mapping[str, Any], d: int) -> np.ndarray:
        """theta from unconstrained values by name. The others take their prior mean."""
        parts = [np.atleast_1d(given.get(p.name, p.prior.mean)) for p in self.shared]
        parts += [np.broadcast_to(given.get(p.name, p.prior.mean), d) for p in self._each]
        return np.concatenate([[], *parts])

    def unflatten(self, theta: Any) -> dict[str, Any]:
        """The unconstrained values by name, from the last axis."""
        named = {p.name: theta[..., i] for i, p in enumerate(self.shared)}
        return named | {p.name: theta[..., self.own] for p in self._each}

    def values(self, theta: Array) -> Values:
        named = self.unflatten(theta)
        return {p.name: p.constrain(named[p.name]) for p in (*self.shared, *self._each)}

    def of_each(self, by_variable: Any) -> Any:
        """An array over the variables, cut to the entries of `own`."""
        return by_variable if self.each else by_variable[:0]

    def free(self, members: Any, xp: Any = jnp) -> Array:
        """Which entries are parameters of the model with these variables in the kernel."""
        return xp.concatenate([xp.ones(len(self.shared), bool), self.of_each(members)])

    def priors(self, size: int) -> Normal:
        """The prior means and standard deviations of a theta of this size."""
        every = [*self.shared, *self._each * (size - len(self.shared))]
        return Normal(*np.reshape([parameter.prior for parameter in every], (size, 2)).T)

    def log_prior(self, members: Array, theta: Array) -> Array:
        means, sds = (jnp.asarray(part, theta.dtype) for part in self.priors(len(theta)))
        return jnp.where(self.free(members), Normal(means, sds).log_density(theta), 0).sum()

    @property
    def _each(self) -> tuple[Parameter, ...]:
        return (self.each,) if self.each else ()
