"""A spec as the user gives it, and the chance that new rows meet it."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from vrnngp._data.encoding import NewTable
from vrnngp._results.findings import Findings
from vrnngp._results.predictive.forecast import distribution_of
from vrnngp._results.specs import copula
from vrnngp._support.messages import listing, suggestion

_SIGNS = {"max": 1, "min": -1}


class Responses(NamedTuple):
    """A fit's targets, with None for unordered classes, and their errors' correlation."""

    findings: Mapping[str, Findings | None]
    correlation: pd.DataFrame | None = None  # None for a single target


class Spec(NamedTuple):
    findings: dict[str, Findings]  # of the targets that it names
    limits: dict[str, tuple[float, float]]
    signs: dict[str, int]  # of the one target that is to be high or low, if there is one
    correlation: np.ndarray  # of those with limits
    several: bool  # whether the fit has several targets, which results must then name

    @classmethod
    def read(cls, given: Any, responses: Responses, extreme: bool = False) -> Self:
        """With ``extreme``, one target may have "max" or "min"."""
        names, several = list(responses.findings), responses.correlation is not None
        if not isinstance(given, Mapping) and not several:
            given = {names[0]: given}
        if not (isinstance(given, Mapping) and given):
            raise ValueError(
                f"A spec must name its targets, as {{{names[0]!r}: (low, high)}} does, not be "
                f"{given!r}."
            )
        findings, limits, signs = {}, {}, {}
        for key, wanted in given.items():
            if (name := str(key)) not in names:
                raise ValueError(
                    f"The spec names {key!r}, which is not a target. {suggestion(key, names)}"
                )
            if (own := responses.findings[name]) is None:
                raise ValueError(
                    f"The classes of {name!r} have no order, so they can have no spec. Fit whether "
                    "the class is a wanted one."
                )
            findings[name] = own
            if extreme and isinstance(wanted, str) and wanted in _SIGNS:
                signs[name] = _SIGNS[wanted]
            else:
                limits[name] = _limits(name, wanted, own.class_values)
        if len(signs) > 1:
            raise ValueError(f"Only one target can have 'max' or 'min', but {listing(signs)} do.")
        frame, kept = responses.correlation, list(limits)
        matrix = np.eye(1) if frame is None else frame.loc[kept, kept].to_numpy()
        return cls(findings, limits, signs, matrix, several)

    def probability(self, rows: Mapping[str, NewTable], num_draws: int | None = None) -> np.ndarray:
        """That a new measurement of every target is within its limits. Each has its own rows."""
        cells = [
            distribution_of(self.findings[name], rows[name], num_draws).between(*ends)
            for name, ends in self.limits.items()
        ]
        if not cells:
            return np.ones(len(next(iter(rows.values())).usable))
        return copula.all_within(np.array(cells), self.correlation)


def _limits(name: str, given: Any, known: Mapping[Any, float]) -> tuple[float, float]:
    """An end may be the label of a ``known`` class."""
    ends = list(given) if np.iterable(given) and not isinstance(given, str | Mapping) else []
    with suppress(TypeError, ValueError):
        low, high = (
            far if end is None else known.get(end, float(end) if isinstance(end, Real) else np.nan)
            for end, far in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if low <= high:
            return float(low), float(high)
    labels = f" Its classes are {listing(known, 8)}." * bool(known)
    raise ValueError(
        f"The spec of {name!r} must be (low, high), with low at most high and None for an open "
        f"end, not {given!r}.{labels}"
    )
