"""The trend of a default fit of format 3, in which each curved variable has a bend of its own.

A bend's columns are 2 T_k(tanh(x / 1.75)) / k for Chebyshev's polynomials from k = 2, and their
coefficients are N(0, sigma2 (1 - gamma) bend^2). That sampler integrated them out, so they are
drawn here when a draw is first used.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from vrnngp._data.outcomes.mixture import Draw
from vrnngp._run.posterior import Posterior
from vrnngp._run.trends import Fitted, Lines, Loose


@dataclass(frozen=True)
class BentLines(Lines):
    places: int  # the first so many curved variables have a bend, in their first column
    degree: int

    def function(self, chosen: Sequence[Draw], columns: np.ndarray) -> Callable:
        lines = super().function(chosen, columns)
        return lambda X: lines(X) + [self._columns(d, X, columns) @ d["of_bends"] for d in chosen]

    def loose(self, posterior: Fitted, draw: Draw, columns: np.ndarray) -> Loose:
        return Loose(lambda X, fixed: self._columns(draw, X, columns), draw["of_bends"])

    def completed(self, posterior: Fitted, draw: Draw, seed: tuple[int, int]) -> Draw:
        assert isinstance(posterior, Posterior)
        curved = np.flatnonzero(draw["curved"])[: self.places]
        draw = draw | {
            "bent_columns": posterior.table.encoding.column_variable.searchsorted(curved)
        }
        draw["of_bends"] = np.zeros(len(curved) * (self.degree - 1))
        X, residual = posterior.table.X, posterior.residuals([draw])[0]
        B = self._columns(draw, X, np.arange(X.shape[1]))
        solved = posterior.solve(draw, B)[0]
        root = np.linalg.cholesky(np.linalg.inv(B.T @ solved + np.eye(B.shape[1])))
        noise = np.sqrt(draw["sigma2"]) * np.random.default_rng(seed).standard_normal(len(root))
        return draw | {"of_bends": root @ (residual @ solved @ root + noise)}

    def _columns(self, draw: Draw, X: np.ndarray, columns: np.ndarray) -> np.ndarray:
        X = X[:, columns.searchsorted(draw["bent_columns"])]
        B = chebvander(np.tanh(X / 1.75), self.degree)[..., 2:] * 2 / np.arange(2, self.degree + 1)
        return draw["bend"] * np.sqrt(1 - draw["gamma"]) * B.reshape(len(X), -1)
