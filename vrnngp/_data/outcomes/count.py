"""Counts: g(y) <= z + e < g(y + 1), with no lower bound at 0 (Kowal and Canale 2020)."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from vrnngp._data.outcomes.base import Warped

_SUMMED = 12  # counts up to here are summed one by one, and the rest are integrated
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_LOWEST, _HIGHEST = -5.0, 6.0  # normal scores


class Count(Warped):
    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E y is the sum over k >= 1 of P(y >= k), and E y^2 that of (2k - 1) P(y >= k)."""
        sd = np.sqrt(variance)
        first, second = self._upper_tail(mean, sd)
        thresholds = self._scale.to_latent(np.arange(1.0, _SUMMED + 1)[None])
        for k in range(1, _SUMMED + 1):
            reached = ndtr((mean - thresholds[:, k - 1, None]) / sd)
            first += reached
            second += (2 * k - 1) * reached
        return first, (second - first**2).clip(0)

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: np.ndarray) -> np.ndarray:
        low, high = self.cell(y)
        sds = (np.sqrt(variance + sd**2) for sd in self._scale.outlier_sds)
        return self._over_outliers([_log_mass((low - mean) / s, (high - mean) / s) for s in sds])

    def cell(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low = np.where(y > 0, self._scale.to_latent(y[None]), -np.inf)
        return low, self._scale.to_latent(y[None] + 1)

    def _can_be(self, values: np.ndarray) -> np.ndarray:
        return (values >= 0) & (values == np.floor(values))

    def _observe(self, unwarped: np.ndarray) -> np.ndarray:
        return np.floor(np.maximum(unwarped, 0))

    def _upper_tail(self, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two sums over the large counts, where y is about g^-1(z) - 1/2."""
        start = (self._scale.to_latent(np.array([[_SUMMED + 0.5]])) - mean) / sd
        total, first, second = np.zeros((3, *start.shape))
        if (start > _HIGHEST).all():
            return first, second
        low = start.clip(_LOWEST, _HIGHEST)
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            score = low + node * (_HIGHEST - low)
            y = np.maximum(self._scale.from_latent(mean + score * sd) - 0.5, _SUMMED)
            density = weight * np.exp(-0.5 * score**2)
            total += density
            first += density * (y - _SUMMED)
            second += density * (y**2 - _SUMMED**2 + 1 / 12)
        share = ndtr(-start) / total
        return share * first, share * second


def _log_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """log(Phi(high) - Phi(low)), from the lower tail, where it keeps its digits."""
    flip = low > 0
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    upper = log_ndtr(high)
    return upper + np.log(-np.expm1(np.minimum(log_ndtr(low) - upper, -1e-300)))
