"""What a `Start` fixes about the problem: the solver, the blocks' widths and the neighbours."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from vrnngp._model.data import Data, Members, gather
from vrnngp._model.solvers.base import Solver
from vrnngp._model.solvers.colouring import make_batches
from vrnngp._model.solvers.low_rank import LowRankSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._sampler.problem import Spec
from vrnngp._support.compiled import kept

_STEPS = np.array([8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 2**30])
ROOMY = 32  # columns that cost the exact GP little
_LONG_ROWS, _SETTLED_ROWS = 4000, 32_000


def needed_widths(spec: Spec, data: Data, members: Members, smallest_size: int) -> np.ndarray:
    """Of the trend and the kernel: room to spare beyond these members, in a few standard sizes."""
    sizes, model = np.bincount(data.variable), spec.model
    least = smallest_size * spec.widest
    active, curved = (max(sizes @ part, least) for part in members)
    trend, kernel = active + 4 + spec.widest, max(curved + 3, 1.5 * curved)
    if len(data.y) > _SETTLED_ROWS:  # the set hardly moves, and compiling is the lesser cost
        widths = 2 * np.ceil(np.array([trend, kernel]) / 2)
    else:
        roomy = ROOMY * (len(data.y) < _LONG_ROWS)
        kernel = max(kernel, roomy * (model.solver.num_neighbors is None))
        trend = max(trend, 15 + spec.widest)
        if spec.trend_moves:
            trend = max(trend, 1.25 * active + 7 + spec.widest, roomy)
        widths = _STEPS[np.searchsorted(_STEPS, [trend, kernel])]
    widths[0] = widths.max()
    widths[1] = widths[1 if spec.trend_moves else 0]
    return np.minimum(widths, model.width).astype(np.int32)


def with_widths(spec: Spec, widths: Any) -> Spec:
    width, kernel_width = map(int, widths)
    return replace(spec, model=replace(spec.model, width=width, kernel_width=kernel_width))


def with_rank(spec: Spec, rank: Any) -> Spec:
    return (
        replace(spec, model=replace(spec.model, solver=LowRankSolver(int(rank)))) if rank else spec
    )


def with_fixed_neighbors(spec: Spec, data: Data, weights: Any) -> Data:
    """Attach the neighbours under a weighted distance, where they do not follow A."""
    solver = spec.model.solver
    if not spec.model.fixes_neighbors or solver.num_neighbors is None:
        return data
    near = Members(np.asarray(weights) > 0, np.zeros(len(weights), bool))
    neighbors = np.asarray(_weighted_neighbors(solver, spec.model.width, data, near, weights))
    if (line := spec.model.noise_line(np.asarray(data.context))) is not None:
        count = max(1, solver.num_neighbors // 3)
        line += 1e-9 * np.arange(len(line)) / len(line)  # among ties, the latest rows
        along = _neighbors(NNGPSolver(count, len(line) < 2048), line[:, None], data.num_rows)
        neighbors = merged(np.asarray(along), neighbors, solver.num_neighbors)
    batches = make_batches(neighbors, int(data.num_rows)) if spec.observation.redraws_rows else None
    return data._replace(neighbors=neighbors, batches=batches)  # type: ignore[arg-type]


def merged(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """Each row's first ``count`` distinct neighbours from the two."""
    for column in first.T:
        second = np.where(second == column[:, None], -1, second)
    both = np.hstack([first, second])
    return np.take_along_axis(both, np.argsort(both < 0, axis=1, kind="stable")[:, :count], 1)


@partial(kept, static_argnums=(0, 1))
def _weighted_neighbors(
    solver: Solver, width: int, data: Data, near: Members, weights: Array
) -> Array:
    block = gather(data, near, width)
    return solver.neighbors(block.X * weights[block.variable], block.used.sum(), data.present)


@partial(kept, static_argnums=0)
def _neighbors(solver: Solver, X: Array, num_rows: Array) -> Array:
    return solver.neighbors(X, jax.numpy.array(X.shape[1]), jax.numpy.arange(len(X)) < num_rows)
