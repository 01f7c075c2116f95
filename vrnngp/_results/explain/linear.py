"""The draws whose mean response is the sum of their terms, up to units.

Means are then linear in the coefficients. So averages over draws and over rows are exact, and cost
no more than the draws plus the rows.
"""

from functools import cached_property

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.outcomes import outcome_of
from vrnngp._data.outcomes.draws import stacked
from vrnngp._model.terms.basis import Products
from vrnngp._model.terms.index import ONE
from vrnngp._results.explain.scenarios import Scenarios
from vrnngp._run.posterior import Posterior
from vrnngp._run.trends import Sums, Terms, fixed_coefficients, of_fixed


class Linear:
    """Of a fit without a process. Its ``others`` are warped, or have an outcome with a link."""

    def __init__(self, posterior: Posterior) -> None:
        assert isinstance(posterior.form.trend, Terms)
        self._posterior, self._basis = posterior, posterior.form.trend.basis
        every = posterior.thinned()
        own = stacked(every, "warp", 0.0) == 0
        own &= own.any() and outcome_of(posterior, every[own][:1]).linear
        self.chosen, self.others = every[own], every[~own]
        self._columns = np.arange(posterior.table.X.shape[1])
        self._sums = Sums(self._basis, self.chosen, self._columns)
        self._fixed = fixed_coefficients(self.chosen)

    def mean(self, rows: Rows) -> np.ndarray:
        """Over the draws, at rows that need no kriging."""
        sums, fixed = self._sums, self._posterior.terms.fixed(rows)
        usual = sums.matrix.sum(0) / len(self.chosen)
        terms = np.concatenate([usual @ sums.products(X) for X in sums.blocks(rows.X)])
        return self._decoded(terms + of_fixed(self._fixed.mean(0, keepdims=True), fixed)[0])

    def averages(self, scenarios: Scenarios) -> np.ndarray:
        """Over the table's rows, shape (draws, settings).

        A column is the product of two features. If one of them is set, its mean is that value
        times the other's mean.
        """
        table, sums, (X, adjust) = self._posterior.table, self._sums, scenarios.rows[:2]
        is_set, adjusted = np.split(scenarios.fixed, [X.shape[1]])
        is_set = np.isin(sums.ends, table.encoding.column_variable[is_set])
        moved, (means, base) = np.flatnonzero(is_set.any(0)), self._of_table
        left, right = (
            np.where(own[moved, None], self._alone(features[moved])(X), mean[moved, None])
            for own, features, mean in zip(is_set, sums.features, means[:2], strict=True)
        )
        terms = base[:, None] + self._by_column[:, moved] @ (left * right - means[2, moved, None])
        adjust = np.where(adjusted, adjust, table.adjust.mean(0))
        return self._decoded(terms + of_fixed(self._fixed, adjust))

    @cached_property
    def _of_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The means of the columns' two features and of the columns, and of each draw's sum."""
        X, sums = self._posterior.table.X, self._sums
        left, right = map(self._alone, sums.features)
        blocks = ((left(block), right(block)) for block in sums.blocks(X))
        means = np.sum([[a.sum(1), b.sum(1), (a * b).sum(1)] for a, b in blocks], 0) / len(X)
        return means, sums.matrix @ means[2]

    @cached_property
    def _by_column(self) -> np.ndarray:
        return self._sums.matrix.tocsc()

    def _alone(self, features: np.ndarray) -> Products:
        return Products(self._basis, features, np.full_like(features, ONE), self._columns)

    def _decoded(self, latent: np.ndarray) -> np.ndarray:
        target = self._posterior.table.encoding.target
        return target.decode(latent.reshape(-1, 1)).reshape(latent.shape)
