"""The terms of one table, and their columns at any rows. In NumPy."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vrnngp._model.terms.curves import Curves, Grid
from vrnngp._model.terms.index import FIRST_COLUMN, ONE, WIDTH, ZERO, TermIndex
from vrnngp._model.terms.makers import BOUNDED_LINE, MAKERS, Features

_MOST_ROWS = 20_000  # that shape the curves, beside each variable's least and greatest


class Basis(NamedTuple):
    makeup: TermIndex
    curves: Curves
    column_variable: np.ndarray
    variances: np.ndarray  # (kinds, sizes, WIDTH): of the coefficients, over the noise's
    blur: np.ndarray  # (variables,): a further factor, which `prior` explains

    @classmethod
    def of(
        cls,
        X: np.ndarray,
        column_variable: np.ndarray,
        is_number: np.ndarray,
        most_curves: np.ndarray,
        variances: np.ndarray,
        waves: Sequence[Sequence[int]],
    ) -> Self:
        """A number's first column is its value, and any second one marks its gaps.

        ``waves`` counts the further columns of each of a variable's cycles.
        """
        starts = np.flatnonzero(np.diff(column_variable, prepend=-1))
        values = X[:: -(-len(X) // _MOST_ROWS), starts]
        if len(values) < len(X):
            values = np.vstack([values, X.min(0)[starts], X.max(0)[starts]])
        curves = make_curves(values.T)
        curves.tables[:, :BOUNDED_LINE][np.arange(BOUNDED_LINE) >= most_curves[:, None]] = 0
        columns = np.split(FIRST_COLUMN + np.arange(X.shape[1]), starts[1:])
        tables = FIRST_COLUMN + X.shape[1] + np.arange(len(starts) * curves.num_tables)
        tables = tables.reshape(len(starts), -1) * curves.tables.any(-1)
        own, factors, ends = [], [], np.cumsum([maker.num_tables for maker in MAKERS])
        for j, number in enumerate(is_number):
            plain, *cycles = np.split(columns[j], -np.cumsum(waves[j][::-1], dtype=int)[::-1])
            made = zip(MAKERS, np.split(tables[j], ends[:-1]), strict=True)
            terms = [
                t for maker, its in made for t in maker.terms(Features(number, plain, cycles, its))
            ]
            own += [(place > 0, j, kind, _filled(f)) for place, (kind, f) in enumerate(terms)]
            shapes = cycles[0] if cycles else tables[j] if number else plain
            factors.append(
                _filled(np.append(tables[j, BOUNDED_LINE], shapes[:3]) if number else shapes)
            )
        _, variable, kind, features = zip(*sorted(own, key=lambda term: term[0]), strict=True)
        is_category = ~is_number & (np.bincount(column_variable) > 1)
        arrays = features, variable, kind, factors, is_category
        index = TermIndex(*(np.array(array, np.int32) for array in arrays))
        return cls(index, curves, np.asarray(column_variable), variances, np.ones(len(starts)))

    @property
    def num_features(self) -> int:
        return FIRST_COLUMN + len(self.column_variable) + self.curves.tables[..., 0].size


class Products:
    """Products of features, made ready to be taken at rows that hold the encoded ``columns``."""

    def __init__(
        self, basis: Basis, left: np.ndarray, right: np.ndarray, columns: np.ndarray
    ) -> None:
        features, which = np.unique(np.r_[ZERO, ONE, left, right], return_inverse=True)
        self._left, self._right = np.split(which[FIRST_COLUMN:], 2)
        count, features = len(basis.column_variable), features[FIRST_COLUMN:] - FIRST_COLUMN
        self._plain = columns.searchsorted(features[features < count])
        self._curves, self._tables = basis.curves, features[features >= count] - count
        self._variables = np.unique(self._tables // basis.curves.num_tables)
        self._values = columns.searchsorted(basis.column_variable.searchsorted(self._variables))

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Shape (products, rows)."""
        curves = self._curves.read(self._variables, X.T[self._values], self._tables)
        features = np.vstack([np.zeros(len(X)), np.ones(len(X)), X.T[self._plain], curves])
        return features[self._left] * features[self._right]


def all_features(basis: Basis, X: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Every feature in single precision, padded with zeros to this (features, rows)."""
    every, size = np.arange(basis.num_features), max(1, 2**19 // basis.num_features)
    products = Products(basis, every, np.full_like(every, ONE), np.arange(X.shape[1]))
    features = np.zeros(shape, np.float32)
    for low in range(0, len(X), size):
        features[: len(every), low : min(low + size, len(X))] = products(X[low : low + size])
    return features


def make_curves(values: np.ndarray) -> Curves:
    """All the makers' tables, from standardised values of shape (variables, rows)."""

    def make(grid: Grid) -> np.ndarray:
        known = np.stack([np.ones_like(grid.knots), grid.knots], 1)
        for maker in MAKERS:
            known = np.concatenate([known, maker.tables(grid, known)], 1)
        return known[:, 2:]

    return Curves.of(
        values, make, np.array([m.goes_on for m in MAKERS for _ in range(m.num_tables)])
    )


def _filled(features: np.ndarray) -> list[int]:
    return [*features.tolist(), *[ZERO] * WIDTH][:WIDTH]
