"""Climbing the posterior from NumPy, over theta with optax and greedily over sets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.special import expit
from scipy.stats import rankdata

from vrnngp._model.base import Model
from vrnngp._model.data import Data
from vrnngp._model.marginal import Conjugate
from vrnngp._model.priors import LOGIT_GAMMA, SetPrior

Tick = Callable[[], object]  # called at each evaluation, to show progress
_ADAM = optax.scale_by_adam(b2=0.95)


def ascend(
    value_and_grad: Callable[[np.ndarray], tuple[Array, Array]],
    theta: np.ndarray,
    num_steps: int,
    rate: float,
) -> np.ndarray:
    """The best point on Adam's path uphill, at a rate that falls to zero."""
    state = jax.tree.map(np.asarray, _adam_init(theta))
    best, best_value = theta, -np.inf
    for step in range(num_steps):
        value, gradient = jax.device_get(value_and_grad(theta))
        if not np.isfinite(value + gradient.sum()):
            break
        if value > best_value:
            best, best_value = theta, value
        direction, state = _adam_update(gradient, state)
        theta = theta + rate * min(1, 2 - 2 * step / num_steps) * np.asarray(direction)
    return best


_adam_init, _adam_update = jax.jit(_ADAM.init), jax.jit(_ADAM.update)


@dataclass(frozen=True)
class Posterior:
    """The log posterior under the proper priors, for use from NumPy."""

    model: Model
    data: Data
    prior: SetPrior
    tick: Tick

    @property
    def own(self) -> slice:
        return self.model.layout.own

    def free(self, active: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self.model.layout.free(jnp.asarray(active)))

    def log_set_prior(self, active: np.ndarray) -> float:
        return float(_log_set_prior(self.model, self.data, self.prior, active))

    def value(self, active: np.ndarray, theta: np.ndarray) -> float:
        value = float(self.value_and_grad(active, theta)[0]) + self.log_set_prior(active)
        return value if np.isfinite(value) else -np.inf

    def value_and_grad(self, active: np.ndarray, theta: np.ndarray) -> tuple[Array, Array]:
        (value, _), gradient = self._evaluate(active, theta)
        return value, gradient

    def refine(self, active: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return ascend(partial(self.value_and_grad, active), theta, 30, 0.25)

    def best_prefix(self, ranking: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best set of top-ranked variables. Smaller sets need more noise, so try some."""
        active, layout = np.array(self.prior.forced), self.model.layout
        gamma = layout.unflatten(theta)["gamma"]
        best, best_value, best_size = (active.copy(), theta), -np.inf, 0
        for size, j in enumerate([None, *ranking]):
            if j is not None:
                active[j] = True
            for drop in (0.0, 2.0, 5.0):
                tried = layout.shifted(theta, gamma=-min(drop, max(gamma + 1, 0)))
                if (value := self.value(active, tried)) > best_value:
                    best, best_value, best_size = (active.copy(), tried), value, size
            if size >= best_size + 6:
                break
        return best

    def prune(self, active: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Remove the variables that the posterior is higher without, weakest first."""
        value = self.value(active, theta)
        for j in np.argsort(-theta[self.own]):
            if active[j]:
                fewer = active & (np.arange(len(active)) != j)
                if (tried := self.value(fewer, theta)) > value:
                    active, value = fewer, tried
        return active

    def inclusion(self, active: np.ndarray, theta: np.ndarray, among: np.ndarray) -> np.ndarray:
        """The probability of each variable ``among`` some, given theta and the other variables."""
        value, everyone = self.value(active, theta), np.arange(len(active))
        gains = [self.value(active ^ (everyone == j), theta) - value for j in np.flatnonzero(among)]
        return expit(np.nan_to_num(np.where(active[among], -1, 1) * np.array(gains)))

    def by_promise(self, active: np.ndarray, theta: np.ndarray, others: np.ndarray) -> np.ndarray:
        """``others`` in order of their better rank in two tests, made with their range far out.

        One is the posterior's pull on that range, which also sees interactions with the active
        variables. The other is the z-score of their trend. Each evaluation takes as many
        variables as the block has room for.
        """
        variable = np.asarray(self.data.variable)
        sizes = np.bincount(variable)
        count = max(1, (self.model.width - sizes[active].sum()) // sizes[others].max(initial=1))
        far, (pull, trend) = theta.copy(), np.zeros((2, len(active)))
        far[self.own][others] = 7.0
        for low in range(0, len(others), count):
            batch = others[low : low + count]
            tried = active | np.isin(np.arange(len(active)), batch)
            if sizes[tried].sum() <= self.model.width:
                (_, conjugate), gradient = jax.device_get(self._evaluate(tried, far))
                pull[batch] = -gradient[self.own][batch]
                owners = variable[tried[variable]]
                np.maximum.at(trend, owners, _z_scores(conjugate)[1 : 1 + len(owners)])
        ranks = rankdata(-np.nan_to_num([pull[others], trend[others]]), "ordinal", axis=1)
        return others[np.argsort(ranks.min(0), kind="stable")]

    def admissible_set(self, active: np.ndarray, ranking: np.ndarray) -> np.ndarray:
        """``active`` if the prior allows it, or else the closest set that it does allow."""
        if self.log_set_prior(active) > -np.inf:
            return active
        any_size = self.prior._replace(
            log_size=jnp.zeros_like(self.prior.log_size), weights=jnp.ones_like(self.prior.weights)
        )
        chosen, options = np.array(self.prior.forced), []
        weights = np.asarray(self.prior.weights)
        for j in sorted(ranking, key=lambda j: (weights[j] == 0, not active[j])):
            options.append(chosen)
            more = chosen | (np.arange(len(active)) == j)
            if replace(self, prior=any_size).log_set_prior(more) > -np.inf:
                chosen = more
        options = [option for option in [*options, chosen] if self.log_set_prior(option) > -np.inf]
        if not options:
            raise ValueError(
                "No set of variables has positive prior probability. Check that always_include "
                "names no collinear columns and agrees with size_prior, prior_weights and "
                "max_active."
            )
        return min(options, key=lambda option: (option ^ active).sum())

    def mode(self, active: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best theta and the curvature of its free entries, by Adam, then Newton's method."""
        theta, free = self.refine(active, theta), self.free(active)
        for _ in range(4):
            value, gradient = jax.device_get(self.value_and_grad(active, theta))
            curvature = self._curvature(active, theta, gradient)
            step = np.zeros_like(theta)
            step[free] = np.linalg.solve(curvature, np.nan_to_num(gradient[free]))
            if not step @ gradient > 0.5:
                break
            step /= max(1, np.abs(step).max() / 2)
            for length in (1, 0.5, 0.25, 0.1):
                if self.value_and_grad(active, theta + length * step)[0] > value:
                    theta = theta + length * step
                    break
        return theta.copy(), curvature

    def _evaluate(self, active: np.ndarray, theta: np.ndarray) -> tuple[tuple, Array]:
        self.tick()
        return _objective(self.model, self.data, active, theta)

    def _curvature(self, active: np.ndarray, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Minus the Hessian, by differences of gradients, made positive definite."""
        free, h = self.free(active), 1e-3
        moved = [
            self.value_and_grad(active, theta + h * (np.arange(len(theta)) == j))[1] for j in free
        ]
        matrix = np.nan_to_num((gradient - np.array(moved))[:, free] / h, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return (vectors * np.maximum(np.abs(values), 2 / LOGIT_GAMMA.sd**2)) @ vectors.T


def _z_scores(conjugate: Conjugate) -> np.ndarray:
    """|mean| / sd of the intercept and each beta."""
    root = np.linalg.inv(conjugate.factor)
    sd = np.sqrt((root**2).sum(0) * conjugate.scatter / conjugate.dof)
    return np.abs(conjugate.shift @ root) / sd


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=3, has_aux=True)
def _objective(model: Model, data: Data, active: Array, theta: Array) -> tuple[Array, Conjugate]:
    block = model.gather(data, active)
    points = model.points(data, block, model.own_neighbors(data, block))
    log_likelihood, conjugate = model.log_likelihood(data, block, points, theta)
    return log_likelihood + model.layout.log_prior(active, theta), conjugate


@partial(jax.jit, static_argnums=0)
def _log_set_prior(model: Model, data: Data, prior: SetPrior, active: Array) -> Array:
    return model.log_set_prior(data, prior, active)
