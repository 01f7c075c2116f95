"""Whole functions drawn from the posterior, by Matheron's rule (Wilson et al. 2020).

    f(x) = trend(x) + f0(x) + k(x, X) K^-1 (z - trend(X) - f0(X) - e0)

for a prior path f0 and simulated noise e0. A path holds its draw's active columns alone, so inert
ones cost nothing. On long tables the last term is regressed on inducing points, not on each
point's neighbours: neighbours change abruptly, and the jumps would read as interactions.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack, solve_triangular

from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._plan.inputs import RowTerms
from vrnngp._results.explain.noise import Noise
from vrnngp._results.explain.prior import Prior, Waves
from vrnngp._run.posterior import MAX_EXACT_ROWS, Draw, Posterior

_MOST_ROWS = 20_000  # a path is conditioned on a random part of a longer table
_INDUCING = 512
_NOISE_BLOCK = 256


@dataclass(frozen=True)
class Path:
    """The latent mean at points whose coordinates are ``columns`` of [X adjust]."""

    columns: np.ndarray
    intercept: float
    slopes: np.ndarray
    ranges: np.ndarray  # infinite for a column that is in the trend only
    prior: Prior
    waves: Waves
    centers: np.ndarray
    weights: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        scaled = scale(points, self.ranges)
        curve = self.waves(scaled) + self.prior.covariance(scaled, self.centers, self.weights)
        return self.intercept + points @ self.slopes + curve


def draw_path(posterior: Posterior, draw: Draw, rng: np.random.Generator) -> Path:
    table, noise, prior = posterior.table, Noise.of(draw), prior_of(posterior, draw)
    active = np.flatnonzero(draw["active"][table.encoding.column_variable])
    adjusters = table.adjust.shape[1]
    columns = np.append(active, table.X.shape[1] + np.arange(adjusters))
    slopes = np.append(draw["beta"][active], draw["adjust_beta"])
    ranges = np.append(posterior.column_ranges(draw)[active], np.full(adjusters, np.inf))

    rows, used = table.as_rows(), _conditioning_rows(table, rng)
    terms = RowTerms.of(table, posterior.spec.model.solver)
    scaled, context = scale(gather(rows, columns)[used], ranges), terms.context(rows)[used]
    waves = prior.path(scaled.shape[1], noise.own / len(used), rng)
    trend = draw["intercept"] + gather(rows, columns) @ slopes
    if len(terms.large_groups):
        trend += terms.fixed(rows)[:, adjusters:] @ draw["group_effects"]
    residual = (draw["latent"] - trend - posterior.simulate_noise(draw, rng))[used] - waves(scaled)
    if len(used) <= MAX_EXACT_ROWS:
        K = prior.covariance(scaled, scaled) + noise.covariance(context)
        centers, weights = scaled, _solve(K, residual)
    else:
        centers, weights = _on_inducing_points(prior, scaled, noise, context, residual, rng)
    return Path(columns, float(draw["intercept"]), slopes, ranges, prior, waves, centers, weights)


def prior_of(posterior: Posterior, draw: Draw) -> Prior:
    return Prior(float(draw["sigma2"] * draw["gamma"]), float(posterior.roughness(draw)))


def gather(rows: Rows, columns: np.ndarray) -> np.ndarray:
    """Some columns of [X adjust], in ascending order."""
    width = rows.X.shape[1]
    own, adjusters = columns[columns < width], columns[columns >= width] - width
    return np.hstack([rows.X[:, own], rows.adjust[:, adjusters]])


def scale(points: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    curved = np.isfinite(ranges)
    return points[:, curved] / ranges[curved]


def _conditioning_rows(table: Table, rng: np.random.Generator) -> np.ndarray:
    """Rows that share noise come together."""
    used = rng.permutation(len(table.y))[:_MOST_ROWS]
    keys = [key[used] for key in (table.time, table.group) if key is not None]
    return used[np.lexsort(keys)] if keys else used


def _on_inducing_points(
    prior: Prior,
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
    tolerance = max(0.1 * noise.own / len(points), 1e-13 * prior.variance)
    factor, pivots, rank, _ = lapack.dpstrf(prior.covariance(pool, pool), tolerance, lower=1)
    rank = min(rank, _INDUCING)
    centers = pool[pivots[:rank] - 1]
    to_features = solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True).T
    gram = np.eye(rank + 1)
    for block in _blocks(context):
        features = prior.covariance(points[block], centers) @ to_features
        white = noise.whiten(context[block], np.column_stack([features, residual[block]]))
        gram += white.T @ white
    return centers, to_features @ _solve(gram[:-1, :-1], gram[:-1, -1])


def _blocks(context: np.ndarray) -> Iterator[slice]:
    """The regression ignores noise that blocks share, so they end with a group where they can."""
    low = 0
    while low < len(context):
        changes = np.flatnonzero(np.diff(context[low : low + _NOISE_BLOCK + 1, :1], axis=0))
        high = low + (changes[-1] + 1 if len(changes) else _NOISE_BLOCK)
        yield slice(low, high)
        low = high


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A noiseless target leaves the matrix positive definite only up to rounding."""
    matrix[np.diag_indices_from(matrix)] *= 1 + len(matrix) * np.finfo(float).eps
    return cho_solve(cho_factor(matrix, lower=True, check_finite=False), vector)
