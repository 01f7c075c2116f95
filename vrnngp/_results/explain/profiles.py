"""Each column's effect as one number with an interval, and its shape in a word or two.

The effect is a contrast: the change in the mean response between two values of the column, while
the others keep each row's own, averaged over the rows. All rows in all paths would be too slow for
a printed fit. So its mean comes from slices of the rows that take turns among the paths, and its
spread about that mean from a few rows that every path shares.
"""

from typing import NamedTuple

import numpy as np

from vrnngp._data.columns.variables import Variable
from vrnngp._data.table import Table
from vrnngp._results.explain.functions import Function, Functions
from vrnngp._results.explain.paths import columns_of
from vrnngp._support.threads import one_blas_thread

_SHARED_ROWS, _CURVE_ROWS = 48, 6
_SLICE_ROWS, _SLICES = (24, 512), 40  # the fewest and most rows of one; how many hold a long table
_QUANTILES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])  # at which a shape is judged
_MOST_LEVELS = 12
_FEWEST_PATHS = 5  # that hold the column, to average over further rows
_SURE = 0.9  # the share of those in which a rise or a fall must show
_FEWEST_FOR_A_SHAPE = 20  # fewer paths often agree by chance
_SLIGHT = 0.1  # of a curve's whole height: a turn this small is none
_LEVELLED = 0.25  # one half's slope over the other's


class Profile(NamedTuple):
    changes: np.ndarray  # in each path, and 0 in those that leave the column out
    ends: tuple  # the values or levels between which they are taken
    shape: str


class _Probe(NamedTuple):
    """The values that one variable is set to: first those of its effect, then its curve's."""

    variable: Variable
    values: np.ndarray
    num_compared: int


def profiles(functions: Functions, probabilities: np.ndarray) -> dict[int, Profile]:
    """Of each variable that some path holds, by the sampler's number."""
    table = functions.posterior.table
    rows, owner = table.as_rows(), table.encoding.column_variable
    likely = np.flatnonzero(probabilities[owner] > 0.5)
    shared = rows.take(_spanning(np.hstack([table.X[:, likely], table.adjust]), table.order))
    probes: dict[int, _Probe] = {}
    found: dict[int, dict[int, tuple[np.ndarray, ...]]] = {}
    count, size = 0, np.clip(len(table.y) // _SLICES, *_SLICE_ROWS)
    with one_blas_thread():
        for count, function in enumerate(functions.sample(), 1):
            turn = table.order.take(count * size + np.arange(size), mode="wrap")
            columns = function.columns
            points = [columns_of(part, columns) for part in (shared, rows.take(turn))]
            for j in function.variables.tolist():
                if j not in probes:
                    probes[j] = _probe(table, j)
                own = np.isin(columns, np.flatnonzero(owner == j))
                found.setdefault(j, {})[count - 1] = _responses(function, probes[j], own, *points)
    return {j: _profile(probes[j], by_path, count) for j, by_path in found.items()}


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


def _probe(table: Table, number: int) -> _Probe:
    """Where the quartiles are equal, as for a rare yes, quantiles further out take their place."""
    position = table.encoding.candidates[number]
    variable, block = table.encoding.variables[position], table.block(position)
    values = variable.decode(block)
    if variable.levels is not None:
        levels, counts = np.unique(values, return_counts=True)
        levels = levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
        return _Probe(variable, levels, len(levels))
    values = values[~variable.gaps(block)]
    if variable.cyclic:  # whose effect is from its trough to its peak
        grid = np.unique(np.quantile(values, (np.arange(24) + 0.5) / 24, method="nearest"))
        return _Probe(variable, grid, len(grid))
    if len(distinct := np.unique(values)) <= 2:
        return _Probe(variable, distinct[[0, -1, 0, -1]], 2)
    pairs = (np.quantile(values, [tail, 1 - tail]) for tail in (0.25, 0.1, 0.025, 0))
    ends = next(pair for pair in pairs if pair[0] < pair[1])
    grid = np.unique(np.quantile(values, _QUANTILES, method="nearest"))
    return _Probe(variable, np.append(ends, grid if len(grid) > 1 else ends), 2)


def _responses(
    function: Function, probe: _Probe, own: np.ndarray, shared: np.ndarray, turn: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The mean over the shared rows and over the slice at each compared value, and the curve."""
    compared, grid = np.split(probe.variable.encode(probe.values), [probe.num_compared])
    few = shared[:: max(len(shared) // _CURVE_ROWS, 1)]
    blocks = []
    for points, values in ((shared, compared), (turn, compared), (few, grid)):
        blocks.append(np.tile(points, (len(values), 1, 1)))
        blocks[-1][..., own] = values[:, None]
    responses = function(np.vstack([block.reshape(-1, len(own)) for block in blocks]))
    parts = np.split(responses, np.cumsum([block[..., 0].size for block in blocks])[:-1])
    return tuple(p.reshape(b.shape[:2]).mean(1) for p, b in zip(parts, blocks, strict=True))


def _profile(probe: _Probe, by_path: dict[int, tuple[np.ndarray, ...]], count: int) -> Profile:
    shared, sliced, curves = map(np.array, zip(*by_path.values(), strict=True))
    if len(shared) >= _FEWEST_PATHS:
        shared = shared + (sliced - shared).mean(0)
    if probe.variable.cyclic:
        low, high, shape = shared.mean(0).argmin(), shared.mean(0).argmax(), "cyclic"
    elif probe.variable.levels is None:
        low, high, shape = 0, 1, shape_of(probe.values[2:], curves)
    else:
        low, high = np.argsort(shared.mean(0))[[0, -1]]
        agreed = np.mean(shared[:, high] > shared[:, low]) >= _SURE
        sure = agreed and len(shared) >= _FEWEST_FOR_A_SHAPE
        shape = f"{probe.values[high]} > {probe.values[low]}" if sure else "unclear"
    changes = np.zeros(count)
    changes[list(by_path)] = shared[:, high] - shared[:, low]
    return Profile(changes, tuple(probe.values[[low, high]]), shape)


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
