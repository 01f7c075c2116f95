"""A measurement: g(y) = z + e."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from vrnngp._data.columns.transforms import Log, robust_moments, skewness
from vrnngp._data.columns.variables import GRID, Variable, describe
from vrnngp._data.given.settings import Bounds, TableSettings
from vrnngp._data.given.target import Recorded, Target
from vrnngp._data.outcomes import piles
from vrnngp._data.outcomes.base import Warped, tails
from vrnngp._data.outcomes.draws import stacked
from vrnngp._data.outcomes.mixture import components, quantile
from vrnngp._model.observation import continuous
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Message, Note, Setting

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_SURELY_WARPED = 0.95  # posterior probability
_SKEWED = 1.0
_WARPED = 0.9  # the same, for saying so


class Continuous(Warped):
    setting = "continuous"
    accepts: ClassVar[tuple[str, ...]] = ("log",)

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        values = recorded.values
        variable = standardised(
            recorded, values, settings.noise, settings.target_transform == "log"
        )
        return Target(
            variable,
            variable.encode(values)[:, 0],
            measurements=values,
            positive=is_positive(values),
            notes=tuple(remarks(recorded, settings)),
        )

    @classmethod
    def observation(cls, response: Response, robust: bool, warped: bool) -> Observation:
        return continuous.Continuous(robust, warped)

    @cached_property
    def linear(self) -> bool:
        warped = stacked(self._chosen, "warp", 0.0).any()
        return not (warped or self._target.transformed or self._knee)

    @property
    def measurements(self) -> np.ndarray | None:
        return self.observed

    @property
    def ignored_ends(self) -> Bounds | None:
        return piles.find_bounds(self.observed)

    @property
    def least_outlier(self) -> float | None:
        """A near miss of a noiseless function is no outlier."""
        return robust_moments(self._posterior.table.y)[1] / 2

    @property
    def description(self) -> list[str]:
        if self._target.transformed:
            return [f"{self.label} is fitted as log({self.label}). Effects are in its own units."]
        warped = (self._posterior.draws.get("warp", np.zeros(1)) != 0).mean() > _WARPED
        line = f"{self.label} is fitted on a warped scale. Effects are in its own units."
        return [line] * bool(warped)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By Gauss-Hermite quadrature, about the median so that a large offset costs no digits."""
        if self.linear:
            variance = np.broadcast_to(self._target.scale**2 * variance, mean.shape)
            return self._observe(mean), variance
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
        if not (self.linear and variance.any()):
            return super().band(mean, variance, noise, level)
        parts = components(np.zeros((len(mean), 1)), np.ones((len(mean), 1)))
        ends = [quantile(parts, self._scale, mean, variance, p) for p in tails(level)]
        return self._observe(np.stack(ends))

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: Response) -> np.ndarray:
        squares = (self._scale.to_latent(y.lower[None]) - mean) ** 2
        totals = (variance + sd**2 for sd in self._scale.outlier_sds)
        terms = [-0.5 * (squares / total + np.log(2 * np.pi * total)) for total in totals]
        jacobian = self._scale.log_slope(y.lower[None]) - np.log(self._target.scale)
        if (fixed := self._target.transform) is not None:
            jacobian = jacobian + np.log(fixed.slope(self._decode(y.lower)))
        return self._over_outliers(terms) + jacobian

    def cell(self, y: Response) -> tuple[np.ndarray, np.ndarray]:
        low = self._scale.to_latent(y.lower[None])
        return low, low if y.upper is y.lower else self._scale.to_latent(y.upper[None])

    def decode(self, y: np.ndarray) -> np.ndarray:
        """Whole numbers come back whole, in spite of the grid that they were encoded on."""
        values, transform = self._decode(y), self._target.transform
        error = GRID * self._target.scale * (1 if transform is None else values)
        return np.where(np.abs(values - values.round()) <= error, values.round(), values)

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

    @cached_property
    def _knee(self) -> float | None:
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


def standardised(recorded: Recorded, values: np.ndarray, noise: str, log: bool) -> Variable:
    """The target's encoding, from those of its ``values`` that show its scale."""
    if log and (bad := recorded.values <= 0).any():
        raise ValueError(
            f"The target {recorded.name!r} is zero or negative in {recorded.rows(bad)}, which has "
            f"no logarithm. Set {Setting('target_transform')} to 'auto', or correct those rows."
        )
    transform = Log(float(np.median(values))) if log else None
    values = transform.apply(values) if transform else values
    variable = replace(describe(recorded.name, values), transform=transform)
    if variable.width == 0:
        raise ValueError(f"The target {recorded.name!r} is constant up to rounding.")
    if noise == "robust":
        center, spread = robust_moments(values)
        return replace(variable, center=(center,), scale=spread or variable.scale)
    return variable


def is_positive(values: np.ndarray) -> bool:
    """A few wild values do not count against it."""
    return bool((values <= 0).mean() <= 0.02)


def remarks(recorded: Recorded, settings: TableSettings) -> list[Note]:
    """On numbers that may be no measurements."""
    name, values, distinct = recorded.name, recorded.values, recorded.distinct
    notes: list[Note] = []
    if len(distinct) == 2:
        fault = (
            f"The target {name!r} has only two values. It is fitted as a number, so probabilities "
            "and intervals are rough. "
        )
        return [Message(fault, "Set ", Setting("outcome"), " to 'binary' to fit two classes.")]
    if piles.looks_like_counts(values):
        fault = (
            f"The target {name!r} looks like counts, but is fitted as a measurement, so intervals "
            "are rough. "
        )
        notes.append(
            Message(fault, "If it counts something, set ", Setting("outcome"), " to 'count'.")
        )
    if settings.outcome == "auto" and piles.is_handful(values):
        notes.append(
            Message(
                f"The target {name!r} has only {len(distinct)} whole values, from {distinct[0]:g} "
                f"to {distinct[-1]:g}, and is fitted as a number. ",
                Message("If they are ratings, set ", Setting("outcome", "ordinal"), ". "),
                Message(
                    "If they are codes of classes, set ", Setting("outcome", "multiclass"), "."
                ),
            )
        )
    if settings.target_bounds == "auto" and (found := piles.passed_pile(values)):
        notes.append(
            f"The target {name!r} piles up at {found[0]:g} as if its scale ended there, but goes "
            f"beyond in {recorded.rows(found[1])}. If those are errors, correct them, and "
            "predictions will stay on the scale."
        )
    return notes
