"""A curve of its own for each variable in the kernel, which adds B B' to K. In NumPy or JAX.

The correlation is a product over columns, so one more curve in it lets all the others vary with
that column. That can cost more evidence than a faint curve has, and it takes a higher rank.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import lax
from numpy.polynomial.chebyshev import cheb2poly

# Places and the degree. Many rows can tell fine bends apart, but beside neighbours they cost much.
COARSE, FINE = (8, 5), (16, 7)
_SQUEEZE = 1.75  # standard deviations


class Bends(NamedTuple):
    """B holds 2 T_k(u) / k for Chebyshev's polynomials, where u is a column squeezed by tanh."""

    columns: Any  # of X
    scales: Any  # of B's columns, and 0 in a place that no variable takes
    degree: int  # the highest k. The least is 2, as the trend has the line

    @classmethod
    def of(cls, curved: Any, variable: Any, scale: Any, places: int, degree: int) -> "Bends":
        """On the first column of each curved variable, while places last."""
        order = np.arange(len(curved))
        first = curved & ((variable != variable[order - 1]) | (order == 0))
        columns = (order + len(order) * ~first).argsort()[:places]
        return cls(columns, scale * first[columns][np.tile(order[:places], degree - 1)], degree)

    @property
    def width(self) -> int:
        return len(self.scales)

    def __call__(self, X: Any, xp: Any = np) -> Any:
        """B at these rows."""
        return self.unscaled(X, xp) * self.scales

    def unscaled(self, X: Any, xp: Any) -> Any:
        apart: Any = np.asarray if xp is np else lax.optimization_barrier  # or XLA repeats work
        u = apart(xp.tile(apart(xp.tanh(X[:, self.columns] / _SQUEEZE)), self.degree - 1))
        powers = np.zeros((self.degree + 1, self.degree - 1), X.dtype)
        for k in range(2, self.degree + 1):
            powers[: k + 1, k - 2] = cheb2poly([0] * k + [2 / k])
        total = 0.0
        for coefficients in np.repeat(powers[::-1], len(self.columns), axis=1):
            total = total * u + coefficients
        return total
