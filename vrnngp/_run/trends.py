"""The part of a draw's mean that its coefficients give outright, beside the fixed columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

import numpy as np

from vrnngp._data.outcomes.draws import stacked
from vrnngp._data.outcomes.mixture import Draw
from vrnngp._model.base import Model
from vrnngp._model.default import DefaultModel
from vrnngp._model.parameters import Values
from vrnngp._model.terms.basis import Basis, Products
from vrnngp._model.terms.index import ONE, ZERO
from vrnngp._model.terms.prior import blurred

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_CELLS = 2**21  # of the columns that are held at once


class Fitted(Protocol):
    """What a trend asks of a posterior."""

    @property
    def model(self) -> Model: ...

    @property
    def fixed(self) -> np.ndarray: ...


class Loose(NamedTuple):
    """Columns of one draw's mean whose coefficients are N(0, sigma2), and may be integrated out."""

    columns: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of X and the fixed columns
    coefficients: np.ndarray


@dataclass(frozen=True)
class Lines:
    """X beta. X holds the encoded ``columns``, among which are the active ones."""

    linear = True  # in the draws' coefficients

    def function(self, chosen: Sequence[Draw], columns: np.ndarray) -> Callable:
        """From X to an array of shape (draws, rows)."""
        return lambda X: stacked(chosen, "beta")[:, columns] @ X.T

    def loose(self, posterior: Fitted, draw: Draw, columns: np.ndarray) -> Loose:
        return Loose(lambda X, fixed: X[:, :0], np.zeros(0))

    def completed(self, posterior: Fitted, draw: Draw, seed: tuple[int, int]) -> Draw:
        """With any coefficients that the sampler had integrated out."""
        return draw


class Sums:
    """The sum of each draw's terms. A column that many draws have is made once."""

    def __init__(self, basis: Basis, chosen: Sequence[Draw], columns: np.ndarray) -> None:
        from scipy.sparse import csr_array

        terms, sizes, values = (stacked(chosen, k) for k in ("terms", "sizes", "coefficients"))
        on = sizes > 0
        distinct, which = np.unique(terms[on], return_inverse=True)
        parts = basis.makeup.parts(distinct)
        exists = (parts.left != ZERO) & (parts.right != ZERO)
        scale = exists * blurred(basis.blur, parts)[:, None]
        self.variances = basis.variances[parts.kind[which], sizes[on]] * scale[which]
        term, place = np.nonzero(self.variances)
        used, column = np.unique(which[term] * exists.shape[1] + place, return_inverse=True)
        entries = values[on][term, place].astype(float), (np.nonzero(on)[0][term], column)
        self.matrix = csr_array(entries, shape=(len(chosen), len(used)))
        self._basis, self._columns = basis, columns
        self._features = np.stack([parts.left.ravel()[used], parts.right.ravel()[used]])
        self.ends = parts.ends[:, used // exists.shape[1]]  # each feature's variable
        self.products = Products(basis, self._features[0], self._features[1], columns)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        return np.hstack([self.matrix @ self.products(block) for block in self.blocks(X)])

    @cached_property
    def by_column(self) -> "csc_array":
        return self.matrix.tocsc()

    def factors(self, which: np.ndarray | slice = slice(None)) -> list[Products]:
        """Each of the two features of some columns, alone."""
        return [alone(self._basis, own[which], self._columns) for own in self._features]

    def blocks(self, X: np.ndarray) -> list[np.ndarray]:
        return np.array_split(X, 1 + len(X) * self.matrix.shape[1] // _CELLS)


@dataclass(frozen=True)
class Terms(Lines):
    basis: Basis

    def function(self, chosen: Sequence[Draw], columns: np.ndarray) -> Callable:
        return Sums(self.basis, chosen, columns)

    def loose(self, posterior: Fitted, draw: Draw, columns: np.ndarray) -> Loose:
        """The whole trend."""
        on = np.flatnonzero(draw["sizes"])
        on = on[np.argsort(draw["terms"][on])]  # the order of the columns
        own = {name: draw[name][on] for name in ("terms", "sizes", "coefficients")}
        sums = Sums(self.basis, [own], columns)
        model, values = posterior.model, cast(Values, draw)
        assert isinstance(model, DefaultModel)
        of_terms = model.term_scale(values) * sums.variances[sums.variances > 0]
        precision = model.fixed_precision(posterior.fixed.shape[1], values, np).clip(1e-6)
        sds = np.sqrt(np.append(of_terms, 1 / precision))

        def B(X: np.ndarray, fixed: np.ndarray) -> np.ndarray:
            absent = np.zeros((len(X), len(precision) - 1 - fixed.shape[1]))
            return np.column_stack([sums.products(X).T, np.ones(len(X)), fixed, absent]) * sds

        return Loose(B, np.append(sums.matrix.toarray(), fixed_coefficients([draw])) / sds)


def alone(basis: Basis, features: np.ndarray, columns: np.ndarray) -> Products:
    return Products(basis, features, np.full_like(features, ONE), columns)


def fixed_coefficients(chosen: Sequence[Draw]) -> np.ndarray:
    """Of the intercept, the adjusters and the groups in the trend, shape (draws, count)."""
    names = "intercept", "adjust_beta", "group_effects"
    return np.column_stack([stacked(chosen, name, ()) for name in names])


def of_fixed(coefficients: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Shape (draws, rows). If ``fixed`` ends with the adjusters, groups' effects are left out."""
    return coefficients[:, :1] + coefficients[:, 1 : 1 + fixed.shape[1]] @ fixed.T
