"""The warm start: a good active set, its best theta, and the curvature there.

It uses no random seed of the user's, so every seed samples the same posterior.
"""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.priors import LOG_RHO, LOG_TAU, LOGIT_GAMMA, SetPrior
from vrnngp._sampler import screening, target
from vrnngp._sampler.adaptation import GRADIENT_MEMORY
from vrnngp._sampler.problem import Data, Spec, Start, pad_data
from vrnngp._sampler.target import FIRST_RANGE

_SPARE_COLUMNS = 3  # room that a narrowed block keeps beyond the starting set


def warm_start(spec: Spec, data: Data, prior: SetPrior, narrow: bool) -> Start:
    """Find where chains begin. If ``narrow``, use no wider a block than the data call for."""
    active, theta, ranking, relevance = _screen(spec, data, prior)
    weights = np.exp(-theta[FIRST_RANGE:])
    posterior = _Posterior(spec, data, prior)
    if spec.published:
        typical = theta[FIRST_RANGE:][active].mean() if active.any() else LOG_RHO.mean
        theta = np.array([theta[0], typical])
    elif spec.num_neighbors is not None:
        posterior, active, theta, weights = _fix_neighbors(
            posterior, active, theta, ranking, narrow
        )
    active = posterior.admissible_set(active, ranking)
    theta, curvature = posterior.mode(active, theta)

    free = posterior.free(active)
    root = np.linalg.cholesky(curvature)
    z = np.random.default_rng(0).standard_normal((GRADIENT_MEMORY, len(free)))
    gradients, offsets = np.zeros((2, GRADIENT_MEMORY, len(theta)))
    gradients[:, free], offsets[:, free] = z @ root.T, np.clip(z @ np.linalg.inv(root), -1, 1)
    if not spec.published:
        theta[FIRST_RANGE:][~active] = np.minimum(theta[FIRST_RANGE:][~active], 2.5)
    relevance = np.where(active, 0.8, relevance)
    found = active, theta, relevance, gradients, offsets, weights, np.int32(posterior.spec.width)
    return Start(*map(jnp.asarray, found))


def with_fixed_neighbors(spec: Spec, data: Data, weights: Array | np.ndarray) -> Data:
    """Attach the neighbours under a weighted distance, where they do not follow A."""
    if spec.published or spec.num_neighbors is None:
        return data
    return data._replace(neighbors=_weighted_neighbors(spec, data, weights))


@dataclass(frozen=True)
class _Posterior:
    """The log posterior under the proper priors, for use from NumPy."""

    spec: Spec
    data: Data
    prior: SetPrior

    def free(self, active: np.ndarray) -> np.ndarray:
        ranges = [] if self.spec.published else FIRST_RANGE + np.flatnonzero(active)
        return np.array([*range(FIRST_RANGE), *ranges])

    def log_set_prior(self, active: np.ndarray) -> float:
        return float(_log_set_prior(self.spec, self.data, self.prior, active))

    def value(self, active: np.ndarray, theta: np.ndarray) -> float:
        value = float(self.value_and_grad(active, theta)[0]) + self.log_set_prior(active)
        return value if np.isfinite(value) else -np.inf

    def value_and_grad(self, active: np.ndarray, theta: np.ndarray) -> tuple[Array, Array]:
        return _objective(self.spec, self.data, active, theta)

    def refine(self, active: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return screening.ascend(partial(self.value_and_grad, active), theta, 30, 0.25)

    def best_prefix(self, ranking: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best set of top-ranked variables. Smaller sets need more noise, so try some."""
        active = np.array(self.prior.forced)
        best, best_value, best_size = (active.copy(), theta), -np.inf, 0
        for size, j in enumerate([None, *ranking]):
            if j is not None:
                active[j] = True
            for drop in (0.0, 2.0, 5.0):
                tried = np.append(max(theta[0] - drop, min(theta[0], -1)), theta[1:])
                if (value := self.value(active, tried)) > best_value:
                    best, best_value, best_size = (active.copy(), tried), value, size
            if size >= best_size + 6:
                break
        return best

    def prune(self, active: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Remove the variables that the posterior is higher without, weakest first."""
        value = self.value(active, theta)
        for j in np.argsort(-theta[FIRST_RANGE:]):
            if active[j]:
                fewer = active & (np.arange(len(active)) != j)
                if (tried := self.value(fewer, theta)) > value:
                    active, value = fewer, tried
        return active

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

    def _curvature(self, active: np.ndarray, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Minus the Hessian, by differences of gradients, made positive definite."""
        free, h = self.free(active), 1e-3
        moved = [
            self.value_and_grad(active, theta + h * (np.arange(len(theta)) == j))[1] for j in free
        ]
        matrix = np.nan_to_num((gradient - np.array(moved))[:, free] / h, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return (vectors * np.maximum(np.abs(values), 2 / LOGIT_GAMMA.sd**2)) @ vectors.T


def _screen(
    spec: Spec, data: Data, prior: SetPrior
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A set, theta with one range a variable, all allowed variables in rank order, and relevance.

    The second fit starts from the first one's set and from what its errors point to.
    """
    n, d = int(data.num_rows), len(prior.weights)
    rows = min(n, 400 if n < 4000 else 800)
    if rows < n or spec.num_neighbors is not None:
        X, y = np.asarray(data.columns)[:, :rows].T, np.asarray(data.y)[:rows]
        data = pad_data(X, y, np.asarray(data.variable))
    forced = np.asarray(prior.forced)
    allowed = (np.asarray(prior.weights) > 0) | forced | spec.published
    sparse = SetPrior(-np.log(d + 1.0) * jnp.arange(d + 1), jnp.ones(d), prior.forced)
    spec = Spec(None, None, True, spec.width, spec.covariance, True, True)
    posterior = _Posterior(spec, data, sparse)

    theta = np.concatenate([[1.0, LOG_TAU.mean], np.full(d, np.log(2 * np.sqrt(d)))])
    fits, relevance = [], np.zeros(d)
    for attempt in range(2):
        theta = screening.fit_all_ranges(spec, data, allowed, theta)
        order = np.argsort(theta[FIRST_RANGE:], kind="stable")
        ranking = order[(allowed & ~forced)[order]]
        active, theta = posterior.best_prefix(ranking, theta)
        theta = posterior.refine(active, theta)
        active = posterior.prune(active, theta)
        relevance[ranking[: active.sum() + 4]] = 0.15
        fits.append((posterior.value(active, theta), active, theta, ranking))
        if attempt == 0:
            log_rho = np.full(d, np.log(8 * np.sqrt(d)))
            smooth, rough = screening.suspects(spec, data, active, theta)
            log_rho[smooth], log_rho[rough] = LOG_RHO.mean + 0.5, 0.0
            log_rho[active] = np.minimum(theta[FIRST_RANGE:][active], LOG_RHO.mean + 1)
            theta = np.concatenate([[2.0, LOG_TAU.mean], log_rho])
    _, active, theta, ranking = max(fits, key=lambda fit: fit[0])
    return active, theta, ranking, relevance


def _fix_neighbors(
    posterior: _Posterior, active: np.ndarray, theta: np.ndarray, ranking: np.ndarray, narrow: bool
) -> tuple[_Posterior, np.ndarray, np.ndarray, np.ndarray]:
    """Choose the NNGP's block width and metric, on all rows.

    The block is filled up with the next best variables, in case the subsample hid them, and
    then pruned. A block that stays nearly full is widened.
    """
    spec, data = posterior.spec, posterior.data
    sizes = np.bincount(data.variable)
    smallest = 16 if int(data.num_rows) < 4000 else 8
    width = smallest + max(0, int(sizes.max()) - 1)
    allowed_sizes = np.flatnonzero(np.isfinite(posterior.prior.log_size))
    needed = max(sizes[active].sum(), allowed_sizes[0] * sizes.max())

    def under(weights: np.ndarray) -> _Posterior:
        narrowed = replace(spec, width=min(width, spec.width) if narrow else spec.width)
        return _Posterior(narrowed, with_fixed_neighbors(narrowed, data, weights), posterior.prior)

    while True:
        while width < needed + _SPARE_COLUMNS:
            width += 8
        filled = active.copy()
        for j in ranking[~active[ranking]][:smallest]:
            if sizes[filled].sum() + sizes[j] <= min(width, spec.width):
                filled[j] = True
        theta = theta.copy()
        theta[FIRST_RANGE:][~active] = np.minimum(theta[FIRST_RANGE:][~active], 4.0)
        posterior = under(np.exp(-theta[FIRST_RANGE:]) * np.where(active, 1, 0.1 * filled))
        theta = posterior.refine(filled, theta)
        active = posterior.prune(posterior.admissible_set(filled, ranking), theta)
        needed = sizes[active].sum()
        if width >= min(needed + _SPARE_COLUMNS, spec.width):
            break
    # The variables left out still break ties.
    weights = np.exp(-theta[FIRST_RANGE:]) * np.where(active, 1, 1e-3 * filled)
    return under(weights), active, theta, weights


@partial(jax.jit, static_argnums=0)
def _weighted_neighbors(spec: Spec, data: Data, weights: Array) -> Array:
    block = target.gather(spec, data, weights > 0)
    return target.block_neighbors(spec, data, block._replace(X=block.X * weights[block.variable]))


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=3)
def _objective(spec: Spec, data: Data, active: Array, theta: Array) -> Array:
    block = target.gather(spec, data, active)
    neighbors = target.own_neighbors(spec, data, block)
    log_likelihood, _ = target.log_likelihood(spec, data, block, neighbors, theta)
    return log_likelihood + target.log_proper_prior(spec, active, theta)


_log_set_prior = jax.jit(target.log_set_prior, static_argnums=0)
