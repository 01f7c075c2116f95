"""The part of a draw's mean that its coefficients give outright, beside the fixed columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vrnngp._data.outcomes.mixture import Draw
from vrnngp._model.terms.basis import Basis, Products

_CELLS = 2**21  # of the columns that are held at once


@dataclass(frozen=True)
class Lines:
    """X beta. X holds the encoded columns: all of them, or ``columns`` with the active ones."""

    def function(self, draw: Draw, columns: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda X: X @ draw["beta"][columns]

    def means(self, chosen: Sequence[Draw], X: np.ndarray) -> np.ndarray:
        """Shape (draws, rows)."""
        return np.array([self.function(draw, np.arange(X.shape[1]))(X) for draw in chosen])

    def loose(self, posterior: Any, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """What a row that is left out must not tell of: columns at the fitted rows whose
        coefficients are N(0, sigma2), and the part of the draw's mean that lies in them.
        """
        return posterior.table.X[:, :0], np.zeros(len(posterior.table.y))

    def completed(self, posterior: Any, draw: Draw, seed: tuple[int, int]) -> Draw:
        """With any coefficients that the sampler had integrated out."""
        return draw


@dataclass(frozen=True)
class Terms(Lines):
    basis: Basis

    def function(self, draw: Draw, columns: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        left, right, used = self._used(draw["terms"], draw["sizes"])
        products = Products(self.basis, left, right, columns)
        return lambda X: draw["coefficients"][used > 0] @ products(X)

    def means(self, chosen: Sequence[Draw], X: np.ndarray) -> np.ndarray:
        """A column that many draws have is made once."""
        from scipy.sparse import csr_array

        terms, sizes, values = (
            np.array([d[k] for d in chosen]) for k in ("terms", "sizes", "coefficients")
        )
        on, count = sizes > 0, self.basis.num_features
        left, right, used = self._used(terms[on], sizes[on])
        distinct, which = np.unique(left.astype(np.int64) * count + right, return_inverse=True)
        places = np.nonzero(on)[0][np.nonzero(used)[0]], which
        matrix = csr_array((values[on][used > 0], places), shape=(len(chosen), len(distinct)))
        products = Products(self.basis, *np.divmod(distinct, count), np.arange(X.shape[1]))
        blocks = np.array_split(X, 1 + len(X) * len(distinct) // _CELLS)
        return np.hstack([matrix @ products(block) for block in blocks])

    def loose(self, posterior: Any, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """The whole trend."""
        X, fixed = posterior.table.X, posterior.fixed
        left, right, used = self._used(draw["terms"], draw["sizes"])
        B = Products(self.basis, left, right, np.arange(X.shape[1]))(X)
        precision = posterior.model.fixed_precision(fixed.shape[1], draw, np).clip(1e-6)
        variances = np.append(posterior.model.term_scale(draw) * used[used > 0], 1 / precision)
        columns = np.vstack([B, np.ones(len(X)), fixed.T]).T * np.sqrt(variances)
        return columns, draw["coefficients"][used > 0] @ B + of_fixed(draw, fixed)

    def _used(self, terms: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The features of the columns that are on, and all columns' prior variances."""
        parts = self.basis.makeup.parts(terms)
        variances = self.basis.variances[parts.kind, sizes] * (
            parts.left * parts.right.astype(bool) > 0
        )
        return parts.left[variances > 0], parts.right[variances > 0], variances


def of_fixed(draw: Draw, fixed: np.ndarray) -> np.ndarray:
    """With the intercept. If ``fixed`` ends with the adjusters, groups' effects are left out."""
    coefficients = np.append(draw["adjust_beta"], draw.get("group_effects", []))
    return draw["intercept"] + fixed @ coefficients[: fixed.shape[1]]
