"""What the draws say about rows, old and new. Results reach the model through this alone.

Everything here is NumPy, on the sampler's standardised scale, with fitted rows in the table's
order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._compiled import kept, x64
from vrnngp._data.table import Table
from vrnngp._model.base import Model
from vrnngp._model.data import Block, Data
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.sweep import STATISTICS

MAX_EXACT_ROWS = 1200  # the default preset predicts from all rows up to here,
DEFAULT_NEIGHBORS = 60  # and from this many above
Draw = dict[str, np.ndarray]


class Moments(NamedTuple):
    """Of the latent response at some rows. Arrays have shape (draws, rows)."""

    mean: np.ndarray
    variance: np.ndarray  # of that mean: what is unknown about the function there
    noise: np.ndarray  # the variance that a new observation adds


@dataclass(frozen=True)
class Posterior:
    table: Table
    spec: Spec
    problem: Problem
    draws: dict[str, np.ndarray]

    def thinned(self, count: int | None = None) -> list[Draw]:
        """Evenly spaced draws from all chains, and fewer where many rows make each dear."""
        shape = self.draws["gamma"].shape
        total = shape[0] * shape[1]
        count = min(count or (200 if len(self.table.y) <= MAX_EXACT_ROWS else 40), total)
        places = zip(*np.unravel_index(np.arange(count) * total // count, shape), strict=True)
        return [self.draw(*place) for place in places]

    def draw(self, chain: int, index: int) -> Draw:
        return {name: a[chain, index] for name, a in self.draws.items() if name not in STATISTICS}

    def krige(self, chosen: Sequence[Draw], X: np.ndarray, num_neighbors: int | None) -> Moments:
        """At up to a few thousand rows, from all fitted rows or from the nearest."""
        model, count = self._predicting(num_neighbors), len(X)
        padded = np.pad(X, ((0, -count % (128 if count <= 512 else 512)), (0, 0)), mode="edge")
        moments = np.empty((3, len(chosen), count))
        metric, neighbors = None, np.zeros((0, 0), np.int32)
        for i in sorted(range(len(chosen)), key=lambda i: chosen[i]["active"].tobytes()):
            draw = chosen[i]
            weights = (
                self.problem.start.neighbor_weights if model.fixes_neighbors else draw["active"]
            )
            if model.solver.num_neighbors and (metric is None or (weights != metric).any()):
                metric = weights
                neighbors = self._nearest(padded, weights, model.solver.num_neighbors)
            with x64():
                moments[:, i] = np.array(_krige(model, self._data, draw, padded, neighbors))[
                    :, :count
                ]
        return Moments(*moments)

    def leave_one_out(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each fitted row's latent response, given all other rows."""
        with x64():
            mean, variance = np.array(_leave_one_out(self.spec.model, self._data, draw))
        return mean[self._places], variance[self._places]

    @cached_property
    def _data(self) -> Data:
        with x64():
            return jax.device_put(self.problem.data)

    @cached_property
    def _places(self) -> np.ndarray:
        return np.argsort(self.table.order)

    def _predicting(self, num_neighbors: int | None) -> Model:
        """The model with the solver that predictions use."""
        model, n = self.spec.model, len(self.table.y)
        own = model.solver.num_neighbors
        if num_neighbors is None and (own is None or not model.fixes_neighbors):
            num_neighbors = own
        elif num_neighbors is None and n > MAX_EXACT_ROWS:
            num_neighbors = max(DEFAULT_NEIGHBORS, own or 0)
        if num_neighbors is None or num_neighbors >= n:
            return replace(model, solver=ExactSolver())
        return replace(model, solver=NNGPSolver(num_neighbors))

    def _nearest(self, X: np.ndarray, weights: np.ndarray | Array, m: int) -> np.ndarray:
        from scipy.spatial import KDTree

        scale = np.asarray(weights, float)[np.asarray(self.problem.data.variable)]
        used = np.flatnonzero(scale)
        tree = KDTree(self.table.X[self.table.order][:, used] * scale[used])
        return tree.query(X[:, used] * scale[used], list(range(1, m + 1)))[1].astype(np.int32)


def _unpack(model: Model, data: Data, draw: dict) -> tuple[Block, Array]:
    """A draw's active columns, and the residual of its trend."""
    block = model.gather(data, draw["active"].astype(bool))
    beta = draw["beta"].at[block.column].get(mode="fill", fill_value=0)
    return block, (data.y - draw["intercept"] - block.X @ beta) * data.present


@partial(kept, static_argnums=0)
def _krige(model: Model, data: Data, draw: dict, X: Array, neighbors: Array) -> Array:
    block, residual = _unpack(model, data, draw)
    old = Points(block.X, data.num_rows, data.neighbors)
    new = Points(X.at[:, block.column].get(mode="fill", fill_value=0), len(X), neighbors)
    mean, variance = model.solver.krige(old, model.covariance(block, draw), residual, new)
    noise = jnp.full_like(mean, 1 - draw["gamma"])
    variances = draw["sigma2"] * jnp.stack([(variance - noise).clip(1e-16), noise])
    return jnp.vstack([draw["intercept"] + X @ draw["beta"] + mean, variances])


@partial(kept, static_argnums=0)
def _leave_one_out(model: Model, data: Data, draw: dict) -> Array:
    block, residual = _unpack(model, data, draw)
    points = model.points(data, block, model.own_neighbors(data, block))
    factor = model.solver.factor(points, model.covariance(block, draw))
    error, variance = factor.leave_one_out(residual)
    return jnp.stack([data.y - error, draw["sigma2"] * variance])
