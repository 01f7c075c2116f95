"""Measurements that stop at the end of a scale, at a detection limit, or when a test ends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Encoding
from vrnngp._data.given.settings import Bounds, TableSettings
from vrnngp._data.given.target import Recorded, Target
from vrnngp._data.outcomes import piles
from vrnngp._data.outcomes.continuous import Continuous, is_positive, remarks, standardised
from vrnngp._model.observation import censored
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Message, Note, Setting

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_FARTHEST = 6.0  # normal score

# "low" and "high" are the scale's ends, "least" is 0 for what cannot be negative, and "step" is
# the spacing of a scale so coarse that a value stands for an interval.
Facts = dict[str, float]


class Bounded(Continuous):
    """What lies beyond an end of the scale is recorded at that end, and so predicted (Tobit)."""

    method = "Values at an end of the target's scale were modelled as censored there (Tobit)."
    accepts: ClassVar[tuple[str, ...]] = ("log", "bounds")

    @classmethod
    def claims(cls, recorded: Recorded, settings: TableSettings) -> bool:
        return not recorded.labelled and _bounds(recorded, settings) != (None, None)

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        facts, log = (
            _ends(recorded, _bounds(recorded, settings)),
            settings.target_transform == "log",
        )
        piled = np.isin(recorded.values, list(facts.values()))
        notes: list[Note] = [_on_piles(recorded, facts)] * (settings.target_bounds == "auto")
        if piled.any() and not log and (step := piles.coarse_step(recorded.values)):
            facts["step"] = step
        notes += remarks(recorded, settings)
        return _target(recorded, settings.noise, log, facts, "lies inside its bounds", notes)

    @classmethod
    def observation(cls, response: Response, robust: bool, warped: bool) -> Observation:
        if (response.lower == response.upper).all():
            return super().observation(response, robust, warped)
        mostly = np.isinf(response.upper - response.lower).mean() > 2 / 3
        return (censored.MostlyCensored if mostly else censored.Censored)(robust, warped)

    @classmethod
    def choice(cls, encoding: Encoding) -> dict[str, Any]:
        bounds = encoding.facts.get("low"), encoding.facts.get("high")
        return {"outcome": cls.setting, "target_bounds": None if bounds == (None, None) else bounds}

    @cached_property
    def linear(self) -> bool:
        return super().linear and not self._clipped

    @property
    def ignored_ends(self) -> Bounds | None:
        return None

    @property
    def description(self) -> list[str]:
        facts, words = self._encoding.facts, {"low": "at least", "high": "at most"}
        ends = [f"{word} {facts[end]:g}" for end, word in words.items() if end in facts]
        line = f"{self.label} is {' and '.join(ends)}. Predictions and effects keep to that."
        return [line] * bool(ends) + super().description

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends' masses, and Gauss-Legendre quadrature between them, about the median."""
        if not self._clipped:
            return super().moments(mean, variance)
        sd, median = np.sqrt(variance), self._on_scale(self._scale.from_latent(mean))
        ends = np.array([self._low, self._high])
        edges = self._scale.to_latent(_encoded(self._target, ends)[None])
        start, stop = ((edges[:, [i]] - mean) / sd for i in range(2))
        low, high = start.clip(-_FARTHEST, _FARTHEST), stop.clip(-_FARTHEST, _FARTHEST)
        sums = np.zeros((3, *median.shape))
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            score = low + node * (high - low)
            offset = self._on_scale(self._scale.from_latent(mean + score * sd)) - median
            density = weight * np.exp(-0.5 * score**2)
            sums += density, density * offset, density * offset**2
        masses = ndtr(start), ndtr(-stop)
        first, second = sums[1:] / sums[0] * (1 - masses[0] - masses[1]).clip(0)
        for end, mass in zip(ends, masses, strict=True):
            if np.isfinite(end):
                first, second = first + mass * (end - median), second + mass * (end - median) ** 2
        return (median + first).clip(*ends), (second - first**2).clip(0)

    def mean(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return super().mean(mean, variance).clip(self._low, self._high)  # against rounding

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: Response) -> np.ndarray:
        """A log probability where y is an interval."""
        exact = y.lower == y.upper
        density = super().log_density(mean, variance, Response.exact(np.where(exact, y.lower, 0)))
        return np.where(exact, density, self._log_mass(mean, variance, y))

    def respond(self, values: np.ndarray, side: np.ndarray) -> Response:
        return _response(self._target, self._encoding.facts, values, side)

    def decode(self, y: np.ndarray) -> np.ndarray:
        return super().decode(y).clip(self._low, self._high)

    @property
    def _low(self) -> float:
        return self._encoding.facts.get("low", self._encoding.facts.get("least", -np.inf))

    @property
    def _high(self) -> float:
        return self._encoding.facts.get("high", np.inf)

    @property
    def _clipped(self) -> bool:
        return bool(np.isfinite([self._low, self._high]).any())

    def _can_be(self, values: np.ndarray) -> np.ndarray:
        return super()._can_be(values) & (self._low <= values) & (values <= self._high)

    def _on_scale(self, unwarped: np.ndarray) -> np.ndarray:
        return super()._observe(unwarped).clip(self._low, self._high)

    def _observe(self, unwarped: np.ndarray) -> np.ndarray:
        values = self._on_scale(unwarped)
        if step := self._encoding.facts.get("step"):
            origin = self._encoding.facts["origin"]
            values = origin + step * np.round((values - origin) / step)
        return values.clip(self._low, self._high)


class Censored(Bounded):
    """Some cells give only a limit of the value. Predictions are of the true one."""

    method = "Values beyond a detection limit were modelled as censored at that limit."
    accepts: ClassVar[tuple[str, ...]] = ("log", "bounds", "limits")

    @classmethod
    def claims(cls, recorded: Recorded, settings: TableSettings) -> bool:
        return bool(recorded.side.any())

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        """The scale on which the measured values look normal is taken to hold beyond the limits."""
        facts, values, side = _stated(recorded, settings), recorded.values, recorded.side
        log = settings.target_transform == "log"
        if settings.target_transform == "auto" and values.min() > 0:
            scores = ndtri((np.lexsort((side, values)).argsort() + 0.5) / len(values))[side == 0]
            measured = values[side == 0]
            log = _straightness(np.log(measured), scores) >= _straightness(measured, scores)
        if (side < 0).any() and values.min() > 0 and not log:
            facts["least"] = 0.0
        note = (
            f"The target {recorded.name!r} is known only to lie beyond a limit, such as "
            f"{recorded.column[side != 0].iloc[0]!r}, in {np.count_nonzero(side)} of {len(side)} "
            "rows. They are fitted as that, and predictions are of the true value."
        )
        return _target(recorded, settings.noise, log, facts, "is measured", [note])

    @property
    def description(self) -> list[str]:
        count = np.count_nonzero(~self.known_rows)
        line = f"{count:,} rows give only a limit of {self.label}."
        return [f"{line} Predictions are of its true value.", *super().description]

    @property
    def known_rows(self) -> np.ndarray:
        recorded = self._posterior.table.recorded
        return recorded.lower == recorded.upper

    def survival(self, mean: np.ndarray, variance: np.ndarray, times: np.ndarray) -> np.ndarray:
        edges = self._scale.to_latent(_encoded(self._target, times)[None])
        each = [self._components.cdf(-mean, variance, -edge[:, None]) for edge in edges.T]
        left = np.reshape(each, (len(times), mean.shape[1]))
        times = times[:, None]
        return np.where(times < self._low, 1, left.clip(0, 1) * (times < self._high))

    def log_score(
        self, mean: np.ndarray, variance: np.ndarray, values: np.ndarray, side: np.ndarray | int = 0
    ) -> np.ndarray:
        least = 0 if self._target.transformed else self._low
        certain = (np.asarray(side) > 0) & (values <= least)
        return np.where(certain, 0, super().log_score(mean, variance, values, side))


class Lifetime(Censored):
    """Without an event, the time is a lower bound. Columns act on its logarithm (an AFT model)."""

    method = "The target was modelled as a failure time, right-censored where there was no event."
    accepts = ("log", "bounds", "limits", "event")

    @classmethod
    def claims(cls, recorded: Recorded, settings: TableSettings) -> bool:
        return recorded.event is not None

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        name, times, ended = recorded.name, recorded.values, recorded.event == 1
        if (times < 0).any():
            raise ValueError(
                f"A lifetime cannot be negative, but {name!r} is in {recorded.rows(times < 0)}. "
                "Correct those rows."
            )
        if not np.any(ended):
            raise ValueError(
                f"There is no event at all: event is false in all {len(times)} usable rows, so "
                f"nothing shows how long {name!r} lasts. It must be true where a lifetime ended."
            )
        side, log = (
            np.where(recorded.side == 0, ~ended, recorded.side),
            settings.target_transform != "none",
        )
        facts, notes = _stated(recorded, settings) | ({} if log else {"least": 0.0}), []
        if (at_once := times == 0).any():
            shortest = times[~at_once].min()
            times, side = np.where(at_once, shortest, times), np.where(at_once, -1, side)
            notes.append(
                f"The lifetime {name!r} is 0 in {recorded.rows(at_once)}, which is read as shorter "
                f"than the shortest other, {shortest:g}."
            )
        read = replace(recorded, values=times, side=side)
        return _target(read, settings.noise, log, facts, "ends in an event", notes)


def _bounds(recorded: Recorded, settings: TableSettings) -> Bounds:
    stated = settings.target_bounds
    return piles.find_bounds(recorded.values) if stated == "auto" else stated or (None, None)


def _stated(recorded: Recorded, settings: TableSettings) -> Facts:
    """Limits and the ends of follow-up are piles too, so no bounds are inferred beside them."""
    stated = settings.target_bounds
    return _ends(recorded, stated) if isinstance(stated, tuple) else {}


def _ends(recorded: Recorded, bounds: Bounds) -> Facts:
    facts = {end: at for end, at in zip(("low", "high"), bounds, strict=True) if at is not None}
    values = recorded.values
    outside = (values < facts.get("low", -np.inf)) | (values > facts.get("high", np.inf))
    if outside.any():
        raise ValueError(
            f"The target {recorded.name!r} lies outside {Setting('target_bounds', bounds)} in "
            f"{recorded.rows(outside)}, such as {values[outside][0]:g}. Correct those rows, or "
            "widen the bounds."
        )
    return facts


def _target(
    recorded: Recorded, noise: str, log: bool, facts: Facts, inside: str, notes: Sequence[Note]
) -> Target:
    """Scaled by the rows that are not piled up."""
    name, values = recorded.name, recorded.values
    inner = _sides(facts, values, recorded.side) == 0
    if "step" in facts:
        facts = facts | {"origin": float(values.min())}
    if inner.sum() < piles.FEWEST_INSIDE or not ("step" in facts or np.ptp(values[inner])):
        where = f"only in {recorded.rows(inner)}" if inner.any() else "in no row"
        raise ValueError(
            f"The target {name!r} {inside} {where}. To learn its scale takes at least "
            f"{piles.FEWEST_INSIDE} such rows, with different values. Fit whether it does as a "
            "binary target."
        )
    variable = standardised(recorded, values if "step" in facts else values[inner], noise, log)
    return Target(
        variable,
        variable.encode(values)[:, 0],
        None if inner.all() else _response(variable, facts, values, recorded.side),
        measurements=values,
        positive=is_positive(values) and not facts.keys() & {"low", "least"},
        facts=facts,
        notes=tuple(notes),
    )


def _sides(facts: Mapping[str, float], values: np.ndarray, side: np.ndarray) -> np.ndarray:
    piled = (values >= facts.get("high", np.inf)) * 1 - (values <= facts.get("low", -np.inf))
    return np.where(side == 0, piled, side)


def _response(
    variable: Variable, facts: Mapping[str, float], values: np.ndarray, side: np.ndarray
) -> Response:
    side, half = _sides(facts, values, side), facts.get("step", 0) / 2
    lower = np.where(side < 0, -np.inf, _encoded(variable, values - half))
    upper = np.where(side > 0, np.inf, _encoded(variable, values + half))
    return Response(lower, upper, np.zeros(len(values)))


def _encoded(variable: Variable, values: np.ndarray) -> np.ndarray:
    """Infinite values stay so, and the logarithm of what is not positive is -inf."""
    with np.errstate(divide="ignore", invalid="ignore"):
        encoded = variable.encode(values)[:, 0]
    return np.where(np.isfinite(encoded), encoded, np.where(values > 0, np.inf, -np.inf))


def _straightness(values: np.ndarray, scores: np.ndarray) -> float:
    """Of a probability plot, without the outer 3% that may be outliers."""
    if len(values) < 10:
        return 0.0
    low, high = np.quantile(values, [0.03, 0.97])
    kept = (low <= values) & (values <= high)
    return float(np.corrcoef(values[kept], scores[kept])[0, 1]) if np.ptp(values[kept]) else 0.0


def _on_piles(recorded: Recorded, ends: Facts) -> Message:
    values, words = recorded.values, {"low": "least", "high": "greatest"}
    shares = [
        f"{(values == at).sum()} rows at its {words[end]} value, {at:g}" for end, at in ends.items()
    ]
    note = Message(
        f"The target {recorded.name!r} has {', and '.join(shares)}. Its scale is taken to end "
        "there, and predictions stay on it. ",
        Message("If it does not, set ", Setting("target_bounds", None), "."),
    )
    if ends.get("low") == 0 and "high" not in ends and not piles.looks_like_counts(values):
        hint = " If some columns decide whether it is 0 and others how large, set "
        return Message(note, hint, Setting("outcome", "two_part"), ".")
    return note
