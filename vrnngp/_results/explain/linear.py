"""The draws whose mean response is the sum of their terms, up to units.

Means are then linear in the coefficients. So averages over draws and over rows are exact, and cost
no more than the draws plus the rows.
"""

from functools import cached_property
from typing import Self

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.outcomes import outcome_of
from vrnngp._data.outcomes.draws import Chosen, stacked
from vrnngp._run.posterior import Posterior
from vrnngp._run.trends import Sums, fixed_coefficients, of_fixed


class Linear:
    def __init__(self, posterior: Posterior, chosen: Chosen, others: Chosen) -> None:
        self._posterior, self._table, self.others = posterior, posterior.table, others
        self.share = len(chosen) / (len(chosen) + len(others))
        self._sums = Sums(posterior.basis, chosen, np.arange(self._table.X.shape[1]))
        self._fixed = fixed_coefficients(chosen)

    @classmethod
    def of(cls, posterior: Posterior) -> Self | None:
        """None with a process or a link. Its ``others`` are the draws that are warped."""
        every = posterior.thinned()
        own = stacked(every, "warp", 0.0) == 0
        is_sum = posterior.is_direct and posterior.form.trend.linear
        if is_sum and own.any() and outcome_of(posterior, every[own][:1]).linear:
            return cls(posterior, every[own], every[~own])
        return None

    def mean(self, rows: Rows) -> np.ndarray:
        """Over the draws, at rows that need no kriging."""
        sums, fixed = self._sums, self._posterior.terms.fixed(rows)
        usual = sums.matrix.sum(0) / len(self._fixed)
        terms = np.concatenate([usual @ sums.products(X) for X in sums.blocks(rows.X)])
        return self._decoded(terms + of_fixed(self._fixed.mean(0, keepdims=True), fixed)[0])

    def averages(self, settings: np.ndarray) -> np.ndarray:
        """Over the table's rows, shape (draws, settings).

        A column is the product of two features. If one of them is set, its mean is that value
        times the other's mean.
        """
        encoding, sums, (means, base) = self._table.encoding, self._sums, self._of_table
        X, adjust = encoding.split(settings)
        given = ~np.isnan(X.T[np.diff(encoding.column_variable, prepend=-1) > 0])
        moved = np.flatnonzero(given.any(1)[sums.ends].any(0))
        is_set, values = (
            given[sums.ends[:, moved]],
            [f(np.nan_to_num(X)) for f in sums.factors(moved)],
        )
        products = np.where(is_set, values, means[:2, moved, None]).prod(0)
        changes = np.where(is_set.any(0), products - means[2, moved, None], 0)
        terms = base[:, None] + sums.by_column[:, moved] @ changes
        adjust = np.where(np.isnan(adjust), self._table.adjust.mean(0), adjust)
        return self._decoded(terms + of_fixed(self._fixed, adjust))

    @cached_property
    def _of_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The means of the columns' two features and of the columns, and of each draw's sum."""
        X, sums, (left, right) = self._table.X, self._sums, self._sums.factors()
        blocks = ((left(block), right(block)) for block in sums.blocks(X))
        means = np.sum([[a.sum(1), b.sum(1), (a * b).sum(1)] for a, b in blocks], 0) / len(X)
        return means, sums.matrix @ means[2]

    def _decoded(self, latent: np.ndarray) -> np.ndarray:
        return self._table.encoding.target.decode(latent.reshape(-1, 1)).reshape(latent.shape)
