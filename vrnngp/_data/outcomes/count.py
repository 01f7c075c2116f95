"""Counts: g(y) <= z + e < g(y + 1), with no lower bound at 0 (Kowal and Canale 2020)."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from vrnngp._data.columns.variables import on_grid
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.target import Recorded, Target
from vrnngp._data.outcomes.base import Warped
from vrnngp._data.outcomes.draws import noise_variance, stacked
from vrnngp._model.noise import counting_noise
from vrnngp._model.observation import censored, discrete
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Setting

_SUMMED = 12  # counts up to here are summed one by one, and the rest are integrated
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_LOWEST, _HIGHEST = -5.0, 6.0  # normal scores


class Count(Warped):
    setting = "count"
    method = "The target was modelled as a count, by rounding a latent response."

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        values = recorded.values
        faults = [
            f"{fault} in {recorded.rows(rows)}"
            for fault, rows in [("negative", values < 0), ("fractional", values % 1 != 0)]
            if rows.any()
        ]
        if faults:
            raise ValueError(
                f"Counts are whole numbers from 0 up, but the target {recorded.name!r} is "
                f"{', and '.join(faults)}. Correct those rows, or set {Setting('outcome')} to "
                "'continuous'."
            )
        return Target.as_it_is(recorded.name, values)

    @classmethod
    def observation(cls, response: Response, robust: bool, warped: bool) -> Observation:
        return discrete.Count(robust, warped)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E y is the sum over k >= 1 of P(y >= k), and E y^2 that of (2k - 1) P(y >= k)."""
        sd = np.sqrt(variance)
        first, second = self._upper_tail(mean, sd)
        for k in range(1, _SUMMED + 1):
            reached = ndtr((mean - self._edge(float(k))) / sd)
            first += reached
            second += (2 * k - 1) * reached
        return first, (second - first**2).clip(0)

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: Response) -> np.ndarray:
        return self._log_mass(mean, variance, y)

    def cell(self, y: Response) -> tuple[np.ndarray, np.ndarray]:
        low = np.where(y.lower > 0, self._edge(y.lower, y.offset), -np.inf)
        return low, self._edge(y.lower + 1, y.offset)

    def _can_be(self, values: np.ndarray) -> np.ndarray:
        return (values >= 0) & (values == np.floor(values))

    def _observe(self, unwarped: np.ndarray) -> np.ndarray:
        return np.floor(np.maximum(self._unrounded(unwarped), 0))

    def _edge(self, count: np.ndarray | float, offset: np.ndarray | None = None) -> np.ndarray:
        """The least latent response that gives this count."""
        return self._scale.to_latent(np.reshape(count, (1, -1)))

    def _unrounded(self, unwarped: np.ndarray) -> np.ndarray:
        return unwarped

    def _upper_tail(self, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two sums over the large counts, where y is about g^-1(z) - 1/2."""
        start = (self._edge(_SUMMED + 0.5) - mean) / sd
        total, first, second = np.zeros((3, *start.shape))
        if (start > _HIGHEST).all():
            return first, second
        low = start.clip(_LOWEST, _HIGHEST)
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            score = low + node * (_HIGHEST - low)
            y = self._unrounded(self._scale.from_latent(mean + score * sd))
            y = np.maximum(y - 0.5, _SUMMED)
            density = weight * np.exp(-0.5 * score**2)
            total += density
            first += density * (y - _SUMMED)
            second += density * (y**2 - _SUMMED**2 + 1 / 12)
        share = ndtr(-start) / total
        return share * first, share * second


class Rate(Count):
    """Counts over an exposure, to which their mean is in proportion.

    Without the rows' offsets, the response is the rate: the mean count for a unit of exposure.
    """

    method = "The target was modelled as a count, by rounding a latent rate times the exposure."
    accepts = ("exposure",)

    @classmethod
    def claims(cls, recorded: Recorded, settings: TableSettings) -> bool:
        return recorded.exposure is not None

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        target, exposure = super().read(recorded, settings), np.asarray(recorded.exposure)
        if (exposure == 0).any():
            raise ValueError(
                f"The exposure is zero in {recorded.rows(exposure == 0)}, where the count "
                f"{recorded.name!r} is positive. Nothing happens without exposure: correct one."
            )
        typical = float(exposure.mean())
        response = Response(target.y, target.y, on_grid(np.log(exposure / typical)))
        return replace(target, response=response, facts={"exposure": typical})

    @classmethod
    def observation(cls, response: Response, robust: bool, warped: bool) -> Observation:
        return censored.Rate(robust, warped)

    @property
    def label(self) -> str:
        return f"{super().label} per unit of {self._encoding.exposure_column or 'exposure'}"

    @property
    def description(self) -> list[str]:
        return [f"The outcome is a count over an exposure. Effects are in {self.label}."]

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        return values / self._typical / np.exp(self._posterior.table.recorded.offset)

    def response(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The mean count at the typical exposure, where the model is surest, then scaled."""
        if self._offset is None:
            return super().moments(mean, variance)[0] / self._typical
        counting = noise_variance(self._chosen) * stacked(self._chosen, "exposure_share")[:, None]
        own = counting * (counting_noise(self._offset) - 1)
        without = type(self)(self._posterior, self._chosen)
        rate = without.response(mean, (variance - own).clip(1e-12))
        return rate * self._typical * np.exp(self._offset)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.response(mean, variance), super().moments(mean, variance)[1]

    def respond(self, values: np.ndarray, side: np.ndarray) -> Response:
        return super().respond(values, side)._replace(offset=self._own)

    @property
    def _typical(self) -> float:
        return self._encoding.facts["exposure"]

    @property
    def _own(self) -> np.ndarray | float:
        return 0.0 if self._offset is None else self._offset

    def _edge(self, count: np.ndarray | float, offset: np.ndarray | None = None) -> np.ndarray:
        least = censored.root_rate(count, self._own if offset is None else offset)
        return self._scale.to_latent(np.reshape(least, (1, -1)))

    def _unrounded(self, unwarped: np.ndarray) -> np.ndarray:
        return np.exp(self._own) * np.maximum(unwarped, 0) ** 2 + censored.COUNT_SHIFT
