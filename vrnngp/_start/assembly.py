"""The sampler's problem at given `Sizes`: its solver, blocks, padding and neighbours."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from vrnngp._model.bends import COARSE
from vrnngp._model.data import Data, Members, gather, padded_length
from vrnngp._model.noise import only_groups
from vrnngp._model.observation.base import Latent
from vrnngp._model.solvers.base import Solver
from vrnngp._model.solvers.colouring import make_batches
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.low_rank import LowRankSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._sampler.problem import Sizes, Spec
from vrnngp._start.solver_choice import Choice
from vrnngp._support.compiled import kept

_WIDTHS = np.array([8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 2**30])
_ROOMY = 32  # columns that cost little without neighbours
_SHARED_ROWS = 640, 1280, 2560, 5120  # a low rank alone skips the padding, so its steps are coarse
_LONG_ROWS, SETTLED_ROWS = 4000, 32_000


def needed_sizes(spec: Spec, data: Data, choice: Choice, members: Members, fewest: int) -> Sizes:
    """With room to spare beyond these members, in which any other variable fits.

    ``spec`` has room for any set, and no set has fewer than ``fewest`` variables.
    """
    sizes, n, (rank, m) = data.sizes, int(data.num_rows), choice
    widest, padded = sizes.max(), len(sizes) > data.num_variables
    active, curved = (max(sizes @ part, fewest * widest) for part in members)
    trend, kernel = active + 4 + widest, max(curved + 2 + widest, 1.5 * curved)
    roomy = _ROOMY * (n < _LONG_ROWS)
    if n > SETTLED_ROWS:  # the set hardly moves, and compiling is the lesser cost
        widths = 2 * np.ceil(np.array([trend, kernel]) / 2)
    else:
        trend = max(trend, 15 + widest, spec.trend_moves * max(1.25 * active + 7 + widest, roomy))
        widths = _WIDTHS[np.searchsorted(_WIDTHS, [trend, max(kernel, roomy * (not m))])]
    most = spec.model.width
    if roomy and padded and not m:  # a standard width, or the table would share no program
        most = min(_WIDTHS[np.searchsorted(_WIDTHS, max(most, roomy))], len(sizes))
    widths[1.25 * widths > most] = _WIDTHS[-1]  # or growing would compile for little
    widths[0] = widths.max()
    widths[1] = widths[1 if spec.trend_moves else 0]
    width, kernel_width = np.minimum(widths, most)
    shared = [rows for rows in _SHARED_ROWS if rows >= n and rank and not m]
    rows = min(shared, default=max(padded_length(n, coarse=bool(padded)), rank))
    counts = rows, len(sizes) * padded, width, kernel_width, rank, m, True
    bends = np.minimum((spec.model.bend_places, spec.model.bend_degree), COARSE if m else 2**30)
    return Sizes(*np.array([*counts, *bends], np.int32))


def at_sizes(spec: Spec, data: Data, sizes: Sizes, weights: Any) -> tuple[Spec, Data]:
    """Where neighbours do not follow A, they are found under a distance with these weights."""
    rows, _, width, kernel_width, rank, m, charged, places, degree = map(int, sizes)
    exact_search = getattr(spec.model.solver, "exact_search", True)
    solver: Solver = NNGPSolver(m, exact_search) if m else ExactSolver()
    if rank:
        groups = None if m else only_groups(spec.model.noise_terms, np.asarray(data.context))
        solver = LowRankSolver(
            rank, m or None, exact_search or not m, bool(charged and not m), groups
        )
    model = replace(spec.model, width=width, kernel_width=kernel_width, solver=solver)
    spec = replace(spec, model=replace(model, bend_places=places, bend_degree=degree))
    data = data.head(int(data.num_rows), rows)
    if not (m and spec.model.fixes_neighbors):
        return spec, data
    near = Members(np.asarray(weights) > 0, np.zeros(len(weights), bool))
    neighbors = np.asarray(_weighted_neighbors(solver, width, data, near, weights))
    lines = spec.model.noise_lines(np.asarray(data.context))
    for line in lines:
        line += 1e-9 * np.arange(len(line)) / len(line)  # among ties, the latest rows
        along = NNGPSolver(max(1, m // (2 + len(lines))), len(line) < 2048)
        neighbors = merged(
            np.asarray(_neighbors(along, line[:, None], data.num_rows)), neighbors, m
        )
    batches = make_batches(neighbors, int(data.num_rows)) if spec.observation.redraws_rows else None
    return spec, data._replace(neighbors=neighbors, batches=batches)  # type: ignore[arg-type]


def resized(latent: Latent, rows: int) -> Latent:
    """With more padding or less, on the last axis of what has one entry a row."""

    def resize(values: np.ndarray) -> Any:
        more = [(0, 0)] * (values.ndim - 1) + [(0, max(0, rows - values.shape[-1]))]
        return np.pad(values, more)[..., :rows] if values.shape[-1] else values

    return latent._replace(
        **{name: resize(getattr(latent, name)) for name in ("z", "value", "outlying")}
    )


def neighbor_weights(spec: Spec, positions: list[tuple[Members, np.ndarray]]) -> np.ndarray:
    """Inverse ranges that suit all these. Variables in the trend only just break ties."""
    layout = spec.model.layout
    if not layout.each:
        return np.zeros(len(positions[0][0].active))
    each = [
        np.where(m.curved, np.exp(-theta[layout.own]), 0.01 * m.active) for m, theta in positions
    ]
    return np.max(each, axis=0)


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
