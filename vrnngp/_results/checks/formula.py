"""The check that the target was measured, and not computed from a few of the columns.

Such columns are selected with certainty and tell nothing, and they crowd out the true drivers.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._results.checks.evidence import Check, Evidence
from vrnngp._support.messages import listing

_EXACT = 0.025  # a typical error, as a share of the target's typical deviation
_FEW, _MOST_SUSPECTS, _MOST_DIVISIONS, _MOST_ROWS = 3, 8, 3, 5000
_FEWEST_SPARE = 20  # rows beyond those that a formula's own numbers use up
_FEWEST_VALUES = 10
_ALONE = {"weighted sum": "linear function", "product of powers": "power"}


class Formula(NamedTuple):
    error: float
    columns: tuple[Name, ...]
    kind: str
    within: str = ""


def exact_function(evidence: Evidence) -> Check | None:
    """The least error that a few likely columns leave: in a sum, a product or the model's curve."""
    if evidence.outcome.measurements is None or len(np.unique(evidence.table.y)) < _FEWEST_VALUES:
        return None
    likely = evidence.suspects[evidence.suspects > 0.5].nlargest(_MOST_SUSPECTS).index.tolist()
    found = [*_formulas(evidence, likely), *_curve(evidence, likely)]
    if not (exact := [formula for formula in found if formula.error < _EXACT]):
        return Check("formula", min((formula.error for formula in found), default=1.0))
    best = min(exact, key=lambda f: (f.kind == "function", len(f.columns), bool(f.within), f.error))
    return Check(
        "formula",
        best.error,
        f"The target is almost exactly a {best.kind} of {listing(best.columns)}{best.within}: "
        f"errors are {best.error:.1%} of its spread. If it was computed from them, or one of them "
        "from it, that hides the real drivers: leave those columns out. In a noiseless "
        "simulation, it does no harm.",
    )


def _curve(evidence: Evidence, likely: list[Name]) -> Iterator[Formula]:
    selected = tuple(evidence.probabilities.index[evidence.probabilities > 0.5])
    if len(selected) <= _FEW and likely and len(evidence.mean.T) > _FEWEST_SPARE:
        errors, mean = evidence.errors.mean(0), evidence.mean.mean(0)
        yield Formula(_relative(errors, mean + errors), selected, "function")


def _formulas(evidence: Evidence, likely: list[Name]) -> Iterator[Formula]:
    """Over the whole table, and with a constant for each lot."""
    table, encoding = evidence.table, evidence.table.encoding
    values = {}
    for name in likely:
        variable = encoding.variables[position := encoding.names.index(name)]
        if variable.levels is None:
            block = table.block(position)
            values[name] = np.where(variable.gaps(block), np.nan, variable.decode(block))
    if not values:
        return
    y = np.where(evidence.regular & evidence.exact, evidence.outcome.observed, np.nan)
    plain = np.column_stack([y, *values.values()])[:_MOST_ROWS]
    logs = np.log(np.where(plain > 0, plain, np.nan))
    for codes, within in _divisions(evidence):
        for kind, matrix in (("weighted sum", plain), ("product of powers", logs)):
            for size in range(1, _FEW + 1):
                for chosen in combinations(range(len(values)), size):
                    part = matrix[:, [0, *np.add(chosen, 1)]]
                    names = tuple(list(values)[j] for j in chosen)
                    error = _left_over(part, codes[:_MOST_ROWS])
                    yield Formula(error, names, kind if size > 1 else _ALONE[kind], within)


def _divisions(evidence: Evidence) -> Iterator[tuple[np.ndarray, str]]:
    table = evidence.table
    yield np.zeros(len(table.y), int), ""
    for codes in () if table.group is None else table.group.T:
        yield codes, " within each group"
    for cluster in evidence.clusters[:_MOST_DIVISIONS]:
        yield cluster.codes, f" among rows that share {listing(cluster.columns, 2)}"


def _left_over(matrix: np.ndarray, codes: np.ndarray) -> float:
    """Of the first column by a line in the others, within the groups where it varies."""
    known = np.isfinite(matrix).all(1)
    if known.mean() < 0.5:
        return 1.0
    matrix, codes = matrix[known], codes[known]
    sizes = np.bincount(codes).clip(1)
    matrix = matrix - np.column_stack([np.bincount(codes, c) / sizes for c in matrix.T])[codes]
    varies = np.bincount(codes, matrix[:, 0] ** 2) > 1e-20 * (matrix[:, 0] ** 2).sum()
    matrix = matrix[varies[codes]]
    if len(matrix) - varies.sum() - matrix.shape[1] < _FEWEST_SPARE:
        return 1.0
    y, X = matrix[:, 0], matrix[:, 1:] / np.maximum(np.abs(matrix[:, 1:]).max(0), 1e-300)
    return _relative(y - X @ np.linalg.lstsq(X, y)[0], y)


def _relative(errors: np.ndarray, y: np.ndarray) -> float:
    """By medians, so that a few slips hide no formula, and a few huge values make none."""
    spread = np.median(np.abs(y - np.median(y)))
    return float(np.median(np.abs(errors)) / spread) if spread > 0 else 1.0
