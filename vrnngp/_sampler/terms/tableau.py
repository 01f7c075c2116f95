"""The Gram matrix of a working set under the sweep operator (Goodnight 1979).

Column i of the term in slot m has the place i * slots + m. Among columns that are off, the matrix
holds what the model leaves of their inner products. Among those that are on, it holds minus the
covariance of their coefficients over sigma2. Turning a term on or off is an update of rank WIDTH,
and touches no row of the table.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrnngp._model.terms.index import WIDTH


class Margins(NamedTuple):
    """The part of a tableau that scores terms."""

    blocks: Array  # (WIDTH, WIDTH, slots): each term with itself
    cross: Array  # (WIDTH, slots): with the residual if off, and the coefficient's mean if on
    scatter: Array  # the residual's sum of squares, with the priors' share
    log_det: Array  # log |I + D B' B| of the terms that are on

    def log_likelihood(self, dof: Array) -> Array:
        return -(self.log_det + dof * jnp.log(self.scatter)) / 2

    def log_gains(self, variances: Array, dof: Array) -> Array:
        """What each term would add to that, were it off now. ``variances``: (WIDTH, ..., slots)."""
        S = [[self.blocks[i, j] for j in range(WIDTH)] for i in range(WIDTH)]
        cross, det, drop = list(self.cross), jnp.ones(()), jnp.zeros(())
        for i in range(WIDTH):
            pivot = 1 + variances[i] * S[i][i]
            weight = variances[i] / pivot
            det, drop = det * pivot, drop + weight * cross[i] ** 2
            for j in range(i + 1, WIDTH):
                cross[j] -= weight * S[i][j] * cross[i]
                for k in range(j, WIDTH):
                    S[j][k] -= weight * S[i][j] * S[i][k]
        # A loop with a logarithm in it would not be vectorised.
        det, left = lax.optimization_barrier((det, 1 - drop / self.scatter))
        gains = -(jnp.log(det) + dof * jnp.log(left)) / 2
        return jnp.where(gains < jnp.inf, gains, -jnp.inf)  # rounding can leave no scatter

    def whitener(self, slot: Array, precision: Array, sign: Array | int) -> Array:
        """L' L is the covariance of a term's coefficients once on. If it is on, the inverse."""
        used, unit = precision > 0, np.eye(WIDTH, dtype=precision.dtype)
        block = sign * lax.dynamic_index_in_dim(self.blocks, slot, 2, False)
        return _whitener(
            jnp.where(used & used[:, None], block + (sign > 0) * precision * unit, unit)
        )

    def each_off(self, precisions: Array) -> "Margins":
        """For each slot, its own block, cross and scatter if it alone were turned off."""
        column = jnp.concatenate([self.cross, self.scatter * jnp.ones_like(self.cross[:1])])
        whole = jnp.hstack([jnp.vstack([self.blocks, self.cross[None]]), column[:, None]])

        def undo(i: Array, A: Array) -> Array:
            at, pivot = (jnp.arange(WIDTH + 1) == i)[:, None], A[i, i]
            line = jnp.where(at, 1, A[i])
            new = jnp.where(at | at[:, None], 0, A) - line * line[:, None] / pivot
            return jnp.where(precisions[i] > 0, new - (at & at[:, None]) * precisions[i], A)

        whole = lax.fori_loop(0, WIDTH, undo, whole)
        return Margins(whole[:-1, :-1], whole[-1, :-1], whole[-1, -1], self.log_det)


class Tableau(NamedTuple):
    matrix: Array  # its diagonal is right only in columns that are on
    margins: Margins

    @classmethod
    def of(cls, gram: Array) -> Self:
        """With every term off, and no response yet."""
        slots, zero = len(gram) // WIDTH, jnp.zeros((), gram.dtype)
        blocks = jnp.einsum("ambm->abm", gram.reshape(WIDTH, slots, WIDTH, slots))
        return cls(gram, Margins(blocks, 0 * blocks[0], zero, zero))

    def with_response(self, cross: Array, scatter: Array) -> "Tableau":
        margins = self.margins._replace(cross=cross.reshape(WIDTH, -1), scatter=scatter)
        return self._replace(margins=margins)

    def peek(self, slot: Array, precision: Array, sign: Array | int) -> Margins:
        """The margins of `toggled`, without the cost of the whole matrix."""
        return self._change(slot, precision, sign)[0]

    def peek_rows(self, slot: Array, precision: Array, others: Array) -> tuple[Margins, Array]:
        """As `peek` for a term that is turned off, with the rows of some slots after that."""
        margins, V, own = self._change(slot, precision, -1)

        def rows(other: Array) -> Array:
            base = jnp.where(own | own[:, other, None, None], 0, self._rows(other))
            return base + sum(v[:, other, None, None] * v for v in V)

        return margins, jnp.stack([rows(other) for other in others])

    def toggled(self, slot: Array, precision: Array, sign: Array | int) -> "Tableau":
        """With a term turned on (sign 1) or off (-1). A column of precision 0 is not in it."""
        margins, V, own = self._change(slot, precision, sign)
        V, kept = lax.optimization_barrier(
            (V.reshape(WIDTH, -1), 1.0 - own.ravel().astype(V.dtype))
        )
        matrix = self.matrix * kept * kept[:, None] - sum(sign * v[:, None] * v for v in V)
        # Were it to overwrite the old matrix, XLA would not vectorise this on a CPU.
        return Tableau(lax.optimization_barrier((self.matrix, matrix))[1], margins)

    def regress(self, on: Array, products: Array) -> Array:
        """`Margins.cross`, flat, of a response that has these products with the columns."""
        return jnp.where(on, 0, products) - self.matrix @ jnp.where(on, products, 0)

    def _rows(self, slot: Array) -> Array:
        slots = len(self.matrix) // WIDTH
        return lax.dynamic_index_in_dim(
            self.matrix.reshape(WIDTH, slots, WIDTH, slots), slot, 1, False
        )

    def _change(
        self, slot: Array, precision: Array, sign: Array | int
    ) -> tuple[Margins, Array, Array]:
        """The new margins, the V of the update V' V, and which columns are the term's."""
        blocks, cross, scatter, log_det = self.margins
        slots, used, unit = cross.shape[1], precision > 0, np.eye(WIDTH, dtype=cross.dtype)
        whitener, rows = self.margins.whitener(slot, precision, sign), self._rows(slot)
        own = used[:, None] & (jnp.arange(slots) == slot)
        rows = jnp.where(own, -sign * unit[..., None], rows) * used[:, None, None]
        response = lax.dynamic_index_in_dim(cross, slot, 1, False) * used
        V = sum(whitener[:, i, None, None] * rows[i] for i in range(WIDTH))
        V, v = lax.optimization_barrier((V, (whitener * response).sum(1)))
        ridge = unit[..., None] * jnp.where(sign < 0, precision, 0)[:, None, None]
        blocks = jnp.where(own | own[:, None], -ridge * own, blocks)
        logs = -2 * jnp.log(whitener.diagonal()) - sign * jnp.log(jnp.where(used, precision, 1))
        margins = Margins(
            blocks - sign * sum(V[i][:, None] * V[i] for i in range(WIDTH)),
            jnp.where(own, 0, cross) - sign * sum(v[i] * V[i] for i in range(WIDTH)),
            scatter - sign * (v * v).sum(),
            log_det + logs.sum(),
        )
        return lax.optimization_barrier(margins), V, own


def _whitener(block: Array) -> Array:
    """The inverse of the Cholesky factor, by elimination. A call of LAPACK would take longer."""

    both, place = jnp.hstack([block, jnp.eye(WIDTH, dtype=block.dtype)]), np.arange(WIDTH)[:, None]
    for i in range(WIDTH - 1):
        below = both - both[:, i, None] * both[i] / both[i, i]
        both = lax.optimization_barrier(jnp.where(place > i, below, both))
    return lax.optimization_barrier(
        both[:, WIDTH:] * lax.rsqrt((both[:, :WIDTH] * (place == place.T)).sum(1))[:, None]
    )
