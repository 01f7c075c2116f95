"""The warm start: a good active set, its best theta, and the curvature there.

It uses no random seed of the user's, so every seed samples the same posterior.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.priors import LOG_RHO, LOG_TAU, LOGIT_ROUGHNESS, SetPrior
from vrnngp._sampler import target
from vrnngp._sampler.adaptation import GRADIENT_MEMORY
from vrnngp._sampler.problem import Data, Spec, Start, pad_data
from vrnngp._sampler.target import FIRST_RANGE
from vrnngp._start import modes, screening
from vrnngp._start.optimization import Posterior, Tick

TYPICAL_EVALUATIONS = 500  # for the progress bar
_MOST_ROUNDS = 4
_LEAST_WIDTH = 16
_SPARE_COLUMNS = 5  # room that a narrowed block keeps beyond the starting set


def warm_start(spec: Spec, data: Data, prior: SetPrior, narrow: bool, tick: Tick) -> Start:
    """Find where chains begin. If ``narrow``, use no wider a block than the data call for."""
    active, theta, ranking, relevance = _screen(spec, data, prior, tick)
    weights = np.exp(-theta[FIRST_RANGE:])
    posterior = Posterior(spec, data, prior, tick)
    if spec.published:
        typical = theta[FIRST_RANGE:][active].mean() if active.any() else LOG_RHO.mean
        theta = np.array([theta[0], typical])
    elif spec.num_neighbors is None:
        theta[FIRST_RANGE:][~active] = np.minimum(theta[FIRST_RANGE:][~active], 2.5)
    else:
        posterior, (active, theta, relevance), weights = _fix_neighbors(
            posterior, active, theta, ranking, narrow
        )
    found = [modes.climb(posterior, posterior.admissible_set(active, ranking), theta)]
    if spec.num_neighbors is None and not spec.published:
        found = modes.explore(posterior, found[0], ranking)
        relevance[np.ptp([mode.active.astype(int) for mode in found], axis=0) > 0] = 0.15
        relevance[found[0].active] = 0.8
    best = found[0]

    free = posterior.free(best.active)
    z = np.random.default_rng(0).standard_normal((GRADIENT_MEMORY, len(free)))
    gradients, offsets = np.zeros((2, GRADIENT_MEMORY, len(theta)))
    gradients[:, free] = z @ best.root.T
    offsets[:, free] = np.clip(z @ np.linalg.inv(best.root), -1, 1)
    fields = modes.as_arrays(posterior, found) | {
        "active": best.active,
        "theta": best.theta,
        "log_density": np.float64(-np.inf if spec.published else best.log_density),
        "relevance": relevance,
        "gradients": gradients,
        "offsets": offsets,
        "neighbor_weights": weights,
        "width": np.int32(posterior.spec.width),
    }
    return Start(**jax.tree.map(jnp.asarray, fields))


def with_fixed_neighbors(spec: Spec, data: Data, weights: Array | np.ndarray) -> Data:
    """Attach the neighbours under a weighted distance, where they do not follow A."""
    if spec.published or spec.num_neighbors is None:
        return data
    return data._replace(neighbors=_weighted_neighbors(spec, data, weights))


def _screen(
    spec: Spec, data: Data, prior: SetPrior, tick: Tick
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
    posterior = Posterior(spec, data, sparse, tick)

    others = LOG_TAU.mean, LOGIT_ROUGHNESS.mean
    theta = np.concatenate([[1.0, *others], np.full(d, np.log(2 * np.sqrt(d)))])
    fits, relevance = [], np.zeros(d)
    for attempt in range(2):
        theta = screening.fit_all_ranges(data, allowed, theta, tick)
        order = np.argsort(theta[FIRST_RANGE:], kind="stable")
        ranking = order[(allowed & ~forced)[order]]
        active, theta = posterior.best_prefix(ranking, theta)
        theta = posterior.refine(active, theta)
        active = posterior.prune(active, theta)
        relevance[ranking[: active.sum() + 4]] = 0.15
        fits.append((posterior.value(active, theta), active, theta, ranking))
        if attempt == 0:
            log_rho = np.full(d, np.log(8 * np.sqrt(d)))
            smooth, rough = screening.suspects(data, active, theta)
            log_rho[smooth], log_rho[rough] = LOG_RHO.mean + 0.5, 0.0
            log_rho[active] = np.minimum(theta[FIRST_RANGE:][active], LOG_RHO.mean + 1)
            theta = np.concatenate([[2.0, *others], log_rho])
    _, active, theta, ranking = max(fits, key=lambda fit: fit[0])
    return active, theta, ranking, np.where(active, 0.8, relevance)


def _fix_neighbors(
    posterior: Posterior, active: np.ndarray, theta: np.ndarray, ranking: np.ndarray, narrow: bool
) -> tuple[Posterior, tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """Choose the NNGP's block width and metric on all rows, with the set, theta and relevance.

    The subsample can hide variables. So the block is filled up with those that promise most,
    refitted and pruned, until that finds nothing new. A block that stays nearly full is widened.
    """
    spec, data = posterior.spec, posterior.data
    sizes = np.bincount(data.variable)
    width = _LEAST_WIDTH + int(sizes.max()) - 1
    allowed_sizes = np.flatnonzero(np.isfinite(posterior.prior.log_size))
    needed = max(sizes[active].sum(), allowed_sizes[0] * sizes.max())

    def under(weights: np.ndarray) -> Posterior:
        room = width + 8 * max(0, -(-(needed + _SPARE_COLUMNS - width) // 8))
        narrowed = replace(spec, width=int(min(room, spec.width)) if narrow else spec.width)
        return replace(posterior, spec=narrowed, data=with_fixed_neighbors(narrowed, data, weights))

    weights = np.exp(-theta[FIRST_RANGE:]) * active
    for _ in range(_MOST_ROUNDS):
        posterior, before = under(weights), active
        filled, theta = active.copy(), theta.copy()
        for j in posterior.by_promise(active, theta, ranking[~active[ranking]]):
            if sizes[filled].sum() + sizes[j] <= posterior.spec.width:
                filled[j], theta[FIRST_RANGE + j] = True, 3.0
        theta = posterior.refine(filled, theta)
        active = posterior.prune(posterior.admissible_set(filled, ranking), theta)
        # The variables left out still break ties.
        weights = np.exp(-theta[FIRST_RANGE:]) * np.where(active, 1, 1e-3 * filled)
        needed = sizes[active].sum()
        if not (active & ~before).any():
            break
    posterior, relevance = under(weights), np.zeros(len(active))
    relevance[filled] = posterior.inclusion(active, theta, filled)
    if (left_out := filled & ~active).any():
        # With many rows, only a range as long as theirs gives a birth any chance.
        theta[FIRST_RANGE:][~filled] = np.median(theta[FIRST_RANGE:][left_out])
    return posterior, (active, theta, relevance), weights


@partial(jax.jit, static_argnums=0)
def _weighted_neighbors(spec: Spec, data: Data, weights: Array) -> Array:
    block = target.gather(spec, data, weights > 0)
    return target.block_neighbors(spec, data, block._replace(X=block.X * weights[block.variable]))
