"""Each column's effect as one number with an interval, and its shape in a word or two.

The effect is a contrast: the change in the mean response between two values of the column, while
the others keep each row's own, averaged over the rows. Where that is not exact, all rows in all
paths would be too slow for a printed fit. So its mean comes from slices of the rows that take turns
among the batches, and its spread about that mean from a few rows that every path shares.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._results.explain.functions import BATCHES, Function, Functions, average, summarize
from vrnngp._results.explain.paths import columns_of
from vrnngp._results.explain.scenarios import Scenarios

_SHARED_ROWS, _CURVE_ROWS = 48, 6
_SLICE_ROWS = 24, 512  # the fewest and the most
_QUANTILES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])  # at which a shape is judged
_MOST_LEVELS = 12
_FEWEST_BATCHES = 5  # that hold the column, to average over further rows
_SURE = 0.9  # the share of the paths that hold it in which a rise or a fall must show
_FEWEST_FOR_A_SHAPE = 20  # fewer paths often agree by chance
_SLIGHT = 0.1  # of a curve's whole height: a turn this small is none
_CENTRAL = 0.1  # a step so near the median is far enough from both quartiles
_LEVELLED = 0.25  # one half's slope over the other's


class Profile(NamedTuple):
    changes: np.ndarray  # in the paths that hold the column
    num_others: int
    ends: tuple  # the values or levels between which they are taken
    shape: str

    def effect(self, level: float) -> np.ndarray:
        return summarize(np.pad(self.changes, (0, self.num_others)), level)


class _Probe(NamedTuple):
    """The values that one variable is set to."""

    variable: Variable
    compared: np.ndarray
    grid: np.ndarray  # of a number's curve


def profiles(
    functions: Functions, probabilities: np.ndarray, steps: Mapping[int, float]
) -> dict[int, Profile]:
    """Of each variable that some path holds, by the sampler's number.

    ``steps`` has the share of the values below the step, for each variable whose effect is one.
    """
    table, found = functions.posterior.table, {}
    owner = table.encoding.column_variable
    likely = np.flatnonzero(probabilities[owner] > 0.5)
    shared = _spanning(np.hstack([table.X[:, likely], table.adjust]), table.order)
    each = 2 * (len(shared) + _slice_rows(table, BATCHES) + len(_QUANTILES) * _CURVE_ROWS)
    points = each * max(probabilities.sum(), 1)
    for j in np.flatnonzero(functions.posterior.draws["active"].any((0, 1))).tolist():
        probe, fixed = (
            _probe(table, j, steps.get(j, 0.5)),
            np.pad(owner == j, (0, table.adjust.shape[1])),
        )
        scenarios = []
        for values in filter(len, probe[1:]):
            matrix = np.zeros((len(values), len(fixed)))
            matrix[:, fixed] = probe.variable.encode(values)
            scenarios.append(Scenarios(Rows(*table.encoding.split(matrix)), fixed))
        estimate = partial(_estimate, table, j, scenarios, shared)
        responses = functions.estimates(scenarios, points, estimate)
        holds = np.ptp(responses, axis=1) > 1e-13 * np.abs(responses).max(1)
        if holds.any():
            found[j] = _profile(probe, responses[holds], int((~holds).sum()), j in steps)
    return found


def shape_of(x: np.ndarray, curves: np.ndarray) -> str:
    """A word for curves of shape (paths, len(x)), which says what nearly all of them show."""
    mean = curves.mean(0)
    if len(curves) < _FEWEST_FOR_A_SHAPE or not np.ptp(mean) > 0:
        return "unclear"

    def clear(a: int, b: int) -> bool:
        """Whether the curve is higher at b than at a."""
        large = mean[b] - mean[a] > _SLIGHT * np.ptp(mean)
        return bool(large and np.mean(curves[:, b] > curves[:, a]) >= _SURE)

    def turns(rises: np.ndarray) -> bool:
        """Whether some point is above an earlier and a later one."""
        return bool((np.triu(rises).any(0) & np.tril(rises).any(0)).any())

    rises = np.array([[clear(a, b) for b in range(len(x))] for a in range(len(x))])
    peak, valley = turns(rises), turns(rises.T)
    if peak or valley:
        return "wavy" if peak and valley else "peak" if peak else "valley"
    up, down = np.triu(rises).any(), np.tril(rises).any()
    if up == down:
        return "unclear"
    word, middle = "rising" if up else "falling", len(x) // 2
    if len(x) < 3:
        return word
    halves = [0, middle, -1]
    early, late = ((1 if up else -1) * np.diff(curves[:, halves]) / np.diff(x[halves])).T
    for slow, fast, remark in ((late, early, "levels off"), (early, late, "steepens")):
        if slow.mean() < _LEVELLED * fast.mean() and np.mean(slow < fast / 2) >= _SURE:
            return f"{word}, {remark}"
    return word


def beside(shape: str, changes: np.ndarray) -> str:
    """The shape, unless it names one direction and the effect has the other."""
    against = changes * (shape.startswith("falling") - shape.startswith("rising"))
    if not against.mean() > 0:
        return shape
    return "wavy" if np.mean(against > 0) >= _SURE else "flat in the middle"


def _probe(table: Table, number: int, middle: float) -> _Probe:
    """The ends are the medians of the values below and above the quantile ``middle``.

    Where they are equal, as for a rare yes, quantiles further out take their place.
    """
    position = table.encoding.candidates[number]
    variable, block = table.encoding.variables[position], table.block(position)
    values = variable.decode(block)
    if variable.levels is not None:
        levels, counts = np.unique(values, return_counts=True)
        levels = levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
        return _Probe(variable, levels, levels[:0])
    values = values[~variable.gaps(block)]
    if variable.cyclic:  # whose effect is from its trough to its peak
        grid = np.unique(np.quantile(values, (np.arange(24) + 0.5) / 24, method="nearest"))
        return _Probe(variable, grid, grid[:0])
    if len(distinct := np.unique(values)) <= 2:
        return _Probe(variable, distinct[[0, -1]], distinct[[0, -1]])
    sides = np.array([0.5, -0.5] if abs(middle - 0.5) <= _CENTRAL else [middle, middle - 1])
    pairs = (np.quantile(values, [0, 1] + sides * tail) for tail in (0.5, 0.2, 0.05, 0))
    ends = next(pair for pair in pairs if pair[0] < pair[1])
    grid = np.unique(np.quantile(values, _QUANTILES, method="nearest"))
    return _Probe(variable, ends, grid if len(grid) > 1 else ends)


def _estimate(
    table: Table,
    number: int,
    scenarios: Sequence[Scenarios],
    shared: np.ndarray,
    batches: Sequence[Function],
) -> np.ndarray:
    """The responses at the compared values, and then along the curve. 0 without the variable."""
    holding = [i for i, function in enumerate(batches) if function.active[:, number].any()]
    rows, curve = table.as_rows(), shared[:: max(len(shared) // _CURVE_ROWS, 1)]
    counts = [function.size for function in batches]
    result = np.zeros((sum(counts), sum(len(scenario.rows.X) for scenario in scenarios)))
    corrections, holds, size = [], np.zeros(len(result), bool), _slice_rows(table, len(batches))
    for i in holding:
        function, own = batches[i], slice(sum(counts[:i]), sum(counts[: i + 1]))
        turn = table.order.take(i * size + np.arange(size), mode="wrap")
        result[own], sliced = (
            np.hstack(
                [
                    average(function, columns_of(rows.take(some), function.columns), scenario)
                    for scenario, some in zip(scenarios, both, strict=False)
                ]
            )
            for both in ((shared, curve), (turn, turn[:_CURVE_ROWS]))
        )
        holds[own] = function.active[:, number]
        corrections.append((sliced - result[own])[holds[own]])
    if len(holding) >= _FEWEST_BATCHES:
        result += np.vstack(corrections).mean(0)
    return result * holds[:, None]


def _slice_rows(table: Table, count: int) -> int:
    return int(np.clip(len(table.y) // count, *_SLICE_ROWS))


def _profile(probe: _Probe, responses: np.ndarray, num_others: int, is_step: bool) -> Profile:
    compared, curves = np.hsplit(responses, [len(probe.compared)])
    low, high = (0, 1) if len(probe.grid) else np.argsort(compared.mean(0))[[0, -1]]
    changes, ends = compared[:, high] - compared[:, low], tuple(probe.compared[[low, high]])
    if probe.variable.cyclic:
        shape = "cyclic"
    elif is_step and np.mean(changes * changes.mean() > 0) >= _SURE:
        shape = f"{'rising' if changes.mean() > 0 else 'falling'}, in a step"
    elif len(probe.grid):
        shape = beside(shape_of(probe.grid, curves), changes)
    else:
        sure = np.mean(changes > 0) >= _SURE and len(changes) >= _FEWEST_FOR_A_SHAPE
        shape = f"{ends[1]} > {ends[0]}" if sure else "unclear"
    return Profile(changes, num_others, ends, shape)


def _spanning(points: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Rows that stand for all: one at random from each cell of a k-d tree, in the tree's order."""

    def leaves(rows: np.ndarray, count: int) -> list[int]:
        if count == 1:
            return [rows.min()]
        cell = points[order[rows]]
        ranked = rows[np.argsort(cell[:, cell.var(0).argmax()], kind="stable")]
        first, second = np.split(ranked, [len(rows) * (count // 2) // count])
        return leaves(first, count // 2) + leaves(second, count - count // 2)

    if len(order) <= _SHARED_ROWS or points.shape[1] == 0:
        return order[:_SHARED_ROWS]
    return order[leaves(np.arange(min(len(order), 100 * _SHARED_ROWS)), _SHARED_ROWS)]
