"""Which cycles a column brings: those of the calendar, and the one that `cyclic` states.

A candidate's cycles are terms, which the sampler selects. An adjuster's and the time's are always
in the model, so they keep only the waves that the target shows.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vrnngp._data.columns.cycles import PHASES, Cycle
from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.kinds import Column
from vrnngp._data.columns.variables import Variable, describe_cycles

YEAR = 365.2425
_WHOLE = 0.9  # the share of a period that dates must span. Less is left to a curve
_MOST_COLUMNS, _MOST_BINS = 20, 20_000
_MEMORIES = 0, 0.3, 0.5, 0.7, 0.85, 0.95, 1  # correlations of the noise in neighbouring bins
_LEAST_NEW = 0.02  # of a wave, beside the earlier ones
_DRIFT = 4  # twice the log likelihood that drift may gain from the waves of one period


def of_candidate(variable: Variable, column: Column, period: float | None) -> Variable:
    cycles = _cycles_of(variable.name, column, period)
    return describe_cycles(variable, column.values, cycles, not column.is_date)


def of_adjuster(
    variable: Variable,
    column: Column,
    period: float | None,
    y: np.ndarray,
    inputs: Iterable[Column],
) -> Variable:
    cycles, sure = _cycles_of(variable.name, column, period), bool(period) or not column.is_date
    cycles = _shown_by(y, [c for c in inputs if c is not column], column.values, cycles, sure)
    return describe_cycles(variable, column.values, cycles, not column.is_date)


def of_time(
    time: Variable, column: Column, period: float | None, y: np.ndarray, inputs: Iterable[Column]
) -> Variable | None:
    """Its cycles as an input of their own, if it has any."""
    cycles = _shown_by(
        y, [*inputs], column.values, _cycles_of(time.name, column, period), bool(period)
    )
    season = describe_cycles(time, column.values, cycles, True)
    return replace(season, name=f"{time.name}[cycle]") if season.cycles else None


def _cycles_of(name: Name, column: Column, period: float | None) -> tuple[Cycle, ...]:
    """A stated period comes first. 0 says that the column has no cycle."""
    values, calendar = column.values, column.calendar
    if period and column.is_labels:
        raise ValueError(
            f"cyclic names {name!r}, which holds labels. Number them in their order, or leave it "
            "out: each label has its own effect anyway."
        )
    if period == 0 or not (period or calendar) or not len(values := values[np.isfinite(values)]):
        return ()
    periods = [period] if period else []
    if column.is_date:
        spanned = (p for p in (YEAR, 1.0) if np.ptp(values) >= _WHOLE * p)
        periods += [p for p in spanned if abs((period or 0) / p - 1) > 0.02]
    elif not period and calendar and calendar.kind == "time" and calendar.order != "ms":
        around = 0 <= values.min() < values.max() - 12 <= 12  # or else midnight parts no neighbours
        periods += [24.0] if around else []
    cycles = [Cycle.of(values, p) for p in periods]
    if period and cycles[0].count == 0 and np.ptp(values):
        raise ValueError(
            f"cyclic gives {name!r} the period {period:g}, but all its values are at one place of "
            f"that cycle. State the period in the column's units{', days' * column.is_date}."
        )
    return tuple(cycle for cycle in cycles if cycle.count)


def _shown_by(
    y: np.ndarray, others: Sequence[Column], values: np.ndarray, cycles: Sequence[Cycle], sure: bool
) -> tuple[Cycle, ...]:
    """The cycles, cut down to the waves that the target shows, by itself or beside other columns.

    If the first cycle is ``sure``, it keeps at least two.
    """
    if not cycles:
        return ()
    given, found = np.isfinite(values), []
    responses = [response[given] for response in _responses(y, others)]
    for place, cycle in enumerate(cycles):
        counts = [_best_count(values[given], response, cycle) for response in responses]
        found.append(replace(cycle, count=max(*counts, min(2, cycle.count) * (sure and not place))))
    return tuple(cycle for cycle in found if cycle.count)


def _responses(y: np.ndarray, others: Sequence[Column]) -> Iterator[np.ndarray]:
    """The target's normal scores, and what lines in the likeliest columns leave of them."""
    yield (scores := _scores(y))
    columns = [_scores(column.values) for column in others if column.is_plain]
    columns.sort(key=lambda x: -abs(x @ scores))
    if columns := columns[: min(_MOST_COLUMNS, len(y) // 5)]:
        X = np.column_stack(columns)
        yield scores - X @ np.linalg.lstsq(X, scores)[0]


def _scores(values: np.ndarray) -> np.ndarray:
    ranks = pd.Series(values).rank()
    return ndtri((ranks - 0.5) / ranks.count()).fillna(0).to_numpy()


def _best_count(times: np.ndarray, y: np.ndarray, cycle: Cycle) -> int:
    """By BIC, on means in short bins of time, with a trend and autoregressive noise."""
    phases = np.round((times - cycle.start) / cycle.period * PHASES)
    _, bins = np.unique(phases, return_inverse=True)
    times, y = ((np.bincount(bins, v) / np.bincount(bins))[:_MOST_BINS] for v in (times, y))
    m = len(y)
    if (count := min(cycle.count, m // 3)) < 1 or m < 8:
        return 0
    waves = replace(cycle, count=count).waves(times)
    new = np.abs(np.diag(np.linalg.qr(waves - waves.mean(0), "r"))) / np.sqrt(m)
    count = int(np.cumprod(new > _LEAST_NEW).sum())
    matrix, errors = np.column_stack([times - times.mean(), waves[:, :count], y]), []
    for memory in _MEMORIES:
        steps = matrix[1:] - memory * matrix[:-1]
        parts = np.asarray(np.linalg.qr(steps - steps.mean(0), "r"))[:, -1] ** 2
        errors.append(np.cumsum(parts[::-1])[::-1][1:])  # left by the trend and 0, 1, ... waves
    counts = np.arange(count + 1)
    costs = counts * np.log(m) + (counts > 0) * _DRIFT * np.sqrt(cycle.period / np.ptp(times))
    left = np.min(errors, 0) + 1e-12
    scores = (m - 3 - counts / 2) * np.log(left / left[0]) + costs
    return int(min(counts[(counts % 2 == 0) | (counts == count)], key=scores.__getitem__))
