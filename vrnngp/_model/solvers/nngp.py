"""The NNGP density: K~^-1 = B' F^-1 B, where row i of B is 1 at i and -b_i at its neighbours.

``neighbors`` is an (n, m) integer array with -1 for an absent neighbour. Tables are padded
with rows that have no neighbours and are nobody's neighbour.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import gram_matrix
from vrnngp._model.solvers.base import Described, Points, Redraw
from vrnngp._model.solvers.colouring import Batches
from vrnngp._model.solvers.conditionals import MAX_UNROLLED, block_size, row_conditionals
from vrnngp._model.solvers.neighbors import search
from vrnngp._model.solvers.row_blocks import sum_over_rows


class SparseFactor(NamedTuple):
    """The paper's B_i, shape (n, m), and F_i / sigma2, shape (n,)."""

    weights: Array
    variances: Array
    neighbors: Array

    def neighbor_mean(self, values: Array) -> Array:
        """b_i' values[N(i)] for each row i."""
        return (self.weights * values[jnp.maximum(self.neighbors, 0)]).sum(1)

    def entries(self) -> Array:
        """Each row of L at its neighbours, and then at itself."""
        B = jnp.column_stack([-self.weights, jnp.ones_like(self.variances)])
        return B * lax.rsqrt(self.variances)[:, None]

    def log_det(self) -> Array:
        return jnp.log(self.variances).sum()

    def matrix(self) -> Array:
        n = len(self.neighbors)
        B = jnp.eye(n, dtype=self.weights.dtype)
        B = B.at[jnp.arange(n)[:, None], jnp.maximum(self.neighbors, 0)].add(-self.weights)
        return B * lax.rsqrt(self.variances)[:, None]

    def whiten(self, values: Array) -> Array:
        values = _row_major(values)
        return _whitened(values, values, *self)

    def gram(self, values: Array) -> Array:
        Z = _row_major(values)
        return sum_over_rows(lambda *rows: gram_matrix(_whitened(Z, *rows)), Z, *self)

    def solve(self, values: Array) -> Array:
        """K~^-1 values."""
        scaled = self.whiten(values) * lax.rsqrt(self.variances)[:, None]
        index = jnp.maximum(self.neighbors, 0)
        return scaled.at[index].add(-self.weights[..., None] * scaled[:, None])

    @property
    def num_pooled(self) -> int:
        return 0

    def split(self, residual: Array, noise: Array) -> tuple[Array, Self]:
        return jnp.zeros_like(residual), self

    def gibbs(
        self, residual: Array, redraw: Redraw, num_rows: Array, batches: Batches | None
    ) -> Array:
        """A batch of unconnected rows at a time."""
        assert batches is not None
        row_places, entry_places = batches.row_places, batches.entry_places
        n, size = len(residual), self.weights.shape[1] + 1
        L = self.entries().ravel()

        def one_batch(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            white, means = carry
            (first_row, first_entry), (end_row, end_entry) = (
                batches.starts[i],
                batches.starts[i + 1],
            )
            rows = lax.dynamic_slice(batches.rows, (first_row,), row_places.shape)
            entries, owners = (
                lax.dynamic_slice(a, (first_entry,), entry_places.shape)
                for a in (batches.entries, batches.owners)
            )
            real = entry_places < end_entry - first_entry
            owners, values = jnp.where(real, owners - first_row, 0), jnp.where(real, L[entries], 0)
            terms = jnp.column_stack([values * white[entries // size], values * values])
            pull, diagonal = jax.ops.segment_sum(terms, owners, len(rows)).T
            mean = residual[rows] - pull / diagonal
            change = redraw(rows, mean) - residual[rows]
            rows = jnp.where(row_places < end_row - first_row, rows, n)
            white = white.at[entries // size].add(values * change[owners])
            return white, means.at[rows].set(mean, mode="drop")

        white = self.whiten(residual[:, None])[:, 0]
        return lax.fori_loop(0, batches.used, one_batch, (white, residual))[1]

    def decoupled(self, residual: Array, noise: Array) -> tuple[Array, Array]:
        """A row l of L adds |l| sum(|l|) to D^-1. Less l l', that is a multinomial's covariance."""
        n, L = len(residual), self.entries()
        total = jnp.abs(L).sum(1, keepdims=True)
        own = jnp.sqrt(jnp.abs(L) * total) * noise
        terms = jnp.sign(L) * own - L * own.sum(1, keepdims=True) / total, jnp.abs(L) * total
        index = jnp.column_stack([jnp.maximum(self.neighbors, 0), jnp.arange(n)])
        u, precisions = (jnp.zeros_like(residual).at[index].add(term) for term in terms)
        return residual + (u - self.solve(residual[:, None])[:, 0]) / precisions, 1 / precisions

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        """A row also learns from the later rows that it is a neighbour of."""
        b, F, index = self.weights, self.variances, jnp.maximum(self.neighbors, 0)
        diagonal = (1 / F).at[index].add(b * b / F[:, None])
        return self.solve(residual[:, None])[:, 0] / diagonal, 1 / diagonal


@dataclass(frozen=True)
class NNGPSolver:
    num_neighbors: int
    exact_search: bool = True

    def described(self) -> Described:
        return Described("NNGP", 0, self.num_neighbors)

    def neighbors(self, X: Array, count: Array, present: Array) -> Array:
        found = search(X.T, count, self.num_neighbors, self.exact_search)
        return jnp.where(present[:, None], found, -1)

    def log_det_and_gram(
        self, points: Points, covariance: Covariance, values: Array
    ) -> tuple[Array, Array]:
        factor = self.factor(points, covariance)
        return factor.log_det(), factor.gram(values)

    def factor(self, points: Points, covariance: Covariance) -> SparseFactor:
        return _factor(points, covariance, jnp.where(points.present, jnp.arange(len(points.X)), -1))

    def krige(
        self,
        points: Points,
        covariance: Covariance,
        residual: Array,
        new: Points,
        variances: bool = True,
    ) -> tuple[Array, Array]:
        context = jnp.concatenate([points.context, new.context], axis=1)
        both = new._replace(X=jnp.concatenate([points.X, new.X]), context=context)
        factor = _factor(both, covariance, len(points.X) + jnp.arange(len(new.X)))
        return factor.neighbor_mean(residual), factor.variances


def map_blocks(
    function: Callable[..., Any], X: Array, neighbors: Array, rows: Array, *vectors: Array
) -> Any:
    """Stack function(points, present, *vectors' values) over blocks of ``rows`` of X.

    Each row comes after its neighbours, and a row of -1 is absent. A block gathers its own
    values, and reverse mode recomputes it, so memory stays at one block's worth.
    """
    size, table = block_size(len(rows)), _row_major(X)

    def one_block(start: Array) -> Any:
        place = start + jnp.arange(size, dtype=start.dtype)
        own, others = (jnp.take(a, place, axis=0, fill_value=-1) for a in (rows, neighbors))
        index = lax.optimization_barrier(jnp.vstack([others.T, own.astype(others.dtype)]))
        points, *values = (
            a.at[jnp.maximum(index, 0)].get(mode="promise_in_bounds") for a in (table, *vectors)
        )
        points, values = lax.optimization_barrier((jnp.moveaxis(points, -1, 0), values))
        return function(points, index >= 0, *values)

    starts = jnp.arange(0, len(rows), size, dtype=jnp.int32)
    if len(starts) == 1:
        return jax.tree.map(lambda result: result[None], one_block(starts[0]))
    return lax.map(jax.checkpoint(one_block, prevent_cse=False), starts)


def _whitened(
    table: Array, rows: Array, weights: Array, variances: Array, neighbors: Array
) -> Array:
    """Some ``rows`` of a table, times L. Unrolled, that is one pass and several times faster."""
    index = lax.optimization_barrier(jnp.maximum(neighbors, 0).astype(jnp.uint32))

    def subtract(total: Array, j: Array | int) -> Array:
        return total - weights[:, j, None] * table.at[index[:, j]].get(mode="promise_in_bounds")

    def whitened() -> Array:
        if (m := index.shape[1]) <= MAX_UNROLLED:
            innovations = reduce(subtract, range(m), rows)
        else:
            step = jax.checkpoint(subtract)
            innovations = lax.fori_loop(0, m, lambda j, rest: step(rest, j), rows)
        return innovations * lax.rsqrt(variances)[:, None]

    # Barriers do not stop XLA from fusing this into a later transpose, at four to eight times the
    # cost. A branch does, and the second gives what a failed factor would.
    return lax.cond(variances[0] > 0, whitened, lambda: rows * jnp.nan)


def _row_major(table: Array) -> Array:
    """Flattening makes XLA store each row in one piece, so a neighbour costs one trip to memory."""
    return lax.optimization_barrier(table.ravel()).reshape(table.shape)


def _factor(table: Points, covariance: Covariance, rows: Array) -> SparseFactor:
    """Condition these rows on their neighbours."""

    def solve(points: Array, present: Array, *context: Array) -> tuple[Array, Array]:
        return row_conditionals(points, present, list(context), covariance)

    n, m = table.neighbors.shape
    weights, variances = map_blocks(solve, table.X, table.neighbors, rows, *table.context)
    weights = weights.transpose(0, 2, 1).reshape(-1, m)
    return SparseFactor(weights[:n], variances.reshape(-1)[:n], table.neighbors)
