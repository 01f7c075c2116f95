"""Whole functions drawn from the posterior, by Matheron's rule (Wilson et al. 2020).

    f(x) = trend(x) + f0(x) + k(x, X) K^-1 (z - trend(X) - f0(X) - e0)

for a prior path f0 and simulated noise e0, or the trend alone where the model has no process. A
path holds its draw's active columns alone, so inert ones cost nothing. On long tables the last term
is regressed on inducing points, not on each point's neighbours: neighbours change abruptly, and
the jumps would read as interactions.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack, solve_triangular

from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._model.base import Model
from vrnngp._model.noise import Noise
from vrnngp._model.signal import Signal, Waves
from vrnngp._run.posterior import MAX_DENSE_ROWS, Draw, Posterior
from vrnngp._run.trends import of_fixed

_MOST_ROWS = 20_000  # a path is conditioned on a random part of a longer table
_INDUCING = 512
_NOISE_CHUNK = 256


class _Process(NamedTuple):
    """The last two terms, as a function of the active columns."""

    signal: Signal
    ranges: np.ndarray
    waves: Waves
    centers: np.ndarray
    weights: np.ndarray

    def __call__(self, X: np.ndarray) -> np.ndarray:
        X = scaled(X, self.ranges)
        return self.waves(X) + self.signal.covariance(X, self.centers, self.weights)


@dataclass(frozen=True)
class Path:
    """The latent mean at points whose coordinates are ``columns`` of [X adjust]."""

    draw: Draw
    columns: np.ndarray
    parts: tuple[Callable[[np.ndarray], np.ndarray], ...]  # of the active columns, which come first

    def __call__(self, points: np.ndarray) -> np.ndarray:
        count = len(self.columns) - len(self.draw["adjust_beta"])
        X, adjust = points[:, :count], points[:, count:]
        return sum((part(X) for part in self.parts), of_fixed(self.draw, adjust))


def draw_path(posterior: Posterior, draw: Draw, rng: np.random.Generator) -> Path:
    table = posterior.table
    active = np.flatnonzero(draw["active"][table.encoding.column_variable])
    columns = np.append(active, table.X.shape[1] + np.arange(table.adjust.shape[1]))
    trend = posterior.form.trend.function(draw, active)
    rest = () if posterior.is_direct else (_draw_process(posterior, draw, active, rng),)
    return Path(draw, columns, (trend, *rest))


def _draw_process(
    posterior: Posterior, draw: Draw, active: np.ndarray, rng: np.random.Generator
) -> _Process:
    table, model = posterior.table, posterior.model
    signal, noise = model.signal(draw), model.noise(draw)
    ranges, used = posterior.column_ranges(draw)[active], _conditioning_rows(table, rng)
    centers = scaled(table.X[:, active][used], ranges)
    context = posterior.terms.context(table.as_rows())
    waves, errors = from_prior(model, draw, centers, context, rng)
    residual = (posterior.residuals([draw])[0] - errors)[used] - waves(centers)
    if len(used) <= MAX_DENSE_ROWS:
        K = signal.covariance(centers, centers) + noise.matrix(context[:, used])
        return _Process(signal, ranges, waves, centers, _solve(K, residual))
    found = _on_inducing_points(signal, centers, noise, context[:, used], residual, rng)
    return _Process(signal, ranges, waves, *found)


def from_prior(
    model: Model, draw: Draw, fitted: np.ndarray, context: np.ndarray, rng: np.random.Generator
) -> tuple[Waves, np.ndarray]:
    """f0, as fine as the ``fitted`` points can resolve, and e0 at the context's rows."""
    noise = model.noise(draw)
    waves = model.signal(draw).path(fitted.shape[1], noise.variances["own"] / len(fitted), rng)
    return waves, np.sqrt(draw["sigma2"]) * noise.simulate(context, rng)


def columns_of(rows: Rows, columns: np.ndarray) -> np.ndarray:
    """Some columns of [X adjust], in ascending order."""
    width = rows.X.shape[1]
    own, adjusters = columns[columns < width], columns[columns >= width] - width
    return np.hstack([rows.X[:, own], rows.adjust[:, adjusters]])


def scaled(points: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    curved = np.isfinite(ranges)
    return points[:, curved] / ranges[curved]


def _conditioning_rows(table: Table, rng: np.random.Generator) -> np.ndarray:
    """Rows that share noise come together."""
    used = rng.permutation(len(table.y))[:_MOST_ROWS]
    factors = () if table.group is None else table.group.T[::-1]
    keys = [key[used] for key in (table.time, *factors) if key is not None]
    return used[np.lexsort(keys)] if keys else used


def _on_inducing_points(
    signal: Signal,
    points: np.ndarray,
    noise: Noise,
    context: np.ndarray,
    residual: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Ridge regression on the kernel at the rows that a pivoted Cholesky finds most telling.

    f0 and e0 pass through the same regression as the data, so whatever it misses widens the
    spread of the paths by as much as it adds to their error.
    """
    pool = points[rng.permutation(len(points))[: 2 * _INDUCING]]
    own, gamma = noise.variances["own"], float(signal.values["gamma"])
    tolerance = max(0.1 * own / len(points), 1e-13 * gamma)
    factor, pivots, rank, _ = lapack.dpstrf(signal.covariance(pool, pool), tolerance, lower=1)
    rank = min(rank, _INDUCING)
    centers = pool[pivots[:rank] - 1]
    to_features = solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True).T
    gram = np.eye(rank + 1)
    for chunk in _chunks(context):
        features = signal.covariance(points[chunk], centers) @ to_features
        both = np.column_stack([features, residual[chunk]])
        white = _whitened(noise.matrix(context[:, chunk]), both)
        gram += white.T @ white
    solution = _solve(gram[:-1, :-1], gram[:-1, -1])
    return centers, to_features @ solution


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


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A noiseless target leaves the matrix positive definite only up to rounding."""
    matrix[np.diag_indices_from(matrix)] *= 1 + len(matrix) * np.finfo(float).eps
    return cho_solve(cho_factor(matrix, lower=True, check_finite=False), vector)
