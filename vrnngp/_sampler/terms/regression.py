"""The linear model of z on a working set and the fixed columns, under a fixed K."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Data
from vrnngp._model.linalg import whitening_matrix
from vrnngp._model.marginal import TrendPrior
from vrnngp._model.solvers.base import Factor
from vrnngp._model.solvers.row_blocks import gram_of_present
from vrnngp._sampler.terms.tableau import Tableau
from vrnngp._sampler.terms.working_set import WorkingSet


class Design(NamedTuple):
    """Columns lie along the first axis. Each pair has the terms', and the intercept with the fixed.

    The latter are always in the model, and are taken out of the terms' Gram matrix at the start.
    """

    factor: Factor
    columns: tuple[Array, Array]
    white: tuple[Array, Array]
    prior: TrendPrior
    whitener: Array  # of the fixed columns' posterior precision
    shared: Array  # that, times their products with the terms' columns
    dof: Array

    @classmethod
    def of(
        cls, data: Data, features: Array, work: WorkingSet, factor: Factor, prior: TrendPrior
    ) -> tuple[Self, Tableau]:
        """With the tableau of no terms."""
        left, right = (
            features.at[side.T.ravel()].get(mode="promise_in_bounds").astype(data.y.dtype)
            for side in work.parts[:2]
        )
        fixed = jnp.vstack([jnp.ones_like(data.y), data.fixed]) * data.present
        columns = lax.optimization_barrier((left * right, fixed))
        terms, fixed = white = lax.optimization_barrier(
            tuple(factor.whiten(part.T).T for part in columns)
        )
        whitener = whitening_matrix(fixed @ fixed.T + jnp.diag(prior.precision))
        shared = whitener @ (terms @ fixed.T).T
        dof = data.num_rows + prior.dof - (prior.precision == 0).sum(dtype=terms.dtype)
        tableau = Tableau.of(gram_of_present(terms, data.num_rows) - shared.T @ shared)
        return cls(factor, columns, white, prior, whitener, shared, dof), tableau


class Regression(NamedTuple):
    """A design with some of its terms on."""

    design: Design
    tableau: Tableau
    precisions: Array  # of the terms' columns, and 0 for those that are off

    def of(self, z: Array) -> Tableau:
        """The tableau with this response."""
        white = self.design.factor.whiten(z[:, None])[:, 0]
        products, fixed = self._apart(*(part @ white for part in self.design.white))
        cross = self.tableau.regress(on := self.precisions > 0, products)
        explained = (fixed * fixed).sum() + jnp.where(on, products * cross, 0).sum()
        scatter = (white * white).sum() - explained + self.design.prior.scatter
        return self.tableau.with_response(cross, scatter)

    def log_likelihood(self, z: Array) -> Array:
        """With all coefficients and sigma2 integrated out, up to what does not depend on z."""
        return self.of(z).margins.log_likelihood(self.design.dof)

    def fixed_mean(self, z: Array) -> Array:
        """Of the fixed columns' coefficients, were the terms' all 0."""
        white = self.design.factor.whiten(z[:, None])[:, 0]
        return self.design.whitener @ (self.design.white[1] @ white) @ self.design.whitener

    def draw(self, z: Array, normal: Array) -> tuple[Array, Array]:
        """The terms' and the fixed coefficients: their mean once z and the prior are perturbed.

        ``normal`` is N(0, sigma2), for each row and then for each column.
        """
        design, on = self.design, self.precisions > 0
        of_rows, *of_prior = jnp.split(normal, [len(z), len(z) + len(on)])
        white = design.factor.whiten(z[:, None])[:, 0] + of_rows
        parts = zip(design.white, (self.precisions, design.prior.precision), of_prior, strict=True)
        products, fixed = self._apart(*(B @ white + jnp.sqrt(p) * e for B, p, e in parts))
        terms = jnp.where(on, self.tableau.regress(on, products), 0)
        return terms, (fixed - design.shared @ terms) @ design.whitener

    def _apart(self, terms: Array, fixed: Array) -> tuple[Array, Array]:
        """From products with a response: what the fixed columns leave, and their own, whitened."""
        fixed = self.design.whitener @ fixed
        return terms - fixed @ self.design.shared, fixed
