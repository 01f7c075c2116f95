"""The posterior predictive mixture, in blocks of rows and one draw at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from vrnngp._model import dense, kriging, nngp
from vrnngp._run.chains import Draws
from vrnngp._sampler import target
from vrnngp._sampler.problem import Data, Problem, Spec
from vrnngp._sampler.sweep import STATISTICS

MAX_EXACT_ROWS = 1200  # the default preset predicts from all rows up to here,
DEFAULT_NEIGHBORS = 60  # and from this many above
_BLOCK_CELLS = 2**19  # rows of a block times draws


@dataclass(frozen=True)
class Mixture:
    """Equally weighted normals for each row. Arrays have shape (draws, rows)."""

    means: np.ndarray
    variances: np.ndarray

    def mean(self) -> np.ndarray:
        return self.means.mean(0)

    def std(self) -> np.ndarray:
        return np.sqrt(self.variances.mean(0) + self.means.var(0))

    def quantile(self, probability: float) -> np.ndarray:
        """By bisection between the components' own quantiles."""
        sd = np.sqrt(self.variances)
        each = self.means + ndtri(probability) * sd
        low, high = each.min(0), each.max(0)
        for _ in range(40):
            middle = (low + high) / 2
            below = ndtr((middle - self.means) / sd).mean(0) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def interval(self, level: float) -> np.ndarray:
        return np.stack([self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)])


def mixtures(
    spec: Spec,
    problem: Problem,
    draws: Draws,
    X_new: np.ndarray,
    num_draws: int | None,
    num_neighbors: int | None,
    noise: bool = True,
) -> Iterator[Mixture]:
    """The standardised predictive distribution of each block of rows, with or without noise."""
    n = int(problem.data.num_rows)
    # Many rows make the posterior narrow and each draw dear.
    chosen = _thinned(draws, num_draws or (200 if n <= MAX_EXACT_ROWS else 40))
    if num_neighbors is None and (spec.published or spec.num_neighbors is None):
        num_neighbors = spec.num_neighbors
    elif num_neighbors is None and n > MAX_EXACT_ROWS:
        num_neighbors = max(DEFAULT_NEIGHBORS, spec.num_neighbors or 0)
    exact = num_neighbors is None or num_neighbors >= n
    spec = replace(spec, num_neighbors=None if exact else num_neighbors)
    with jax.enable_x64(True):
        data = jax.device_put(problem.data)

    size = int(np.clip(_BLOCK_CELLS // len(chosen), 16, 2048))
    for low in range(0, len(X_new), size):
        block = X_new[low : low + size]
        step = 128 if len(block) <= 512 else 512
        padded = np.pad(block, ((0, -len(block) % step), (0, 0)), mode="edge")
        means, variances = np.empty((2, len(chosen), len(block)))
        metric, neighbors = None, np.zeros((0, 0), np.int32)
        for i in sorted(range(len(chosen)), key=lambda i: chosen[i]["active"].tobytes()):
            draw = chosen[i]
            weights = draw["active"] if spec.published else problem.start.neighbor_weights
            if spec.num_neighbors and (metric is None or (weights != metric).any()):
                metric = weights
                neighbors = _nearest_rows(problem.data, padded, weights, spec.num_neighbors)
            with jax.enable_x64(True):
                mean, variance = jax.device_get(_predict(spec, data, draw, padded, neighbors))
            variance = variance[: len(block)] - (0 if noise else 1 - draw["gamma"])
            means[i], variances[i] = mean[: len(block)], draw["sigma2"] * variance.clip(1e-16)
        yield Mixture(means, variances)


def leave_one_out(spec: Spec, problem: Problem, draws: Draws) -> np.ndarray:
    """log p(y_i | the other rows, draw), standardised, in the sampler's row order."""
    shape, n = draws["gamma"].shape, int(problem.data.num_rows)
    result = np.empty((*shape, n))
    with jax.enable_x64(True), threadpool_limits(1, "blas"):
        data = jax.device_put(problem.data)
        for place in np.ndindex(shape):
            result[place] = np.asarray(_leave_one_out(spec, data, _draw_at(draws, place)))[:n]
    return result


def _thinned(draws: Draws, count: int) -> list[dict[str, np.ndarray]]:
    """Evenly spaced draws from all chains."""
    shape = draws["gamma"].shape
    total = shape[0] * shape[1]
    count = min(count, total)
    places = zip(*np.unravel_index(np.arange(count) * total // count, shape), strict=True)
    return [_draw_at(draws, place) for place in places]


def _draw_at(draws: Draws, place: tuple) -> dict[str, np.ndarray]:
    return {name: values[place] for name, values in draws.items() if name not in STATISTICS}


def _nearest_rows(data: Data, X_new: np.ndarray, weights: np.ndarray | Array, m: int) -> np.ndarray:
    scale = np.asarray(weights, float)[np.asarray(data.variable)]
    used = np.flatnonzero(scale)
    tree = KDTree(np.asarray(data.columns)[used, : int(data.num_rows)].T * scale[used])
    return tree.query(X_new[:, used] * scale[used], list(range(1, m + 1)))[1].astype(np.int32)


def _unpack(spec: Spec, data: Data, draw: dict) -> tuple[target.Block, Array, Array]:
    """A draw's active columns, their ranges, and the residual of its trend."""
    block = target.gather(spec, data, draw["active"].astype(bool))
    beta = draw["beta"].at[block.column].get(mode="fill", fill_value=0)
    residual = (data.y - draw["intercept"] - block.X @ beta) * data.present
    return block, target.block_ranges(spec, block, draw["rho"]), residual


@partial(jax.jit, static_argnums=0)
def _predict(
    spec: Spec, data: Data, draw: dict, X_new: Array, neighbors: Array
) -> tuple[Array, Array]:
    block, rho, residual = _unpack(spec, data, draw)
    points = X_new.at[:, block.column].get(mode="fill", fill_value=0)
    covariance = rho, draw["gamma"], spec.correlation(draw.get("roughness"))
    if spec.num_neighbors is None:
        mean, variance = kriging.krige_exact(block.X, data.present, residual, points, *covariance)
    else:
        mean, variance = kriging.krige_nearest(block.X, residual, points, neighbors, *covariance)
    return draw["intercept"] + X_new @ draw["beta"] + mean, variance


@partial(jax.jit, static_argnums=0)
def _leave_one_out(spec: Spec, data: Data, draw: dict) -> Array:
    block, rho, residual = _unpack(spec, data, draw)
    covariance = rho, draw["gamma"], spec.correlation(draw.get("roughness"))
    if spec.num_neighbors is None:
        K = dense.correlation_matrix(block.X, data.present, *covariance)
        error, variance = kriging.leave_one_out_exact(K, residual)
    else:
        neighbors = target.neighbors_in_use(spec, data, target.own_neighbors(spec, data, block))
        parts = nngp.factors(block.X, neighbors, *covariance)
        error, variance = kriging.leave_one_out_nngp(parts, neighbors, residual)
    return jax.scipy.stats.norm.logpdf(error, 0, jnp.sqrt(draw["sigma2"] * variance))
