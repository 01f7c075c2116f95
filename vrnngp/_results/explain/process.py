"""Paths of a draw that has a process, by Matheron's rule (Wilson et al. 2020).

    f(x) = trend(x) + f0(x) + k(x, X) K^-1 (z - trend(X) - f0(X) - e0)

for a prior path f0 and simulated noise e0. One draw's K is dear, so it serves many paths, each with
its own f0, e0 and coefficients of the terms. On long tables the last term is regressed on inducing
points, not on each point's neighbours: neighbours change abruptly, and the jumps would read as
interactions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from vrnngp._data.table import Table
from vrnngp._model.base import Model
from vrnngp._model.noise import Noise
from vrnngp._model.signal import Signal, Waves
from vrnngp._results.explain.paths import Paths, of_trends
from vrnngp._run.posterior import MAX_DENSE_ROWS, Draw, Posterior

_MOST_ROWS = 20_000  # a path is conditioned on a random part of a longer table
_INDUCING = 512
_NOISE_CHUNK = 256


def draw_paths(posterior: Posterior, draw: Draw, count: int, rng: np.random.Generator) -> Paths:
    """So many of the latent mean."""
    table, model, trend = posterior.table, posterior.model, of_trends(posterior, [draw])
    active, used = trend.columns[trend.columns < table.X.shape[1]], _conditioning_rows(table, rng)
    signal, rows = model.signal(draw), table.as_rows().take(used)
    ranges, context = posterior.column_ranges(draw)[active], posterior.context(rows)
    points = scaled(rows.X[:, active], ranges)
    waves, errors = from_prior(model, draw, points, context, rng, count)
    loose = posterior.form.trend.loose(posterior, draw, active)
    B = loose.columns(rows.X[:, active], posterior.fixed[used])
    left = (draw["latent"][used] - posterior.means([draw], rows)).T - errors - waves(points)
    K, values = _Covariance(signal, points, model.noise(draw), context), np.hstack([B, left])
    dense = len(used) <= MAX_DENSE_ROWS
    centers, weights, gram = K.on_all_rows(values) if dense else K.on_inducing_points(values, rng)

    # The coefficients move to a draw from their own posterior. With a share of the rows they go
    # that share of the way, and keep the rest of this draw's values, which know all the rows.
    k, share = B.shape[1], len(used) / len(table.y)
    sd = np.sqrt(draw["sigma2"] * share * (2 - share))
    prior = rng.normal(-share * loose.coefficients[:, None], sd, (k, count))
    shifts = np.linalg.solve(_raised(gram[:k, :k] / share + np.eye(k)), gram[:k, k:] + prior)
    weights = weights[:, k:] - weights[:, :k] @ shifts

    def function(at: np.ndarray) -> np.ndarray:
        X, adjust = np.hsplit(at, [len(active)])
        new = scaled(X, ranges)
        kriged = signal.covariance(new, centers, weights)
        return trend(at) + (loose.columns(X, adjust) @ shifts + waves(new) + kriged).T

    return Paths(count, trend.columns, function)


def from_prior(
    model: Model,
    draw: Draw,
    fitted: np.ndarray,
    context: np.ndarray,
    rng: np.random.Generator,
    count: int = 1,
) -> tuple[Waves, np.ndarray]:
    """f0, as fine as the ``fitted`` points can resolve, and e0 at the context's rows.

    Both have ``count`` columns. Those of f0 are sums of the same waves, with signs of their own.
    """
    noise = model.noise(draw)
    waves = model.signal(draw).path(fitted.shape[1], noise.variances["own"] / len(fitted), rng)
    signs = rng.choice(np.array([-1, 1], np.int8), (len(waves.phases), count))
    errors = np.column_stack([noise.simulate(context, rng) for _ in range(count)])
    waves = waves._replace(amplitudes=waves.amplitudes[:, None] * signs)
    return waves, np.sqrt(draw["sigma2"]) * errors


def scaled(points: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The columns that are in the process, over their ranges."""
    inside = np.isfinite(ranges)
    return points[:, inside] / ranges[inside]


class _Covariance(NamedTuple):
    """K at some rows.

    Its methods give centers, the weights that krige each column V of the values from them, and
    V' K^-1 V.
    """

    signal: Signal
    points: np.ndarray
    noise: Noise
    context: np.ndarray

    def on_all_rows(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        K = self.signal.covariance(self.points, self.points) + self.noise.matrix(self.context)
        root = np.linalg.cholesky(_raised(K))
        white = solve_triangular(root, values, lower=True)
        return self.points, solve_triangular(root, white, lower=True, trans=1), white.T @ white

    def on_inducing_points(
        self, values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, ...]:
        """Ridge regression on the kernel at the rows that a pivoted Cholesky finds most telling.

        f0 and e0 pass through the same regression as the data, so whatever it misses widens the
        spread of the paths by as much as it adds to their error.
        """
        signal, points, noise, context = self
        pool = points[rng.permutation(len(points))[: 2 * _INDUCING]]
        own, gamma = noise.variances["own"], float(signal.values["gamma"])
        tolerance = max(0.1 * own / len(points), 1e-13 * gamma)
        factor, pivots, rank, _ = lapack.dpstrf(signal.covariance(pool, pool), tolerance, lower=1)
        rank = min(rank, _INDUCING)
        centers = pool[pivots[:rank] - 1]
        to_features = solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True).T
        gram = np.diag(np.arange(rank + values.shape[1]) < rank).astype(float)
        for chunk in _chunks(context):
            features = signal.covariance(points[chunk], centers) @ to_features
            both = np.column_stack([features, values[chunk]])
            white = _whitened(noise.matrix(context[:, chunk]), both)
            gram += white.T @ white
        root = np.linalg.cholesky(_raised(gram)[:rank, :rank])
        told = solve_triangular(root, gram[:rank, rank:], lower=True)
        weights = to_features @ solve_triangular(root, told, lower=True, trans=1)
        return centers, weights, gram[rank:, rank:] - told.T @ told


def _conditioning_rows(table: Table, rng: np.random.Generator) -> np.ndarray:
    """Rows that share noise come together."""
    used = rng.permutation(len(table.y))[:_MOST_ROWS]
    factors = () if table.group is None else table.group.T[::-1]
    keys = [key[used] for key in (table.time, *factors) if key is not None]
    return used[np.lexsort(keys)] if keys else used


def _chunks(context: np.ndarray) -> Iterator[slice]:
    """The regression ignores noise that chunks share, so they end with a group where they can."""
    low = 0
    while low < context.shape[1]:
        changes = np.flatnonzero(np.diff(context[:1, low : low + _NOISE_CHUNK + 1]))
        high = low + (changes[-1] + 1 if len(changes) else _NOISE_CHUNK)
        yield slice(low, high)
        low = high


def _whitened(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    if np.count_nonzero(covariance) == len(covariance):
        return values / np.sqrt(covariance.diagonal())[:, None]
    return solve_triangular(np.linalg.cholesky(covariance), values, lower=True)


def _raised(matrix: np.ndarray) -> np.ndarray:
    """In place. A noiseless target leaves the matrix positive definite only up to rounding."""
    matrix[np.diag_indices_from(matrix)] *= 1 + len(matrix) * np.finfo(float).eps
    return matrix
