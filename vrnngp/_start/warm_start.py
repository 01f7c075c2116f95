"""The warm start: a good active set, its best theta, and the curvature there.

It uses no random seed of the user's, so every seed samples the same posterior.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.base import Model
from vrnngp._model.data import Data, pad_data
from vrnngp._model.default import DefaultModel
from vrnngp._model.priors import LOG_RHO, SetPrior
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._sampler.adaptation import GRADIENT_MEMORY
from vrnngp._sampler.problem import Start
from vrnngp._start import modes, screening
from vrnngp._start.optimization import Posterior, Tick

TYPICAL_EVALUATIONS = 500  # for the progress bar
_MOST_ROUNDS = 4
_LEAST_WIDTH = 16
_SPARE_COLUMNS = 5  # room that a narrowed block keeps beyond the starting set


def warm_start(model: Model, data: Data, prior: SetPrior, narrow: bool, tick: Tick) -> Start:
    """Find where chains begin. If ``narrow``, use no wider a block than the data call for."""
    active, named, ranking, relevance = _screen(model, data, prior, tick)
    weights, layout = np.exp(-named["rho"]), model.layout
    posterior = Posterior(model, data, prior, tick)
    if layout.each is None:
        named["rho"] = named["rho"][active].mean() if active.any() else LOG_RHO.mean
    theta = layout.flatten(named, len(active))
    if model.solver.num_neighbors is None or not model.fixes_neighbors:
        outside = layout.of_each(~active)
        theta[layout.own][outside] = np.minimum(theta[layout.own][outside], 2.5)
    else:
        posterior, (active, theta, relevance), weights = _fix_neighbors(
            posterior, active, theta, ranking, narrow
        )
    found = [modes.climb(posterior, posterior.admissible_set(active, ranking), theta)]
    if model.solver.num_neighbors is None and layout.each:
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
        "log_density": np.float64(best.log_density if layout.each else -np.inf),
        "relevance": relevance,
        "gradients": gradients,
        "offsets": offsets,
        "neighbor_weights": weights,
        "width": np.int32(posterior.model.width),
    }
    return Start(**jax.tree.map(jnp.asarray, fields))


def with_fixed_neighbors(model: Model, data: Data, weights: Array | np.ndarray) -> Data:
    """Attach the neighbours under a weighted distance, where they do not follow A."""
    if not model.fixes_neighbors or model.solver.num_neighbors is None:
        return data
    return data._replace(neighbors=_weighted_neighbors(model, data, weights))


def _screen(
    model: Model, data: Data, prior: SetPrior, tick: Tick
) -> tuple[np.ndarray, dict, np.ndarray, np.ndarray]:
    """A set, theta with one range a variable, all allowed variables in rank order, and relevance.

    The second fit starts from the first one's set and from what its errors point to.
    """
    n, d = int(data.num_rows), len(prior.weights)
    rows = min(n, 400 if n < 4000 else 800)
    if rows < n or model.solver.num_neighbors is not None:
        X, y = np.asarray(data.columns)[:, :rows].T, np.asarray(data.y)[:rows]
        data = pad_data(X, y, np.asarray(data.variable))
    forced = np.asarray(prior.forced)
    allowed = (np.asarray(prior.weights) > 0) | forced | (not model.layout.each)
    sparse = SetPrior(-np.log(d + 1.0) * jnp.arange(d + 1), jnp.ones(d), prior.forced)
    model = DefaultModel(ExactSolver(), model.correlation, model.width)
    layout, own = model.layout, model.layout.own
    posterior = Posterior(model, data, sparse, tick)

    theta = layout.flatten({"gamma": 1.0, "rho": np.log(2 * np.sqrt(d))}, d)
    fits, relevance = [], np.zeros(d)
    for attempt in range(2):
        theta = screening.fit_all_ranges(layout, data, allowed, theta, tick)
        order = np.argsort(theta[own], kind="stable")
        ranking = order[(allowed & ~forced)[order]]
        active, theta = posterior.best_prefix(ranking, theta)
        theta = posterior.refine(active, theta)
        active = posterior.prune(active, theta)
        relevance[ranking[: active.sum() + 4]] = 0.15
        fits.append((posterior.value(active, theta), active, theta, ranking))
        if attempt == 0:
            log_rho = np.full(d, np.log(8 * np.sqrt(d)))
            smooth, rough = screening.suspects(layout, data, active, theta)
            log_rho[smooth], log_rho[rough] = LOG_RHO.mean + 0.5, 0.0
            log_rho[active] = np.minimum(theta[own][active], LOG_RHO.mean + 1)
            theta = layout.flatten({"gamma": 2.0, "rho": log_rho}, d)
    _, active, theta, ranking = max(fits, key=lambda fit: fit[0])
    return active, layout.unflatten(theta), ranking, np.where(active, 0.8, relevance)


def _fix_neighbors(
    posterior: Posterior, active: np.ndarray, theta: np.ndarray, ranking: np.ndarray, narrow: bool
) -> tuple[Posterior, tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """Choose the NNGP's block width and metric on all rows, with the set, theta and relevance.

    The subsample can hide variables. So the block is filled up with those that promise most,
    refitted and pruned, until that finds nothing new. A block that stays nearly full is widened.
    """
    model, data, own = posterior.model, posterior.data, posterior.own
    sizes = np.bincount(data.variable)
    width = _LEAST_WIDTH + int(sizes.max()) - 1
    allowed_sizes = np.flatnonzero(np.isfinite(posterior.prior.log_size))
    needed = max(sizes[active].sum(), allowed_sizes[0] * sizes.max())

    def under(weights: np.ndarray) -> Posterior:
        room = width + 8 * max(0, -(-(needed + _SPARE_COLUMNS - width) // 8))
        narrowed = replace(model, width=int(min(room, model.width)) if narrow else model.width)
        return replace(
            posterior, model=narrowed, data=with_fixed_neighbors(narrowed, data, weights)
        )

    weights = np.exp(-theta[own]) * active
    for _ in range(_MOST_ROUNDS):
        posterior, before = under(weights), active
        filled, theta = active.copy(), theta.copy()
        for j in posterior.by_promise(active, theta, ranking[~active[ranking]]):
            if sizes[filled].sum() + sizes[j] <= posterior.model.width:
                filled[j], theta[own][j] = True, 3.0
        theta = posterior.refine(filled, theta)
        active = posterior.prune(posterior.admissible_set(filled, ranking), theta)
        # The variables left out still break ties.
        weights = np.exp(-theta[own]) * np.where(active, 1, 1e-3 * filled)
        needed = sizes[active].sum()
        if not (active & ~before).any():
            break
    posterior, relevance = under(weights), np.zeros(len(active))
    relevance[filled] = posterior.inclusion(active, theta, filled)
    if (left_out := filled & ~active).any():
        # With many rows, only a range as long as theirs gives a birth any chance.
        theta[own][~filled] = np.median(theta[own][left_out])
    return posterior, (active, theta, relevance), weights


@partial(jax.jit, static_argnums=0)
def _weighted_neighbors(model: Model, data: Data, weights: Array) -> Array:
    block = model.gather(data, weights > 0)
    return model.solver.neighbors(block.X * weights[block.variable], block.used.sum(), data.present)
