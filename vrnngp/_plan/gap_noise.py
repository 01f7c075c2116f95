"""How much noise its gaps add to each fitted row.

A row that lacks a driver is fitted at a filled value, so its response is off by what the true
value would have changed. Gaps in inert columns add nothing. A quick regression tells the two
apart, and says how much each row's response varies over its completions. That only sets the rows'
proportions: the size of this noise is a parameter, and a filled row still counts in full if the
draws find it small.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vrnngp._data.completion import stratified
from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table

_MOST_ROWS, _MOST_FEATURES, _MOST_TERMS, _MOST_GAPPY = 1500, 600, 40, 40
_TRIED = 300  # products that are judged beside the terms so far, in each step
_WAVES = 5  # cosines of a column's rank
_COMPLETIONS, _CHUNK_CELLS = 24, 2**22
_LEAST = 0.25  # of the regression's noise variance: the least that matters


class _Regression(NamedTuple):
    """A sum of products of two features. A feature is a column and a wave; column -1 is 1."""

    terms: np.ndarray  # (terms, 2, 2)
    coefficients: np.ndarray
    noise: float  # the variance that it leaves in a usual row
    sorted_columns: np.ndarray

    def __call__(self, matrix: np.ndarray) -> np.ndarray:
        first, second = (_features(matrix, self.sorted_columns, self.terms[:, k]) for k in (0, 1))
        return first * second @ self.coefficients


def with_gap_noise(table: Table) -> Table:
    """The table as it is, unless some row lacks a value that matters."""
    if not any(variable.gappy for variable in table.encoding.inputs):
        return table
    rows, owner = table.as_rows(), table.encoding.column_input
    some, gappy = table.order[:_MOST_ROWS], np.flatnonzero(np.take(table.gaps.any(0), owner))
    regression = _regress(_matrix(rows.take(some)), table.y[some], gappy)
    columns = regression.terms[..., 0]
    cells = table.gaps & np.isin(np.arange(table.gaps.shape[1]), owner[columns[columns >= 0]])
    lacking, added = np.flatnonzero(cells.any(1)), np.zeros(len(table.y))
    size = max(_CHUNK_CELLS // (len(owner) + _MOST_TERMS), 1)
    for index in (lacking[low : low + size] for low in range(0, len(lacking), size)):
        made = table.completer.draw(rows.take(index), table.gaps[index], stratified(_COMPLETIONS))
        responses = [regression(_matrix(made.rows(k))) for k in range(_COMPLETIONS)]
        added[index] = np.var(responses, axis=0) / regression.noise
    if added.max() < _LEAST:
        return table
    # The regression is rough, so each row goes halfway to what is usual with such gaps.
    pattern = cells[lacking][:, cells.any(0)].astype(float)
    usual = pattern @ np.linalg.lstsq(pattern, added[lacking])[0].clip(_LEAST)
    added[lacking] = (added[lacking] + usual) / 2
    return replace(table, gap_noise=added)


def _matrix(rows: Rows) -> np.ndarray:
    return np.hstack([rows.X, rows.adjust])


def _ranks(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (known.searchsorted(values) + known.searchsorted(values, "right")) / (2 * len(known))


def _features(matrix: np.ndarray, sorted_columns: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Wave 0 is the column itself."""
    found = np.ones((len(matrix), len(which)), order="F")
    for column in np.unique(which[which[:, 0] >= 0, 0]):
        values, own = matrix[:, column], which[:, 0] == column
        waves = np.cos(np.pi * np.outer(_ranks(values, sorted_columns[:, column]), which[own, 1]))
        found[:, own] = np.where(which[own, 1] == 0, values[:, None], waves)
    return found


def _regress(matrix: np.ndarray, y: np.ndarray, gappy: np.ndarray) -> _Regression:
    """Forward selection as in MARS (Friedman 1991), with weights that discount far residuals."""
    n, ordered = len(y), np.sort(matrix, axis=0)
    y = ndtri(_ranks(y, np.sort(y)))  # in place of the warp, and against outliers
    which = _likeliest_features(matrix, ordered, y)
    features = _features(matrix, ordered, which)
    # A driver may show in nothing but a product, so columns with gaps need no term of their own.
    parents = [0, *np.flatnonzero(np.isin(which[:, 0], gappy) & (which[:, 1] == 0))[:_MOST_GAPPY]]
    pairs, weights, squares = [(0, 0)], np.ones(n), features**2
    while True:
        design = np.column_stack([features[:, a] * features[:, b] for a, b in pairs])
        coefficients = np.linalg.lstsq(design * weights[:, None], y * weights)[0]
        residual = y - design @ coefficients
        noise = max(np.quantile(residual**2, 0.68) * n / (n - len(pairs)), 1e-6 * y.var(), 1e-300)
        if len(pairs) >= min(_MOST_TERMS, n // 4):
            break
        weights = (1 + residual**2 / (9 * noise)) ** -0.5
        errors, basis = residual * weights, np.linalg.qr(design * weights[:, None])[0]
        errors -= basis @ (basis.T @ errors)
        factors = (features[:, parents] * weights[:, None]).T
        rough = ((factors * errors) @ features) ** 2 / (factors**2 @ squares + 1e-300)
        tried = np.unravel_index(np.argsort(-rough, None)[:_TRIED], rough.shape)
        gains = _gains(factors[tried[0]].T * features[:, tried[1]], basis, errors)
        gains -= 2 * np.log(np.where(tried[0] == 0, len(which), rough.size)) / n
        if not gains.max() > 0:
            break
        parent, child = (index[gains.argmax()] for index in tried)
        pairs.append((parents[parent], int(child)))
        parents = list(dict.fromkeys([*parents, int(child)]))
    return _Regression(which[np.array(pairs)], coefficients, float(noise), ordered)


def _likeliest_features(matrix: np.ndarray, ordered: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The constant first. On a wide table, those of the columns that say most by themselves."""
    every = np.argwhere(np.ones((matrix.shape[1], 1 + _WAVES), bool))
    if len(every) > _MOST_FEATURES:
        constant = np.full((len(y), 1), len(y) ** -0.5)
        each = np.split(every, matrix.shape[1])
        best = [_gains(_features(matrix, ordered, e), constant, y - y.mean()).max() for e in each]
        kept = np.argsort(best)[::-1][: _MOST_FEATURES // (1 + _WAVES)]
        every = np.concatenate([each[column] for column in kept])
    return np.vstack([[-1, 0], every])


def _gains(candidates: np.ndarray, basis: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The share of the errors' sum of squares that each would explain beside the basis."""
    whole = (candidates**2).sum(0)
    left = whole - ((basis.T @ candidates) ** 2).sum(0)
    gains = (errors @ candidates) ** 2 / np.maximum(left * (errors @ errors), 1e-300)
    return np.where(left > 1e-6 * whole, gains, 0)
