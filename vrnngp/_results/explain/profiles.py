"""Each column's effect as one number with an interval, and its shape in a word or two.

The effect is a contrast: the change in the mean response between two values of the column, while
the others keep each row's own, averaged over the rows.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vrnngp._data.columns.variables import Variable
from vrnngp._results.explain.functions import BATCHES, Functions, summarize

_EFFECT_ROWS, _CURVE_ROWS = 48, 6  # that all paths share
_FURTHER_ROWS = 480, 10_240  # the fewest and the most that take turns for an effect
_QUANTILES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])  # at which a shape is judged
_MOST_LEVELS = 12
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


def profiles(
    functions: Functions, probabilities: np.ndarray, steps: Mapping[int, float]
) -> dict[int, Profile]:
    """Of each variable that some path holds, by the sampler's number.

    ``steps`` has the share of the values below the step, for each variable whose effect is one.
    """
    table, encoding, found = functions.table, functions.table.encoding, {}
    further = int(np.clip(len(table.y), *_FURTHER_ROWS))
    points = 2 * (_EFFECT_ROWS + further // BATCHES + len(_QUANTILES) * _CURVE_ROWS)
    points *= max(probabilities.sum(), 1)

    def changes(position: int, values: np.ndarray, rows: int, further: int) -> np.ndarray:
        settings = np.full((len(values), len(encoding.column_input)), np.nan)
        settings[:, encoding.columns_of(position)] = encoding.variables[position].encode(values)
        return functions.changes(settings, rows, further, points)

    for j in np.flatnonzero(functions.presence).tolist():
        position = encoding.candidates[j]
        variable = encoding.variables[position]
        values, grid = _probes(variable, table.block(position), steps.get(j, 0.5))
        compared = changes(position, values, _EFFECT_ROWS, further)
        if not (holds := compared.any(1)).any():
            continue
        low, high = (0, 1) if len(grid) else np.argsort(compared.mean(0))[[0, -1]]
        effects, ends = compared[holds, high] - compared[holds, low], tuple(values[[low, high]])
        if variable.cyclic:
            shape = "cyclic"
        elif j in steps and np.mean(effects * effects.mean() > 0) >= _SURE:
            shape = f"{'rising' if effects.mean() > 0 else 'falling'}, in a step"
        elif len(grid):
            curves = changes(position, grid, _CURVE_ROWS, _CURVE_ROWS * BATCHES)
            shape = beside(shape_of(grid, curves[holds]), effects)
        else:
            sure = np.mean(effects > 0) >= _SURE and len(effects) >= _FEWEST_FOR_A_SHAPE
            shape = f"{ends[1]} > {ends[0]}" if sure else "unclear"
        found[j] = Profile(effects, int((~holds).sum()), ends, shape)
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


def _probes(variable: Variable, block: np.ndarray, middle: float) -> tuple[np.ndarray, np.ndarray]:
    """The values to compare, and for a number those at which its shape is judged.

    A number's ends are the medians of the values below and above the quantile ``middle``. Where
    they are equal, as for a rare yes, quantiles further out take their place.
    """
    values = variable.decode(block)
    if variable.levels is not None:
        levels, counts = np.unique(values, return_counts=True)
        return levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]], values[:0]
    values = values[~variable.gaps(block)]
    if variable.cyclic:  # whose effect is from its trough to its peak
        hours = np.quantile(values, (np.arange(24) + 0.5) / 24, method="nearest")
        return np.unique(hours), values[:0]
    if len(distinct := np.unique(values)) <= 2:
        return distinct[[0, -1]], distinct[[0, -1]]
    sides = np.array([0.5, -0.5] if abs(middle - 0.5) <= _CENTRAL else [middle, middle - 1])
    pairs = (np.quantile(values, [0, 1] + sides * tail) for tail in (0.5, 0.2, 0.05, 0))
    ends = next(pair for pair in pairs if pair[0] < pair[1])
    grid = np.unique(np.quantile(values, _QUANTILES, method="nearest"))
    return ends, grid if len(grid) > 1 else ends
