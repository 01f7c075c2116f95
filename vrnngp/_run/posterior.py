"""What the draws say about rows, old and new. Results reach the model through this alone.

Everything here is NumPy, on the sampler's standardised scale, with fitted rows in the table's
order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._data.encoding import Rows
from vrnngp._data.outcomes.mixture import Draw, Scale
from vrnngp._data.table import Table
from vrnngp._model.base import Model
from vrnngp._model.bends import Bends
from vrnngp._model.data import Block, Data
from vrnngp._model.observation.warp import Warp
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._plan.inputs import RowTerms
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.sweep import STATISTICS
from vrnngp._start.assembly import merged
from vrnngp._support.compiled import kept
from vrnngp._support.device import x64

MAX_DENSE_ROWS = 1200  # the default preset predicts from all rows up to here,
DEFAULT_NEIGHBORS = 60  # and from this many above
_LATENT_VALUES = 1e6  # beyond this, z is kept for some draws only,
_FEWEST_LATENTS = 6  # but for at least about this many a chain


class Moments(NamedTuple):
    """Of the latent response at some rows. Arrays have shape (draws, rows)."""

    mean: np.ndarray
    variance: np.ndarray  # of that mean: what is unknown about the function there
    noise: np.ndarray  # the variance that a new observation adds


def latent_stride(num_chains: int, num_draws: int, n: int) -> int:
    """z is kept for every so many draws. Doubling keeps a subset, however the run was split."""
    most, stride = max(2 * _FEWEST_LATENTS, _LATENT_VALUES // (num_chains * n)), 1
    while num_draws > most * stride:
        stride *= 2
    return stride


@dataclass(frozen=True)
class Posterior:
    table: Table
    spec: Spec
    problem: Problem
    draws: dict[str, np.ndarray]
    latents: np.ndarray | None  # None where z is y
    outlier_chances: np.ndarray  # in the sampler's order; empty where z is y

    @cached_property
    def kept(self) -> np.ndarray:
        """The indices, in each chain, of the draws that have a latent response."""
        shape = self.draws["gamma"].shape
        stride = 1 if self.latents is None else latent_stride(*shape, len(self.table.y))  # type: ignore[call-arg]
        return np.arange(0, shape[1], stride)

    @property
    def outlier_probabilities(self) -> np.ndarray:
        chances = self.outlier_chances
        return chances[self._places].clip(0, 1) if chances.size else np.zeros(len(self.table.y))

    def thinned(self, count: int | None = None) -> list[Draw]:
        """Evenly spaced draws from all chains, and fewer where many rows make each dear."""
        shape = len(self.draws["gamma"]), len(self.kept)
        total = shape[0] * shape[1]
        count = min(count or (200 if len(self.table.y) <= MAX_DENSE_ROWS else 40), total)
        chains, places = np.unravel_index(np.arange(count) * total // count, shape)
        return list(map(self.draw, chains, self.kept[places]))

    def draw(self, chain: int, index: int) -> Draw:
        draw = {name: a[chain, index] for name, a in self.draws.items() if name not in STATISTICS}
        if self.latents is None:
            return draw | {"latent": self.table.y}
        return draw | {"latent": self.latents[chain, self.kept.searchsorted(index), self._places]}

    def scale(self, chosen: Sequence[Draw]) -> Scale:
        knots, ladder = map(np.asarray, self.problem.start.gauge)
        strengths = np.array([draw.get("warp", 0.0) for draw in chosen])
        weights = np.array([draw.get("outlier_weights", [1.0]) for draw in chosen])
        return Scale(Warp(strengths, knots), ladder, weights)

    def column_ranges(self, draw: Draw) -> np.ndarray:
        """For each encoded column, and infinite outside the kernel."""
        curved = self.spec.model.members(draw).curved
        return np.where(curved, draw["rho"], np.inf)[self.table.encoding.column_variable]

    def bends(self, draw: Draw, columns: np.ndarray) -> Bends:
        """Of some encoded columns that include the active ones. Most models have none."""
        variable, model = self.table.encoding.column_variable[columns], self.spec.model
        return model.bends(model.members(draw).curved[variable], variable, draw)

    def krige(
        self,
        chosen: Sequence[Draw],
        rows: Rows,
        num_neighbors: int | None = None,
        variances: bool = True,
    ) -> Moments:
        """At up to a few thousand rows, from all fitted rows or from the nearest.

        Without ``variances``, the variance of the mean is left at 0.
        """
        model, count = self._predicting(num_neighbors), len(rows.X)
        index = np.arange(count + -count % (128 if count <= 512 else 512)).clip(max=count - 1)
        X, fixed = rows.X[index], self.terms.fixed(rows)[index]
        context = self.terms.context(rows)[:, index]
        moments = np.empty((3, len(chosen), count))
        metric, neighbors = None, np.zeros((0, 0), np.int32)
        with x64():
            new = jax.device_put((X, fixed, context))
            for i in sorted(range(len(chosen)), key=lambda i: chosen[i]["active"].tobytes()):
                draw, fixed_metric = chosen[i], self.problem.start.neighbor_weights
                weights = fixed_metric if model.fixes_neighbors else draw["active"]
                if model.solver.num_neighbors and (metric is None or (weights != metric).any()):
                    metric = weights
                    neighbors = self._nearest(X, context, weights, model.solver.num_neighbors)
                arguments = self._data, self._sampled(draw), *new, neighbors
                moments[:, i] = np.asarray(_krige(model, variances, *arguments))[:, :count]
        return Moments(*moments)

    def leave_one_out(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each fitted row's latent response, given all other rows."""
        with x64():
            moments = np.asarray(_leave_one_out(self.spec.model, self._data, self._sampled(draw)))
        return moments[0, self._places], moments[1, self._places]

    @cached_property
    def _data(self) -> Data:
        with x64():
            return jax.device_put(self.problem.data._replace(batches=None))

    @cached_property
    def terms(self) -> RowTerms:
        return RowTerms.of(self.table, np.shape(self.draws.get("group_effects", ()))[-1] > 0)

    @cached_property
    def _places(self) -> np.ndarray:
        return np.argsort(self.table.order)

    def _sampled(self, draw: Draw) -> Draw:
        """With z in the sampler's order."""
        z = np.zeros(len(self.problem.data.y))
        z[self._places] = draw["latent"]
        return draw | {"latent": z}

    def _predicting(self, num_neighbors: int | None) -> Model:
        """The model with the solver that predictions use."""
        model, n = self.spec.model, len(self.table.y)
        own = model.solver.num_neighbors
        if num_neighbors is None and (n > MAX_DENSE_ROWS or not model.fixes_neighbors):
            if own is None or not model.fixes_neighbors:
                return model
            num_neighbors = max(DEFAULT_NEIGHBORS, own)
        if num_neighbors is None or num_neighbors >= n:
            return replace(model, solver=ExactSolver())
        solver: Any = model.solver if own else NNGPSolver(num_neighbors)
        return replace(model, solver=replace(solver, num_neighbors=num_neighbors))

    def _nearest(self, X: np.ndarray, context: np.ndarray, weights: Any, m: int) -> np.ndarray:
        from scipy.spatial import KDTree

        def search(old: np.ndarray, new: np.ndarray, count: int) -> np.ndarray:
            return KDTree(old[: len(self.table.y)]).query(new, list(range(1, count + 1)))[1]

        data = self.problem.data
        scale = np.asarray(weights, float)[np.asarray(data.variable)]
        used = np.flatnonzero(scale) if scale.any() else [0]
        found = search(np.asarray(data.columns)[used].T * scale[used], X[:, used] * scale[used], m)
        lines = self.spec.model.noise_lines(np.hstack([data.context, context]))
        for line in lines:
            old, new = np.split(line[:, None], [len(data.y)])
            found = merged(search(old, new, max(1, m // (2 + len(lines)))), found, m)
        return found.astype(np.int32)


def _residual(model: Model, data: Data, draw: dict) -> tuple[Block, Array]:
    """A draw's active columns, and what its trend leaves of the latent response."""
    block = model.gather(data, model.members(draw))
    mean = model.mean(draw, block.column, block.X, data.fixed.T)
    return block, (draw["latent"] - mean) * data.present


@partial(kept, static_argnums=(0, 1))
def _krige(
    model: Model,
    variances: bool,
    data: Data,
    draw: dict,
    X: Array,
    fixed: Array,
    context: Array,
    neighbors: Array,
) -> Array:
    block, residual = _residual(model, data, draw)
    old = Points(block.X, data.num_rows, data.neighbors, data.context)
    new = Points(X.at[:, block.column].get(mode="fill", fill_value=0), len(X), neighbors, context)
    covariance = model.covariance(block, draw)
    mean, variance = model.solver.krige(old, covariance, residual, new, variances)
    noise = jnp.broadcast_to(model.noise(draw).unshared(context), mean.shape)
    both = draw["sigma2"] * jnp.stack([(variance - noise).clip(1e-16) * variances, noise])
    return jnp.vstack([model.mean(draw, block.column, new.X, fixed) + mean, both])


@partial(kept, static_argnums=0)
def _leave_one_out(model: Model, data: Data, draw: dict) -> Array:
    block, residual = _residual(model, data, draw)
    points = model.points(data, block, model.own_neighbors(data, block))
    factor = model.solver.factor(points, model.covariance(block, draw))
    error, variance = factor.leave_one_out(residual)
    return jnp.stack([draw["latent"] - error, draw["sigma2"] * variance])
