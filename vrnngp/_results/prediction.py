"""The posterior predictive mixture, in blocks of rows and one draw at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from vrnngp._run.posterior import Posterior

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
    posterior: Posterior,
    X_new: np.ndarray,
    num_draws: int | None,
    num_neighbors: int | None,
    noise: bool = True,
) -> Iterator[Mixture]:
    """The standardised predictive distribution of each block of rows, with or without noise."""
    chosen = posterior.thinned(num_draws)
    size = int(np.clip(_BLOCK_CELLS // len(chosen), 16, 2048))
    for low in range(0, len(X_new), size):
        moments = posterior.krige(chosen, X_new[low : low + size], num_neighbors)
        yield Mixture(moments.mean, moments.variance + noise * moments.noise)


def leave_one_out(posterior: Posterior) -> np.ndarray:
    """log p(y_i | the other rows, draw), standardised."""
    shape, y = posterior.draws["gamma"].shape, posterior.table.y
    result = np.empty((*shape, len(y)))
    with threadpool_limits(1, "blas"):
        for place in np.ndindex(shape):
            mean, variance = posterior.leave_one_out(posterior.draw(*place))
            result[place] = -0.5 * ((y - mean) ** 2 / variance + np.log(2 * np.pi * variance))
    return result
