"""Draw what a row's gaps may have held, given its other columns. The target plays no part.

Numbers follow a Gaussian copula, so a drawn value is one that the fitted column has, whatever its
distribution. A category is drawn by its levels' probabilities, which are linear in the row's known
columns, and an unseen level by their shares in the fitted rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Encoding, Rows
from vrnngp._data.imputation import MOST_ROWS, fit_imputer
from vrnngp._data.new_rows import GAP, KNOWN, UNUSABLE

_MOST_VALUES = 1000  # that stand for a column of numbers
_LEAST_SCORE = 3.0  # a false correlation makes intervals wrong, and a missed one only wide

# Standard normals of shape (cells, draws), from each cell's stream and its key. Cells that agree
# in both hold the same unknown.
Normals = Callable[[np.ndarray, np.ndarray], np.ndarray]


def independent(rng: np.random.Generator, count: int) -> Normals:
    """Different unknowns are independent."""

    def normals(streams: np.ndarray, keys: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(streams + 1j * keys, return_inverse=True)
        return rng.standard_normal((len(distinct), count))[which]

    return normals


def stratified(count: int, seed: int = 0) -> Normals:
    """One Latin hypercube for all rows, so that a row's draws do not depend on the other rows."""
    scores = ndtri((np.arange(count) + 0.5) / count)

    def normals(streams: np.ndarray, keys: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(streams, return_inverse=True)
        shuffled = [np.random.default_rng([seed, s]).permutation(scores) for s in distinct]
        return np.reshape(shuffled, (-1, count))[which]

    return normals


class _Pool(NamedTuple):
    """The encoded values that a gap can take: numbers in order, or levels from the commonest."""

    values: np.ndarray  # (values, the input's width)
    shares: np.ndarray | None  # of the levels

    def scores(self, block: np.ndarray) -> np.ndarray:
        """Normal scores of numbers, in the first column, and the coordinates of levels."""
        if self.shares is not None or not block.size:
            return block
        ranks = sum(self.values[:, 0].searchsorted(block[:, 0], side) for side in ("left", "right"))
        scores = np.zeros_like(block)
        scores[:, 0] = ndtri((ranks + 1) / (2 * len(self.values) + 2))
        return scores

    def probabilities(self, points: np.ndarray) -> np.ndarray:
        """The weights of the levels whose mean is each point, with none below 0."""
        middle = self.values.mean(0)
        weights = (points - middle) @ np.linalg.pinv(self.values - middle, 1e-6)
        weights = (weights + 1 / len(self.values)).clip(0)
        return weights / weights.sum(1, keepdims=True)


@dataclass(frozen=True)
class Completions:
    """Several completions of the same rows. Arrays have an entry for each unknown encoded cell."""

    encoding: Encoding
    given: Rows
    row: np.ndarray
    column: np.ndarray
    drawn: np.ndarray  # (cells, completions)
    typical: np.ndarray  # the median, or the commonest level
    fitted: np.ndarray  # whether it is a gap in an input that also had gaps in the fitted rows

    def rows(self, completion: int) -> Rows:
        return self.holding(self.drawn[:, completion])

    def holding(self, values: np.ndarray, where: np.ndarray | slice = slice(None)) -> Rows:
        """The given rows, with these values in some of the unknown cells."""
        matrix = np.hstack([self.given.X, self.given.adjust])
        matrix[self.row[where], self.column[where]] = values[where]
        X, adjust = self.encoding.split(matrix)
        return self.given._replace(X=X, adjust=adjust)


class Completer:
    """Learnt from the fitted rows: each input's encoded block, and where its gaps were."""

    def __init__(self, encoding: Encoding, blocks: Sequence[np.ndarray], gaps: np.ndarray) -> None:
        self._encoding = encoding
        # The rows of a part may all lack a column, and then have only its filled values.
        known = (b[~missing | missing.all()] for b, missing in zip(blocks, gaps.T, strict=True))
        self._pools = list(map(_pool, encoding.inputs, known))
        some = np.random.RandomState(0).permutation(len(gaps))[:MOST_ROWS]
        scores = np.ma.masked_invalid(
            self._scores(np.hstack([b[some] for b in blocks]), gaps[some])
        )
        sd = scores.std(0).filled(0)
        self._mean, self._sd = scores.mean(0).filled(0), np.where(sd > 1e-9, sd, 1)
        standard = (scores.filled(np.nan) - self._mean) / self._sd
        self._imputer = fit_imputer(standard, np.flatnonzero(sd > 1e-9), _LEAST_SCORE)

    def draw(self, rows: Rows, cells: np.ndarray, normals: Normals) -> Completions:
        """``cells`` has shape (rows, inputs), and says what each cell holds."""
        encoding, owner = self._encoding, self._encoding.column_input
        used = np.flatnonzero(cells.any(1))
        cells, matrix = cells[used], np.hstack([rows.X[used], rows.adjust[used]])
        means = (self._scores(matrix, cells != KNOWN) - self._mean) / self._sd
        row, column = np.nonzero(missing := np.isnan(means))
        self._imputer.fill(means)
        code = cells[row, owner[column]]
        keys = np.where(code >= UNUSABLE, -code.astype(int), row)
        scores = means[missing][:, None] + self._imputer.deviations(missing, normals(column, keys))

        drawn, typical = np.empty(scores.shape), np.empty(len(scores))
        for j in np.unique(owner[column]):
            pool, columns = self._pools[j], encoding.columns_of(j)
            own = np.flatnonzero(owner[column] == j).reshape(-1, pool.values.shape[1])
            first, last = own[:, 0], len(pool.values) - 1
            if pool.shares is None:
                picks = (ndtr(scores[first]) * len(pool.values)).astype(int)
                typical[own] = pool.values[last // 2]
            else:
                points = means[row[first], columns] * self._sd[columns] + self._mean[columns]
                unseen = code[first, None] >= UNUSABLE
                edges = np.where(unseen, pool.shares, pool.probabilities(points)).cumsum(1)
                uniform = ndtr(normals(np.full(len(own), len(owner) + j), keys[first]))
                picks = (uniform[..., None] > edges[:, None]).sum(-1)
                typical[own] = pool.values[0]
            drawn[own] = pool.values[picks.clip(max=last)].mT
        gappy = np.array([variable.gappy for variable in encoding.inputs])[owner[column]]
        return Completions(encoding, rows, used[row], column, drawn, typical, gappy & (code == GAP))

    def _scores(self, matrix: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        blocks = (matrix[:, self._encoding.columns_of(j)] for j in range(len(self._pools)))
        scores = np.hstack(list(map(_Pool.scores, self._pools, blocks)))
        return np.where(unknown[:, self._encoding.column_input], np.nan, scores)


def _pool(variable: Variable, known: np.ndarray) -> _Pool:
    if variable.width == 0:
        return _Pool(known[:0], None)
    if variable.levels is None:
        count = min(len(known), _MOST_VALUES)
        places = ((np.arange(count) + 0.5) * len(known) / count).astype(int)
        return _Pool(known[np.argsort(known[:, 0])[places]], None)
    levels, counts = np.unique(variable.decode(known), return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return _Pool(variable.encode(levels[order]), counts[order] / len(known))
