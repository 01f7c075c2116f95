"""A measurement: g(y) = z + e."""

from collections.abc import Sequence

import numpy as np

from vrnngp._data.columns.transforms import skewness
from vrnngp._data.outcomes.base import Posterior, Warped, tails
from vrnngp._data.outcomes.mixture import Draw, components, quantile

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_SURELY_WARPED = 0.95  # posterior probability
_SKEWED = 1.0


class Continuous(Warped):
    discrete = False

    def __init__(self, posterior: Posterior, chosen: Sequence[Draw]) -> None:
        super().__init__(posterior, chosen)
        self._target = self._encoding.target
        self._knee = self._find_knee()
        warped = any(draw.get("warp", 0) != 0 for draw in chosen)
        self.linear = not (warped or self._target.transformed or self._knee)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By Gauss-Hermite quadrature, about the median so that a large offset costs no digits."""
        if self.linear:
            return self._observe(mean), np.broadcast_to(
                self._target.scale**2 * variance, mean.shape
            )
        sd, median = np.sqrt(variance), self._observe(self._scale.from_latent(mean))
        first, second = np.zeros((2, *median.shape))
        with np.errstate(over="ignore", invalid="ignore"):
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                offset = self._observe(self._scale.from_latent(mean + node * sd)) - median
                first += weight * offset
                second += weight * offset**2
            return median + first, second - first**2

    def band(
        self, mean: np.ndarray, variance: np.ndarray, noise: np.ndarray, level: float
    ) -> np.ndarray:
        if not self.linear:
            return super().band(mean, variance, noise, level)
        parts = components(np.zeros((len(mean), 1)), np.ones((len(mean), 1)))
        ends = [quantile(parts, self._scale, mean, variance, p) for p in tails(level)]
        return self._observe(np.stack(ends))

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: np.ndarray) -> np.ndarray:
        squares = (self._scale.to_latent(y[None]) - mean) ** 2
        totals = (variance + sd**2 for sd in self._scale.outlier_sds)
        terms = [-0.5 * (squares / total + np.log(2 * np.pi * total)) for total in totals]
        jacobian = self._scale.log_slope(y[None]) - np.log(self._target.scale)
        if (fixed := self._target.transform) is not None:
            jacobian = jacobian + np.log(fixed.slope(self._decode(y)))
        return self._over_outliers(terms) + jacobian

    def cell(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        latent = self._scale.to_latent(y[None])
        return latent, latent

    def _can_be(self, values: np.ndarray) -> np.ndarray:
        return values > (0 if self._target.transformed else -np.inf)

    def _observe(self, unwarped: np.ndarray) -> np.ndarray:
        values = self._decode(unwarped)
        if self._knee:
            low = values < self._knee
            values[low] = self._knee * np.exp((values[low] / self._knee - 1).clip(-100))
        return values

    def _decode(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            values = self._target.decode(y.reshape(-1, 1)).reshape(y.shape)
        return values.clip(max=np.finfo(float).max) if self._target.transformed else values

    def _find_knee(self) -> float | None:
        """Where a skewed positive target starts to bend toward 0, in the user's units.

        The warp is linear below its lowest knot, so its inverse would cross 0. The exponential
        that meets it there with the same slope is what a logarithm's inverse would have been.
        """
        warp = self._posterior.draws.get("warp")
        if warp is None or not self._encoding.positive or self._target.transformed:
            return None
        y = self._decode(self._posterior.table.y)
        regular = y[(y > 0) & (self._posterior.outlier_probabilities < 0.5)]
        if len(regular) == 0:
            return None
        if (warp > 0).mean() < _SURELY_WARPED and skewness(regular) < _SKEWED:
            return None
        return float(max(self._decode(np.asarray(self._scale.lowest, float)).max(), regular.min()))
