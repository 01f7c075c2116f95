"""Fit a Gaussian process with optax to what the terms leave, to see whether one is worth having.

The rows are split into blocks, and each block has the exact density. Its terms' coefficients are
integrated over what the other blocks tell of them.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrnngp._model import marginal
from vrnngp._model.covariance import Covariance
from vrnngp._model.data import Data
from vrnngp._model.noise import Noise
from vrnngp._model.solvers import exact
from vrnngp._model.solvers.base import Points
from vrnngp._start.padding import longer
from vrnngp._support.compiled import kept
from vrnngp._support.device import as_here

_ROWS, _BLOCKS, COLUMNS = 256, 8, 48
_STEPS, _RATE = 16, 0.25  # of Adam in each round
_ROUNDS = 4
_PENALTY = 2.0  # on the sum of the inverse ranges
_SLIGHT = 0.06  # an inverse range that counts for none, as a share of the greatest or of 1
_COST_OF_EACH = 1.5  # nats, for a range


class Explained(NamedTuple):
    """z ~ N(columns u, noise) with u ~ N(0, I), all in units of the noise's variance."""

    z: np.ndarray
    columns: np.ndarray  # (rows, count)
    noise: Noise


class Found(NamedTuple):
    gain: float  # nats, less a cost for each variable
    inverse_ranges: np.ndarray  # (d,), and 0 for a variable that is left out
    logit_gamma: float


class _Blocks(NamedTuple):
    X: Array  # (blocks, rows, COLUMNS)
    residual: Array
    of_terms: Array  # (blocks, rows, rows): covariances
    of_noise: Array
    sizes: Array  # (blocks,): the rows that are no padding
    count: Array  # the blocks that are no padding


def num_rows(data: Data) -> int:
    """The first so many are all that it reads."""
    return min(int(data.num_rows), _ROWS * _BLOCKS)


def prepare() -> None:
    """Begin to compile, which the first fit on a machine need not wait for."""
    square, ints = np.zeros((_BLOCKS, _ROWS, _ROWS)), np.zeros(_BLOCKS, np.int32)
    blocks = np.zeros((_BLOCKS, _ROWS, COLUMNS)), square[..., 0], square, square, ints, ints[0]
    _climb.prepare(_Blocks(*blocks), ints.repeat(COLUMNS)[:COLUMNS], np.zeros(COLUMNS + 2), np.zeros(COLUMNS), ints[0])  # type: ignore[arg-type]


def screen(
    data: Data, explained: Explained, starts: Sequence[np.ndarray], costs: np.ndarray, needed: float
) -> Found:
    """The best fit from each of the ``starts``, which rank some variables.

    ``costs`` are those of making each variable active. A fit that stays far below the gain
    ``needed`` is given up.
    """
    with ThreadPoolExecutor(len(starts), thread_name_prefix="vrnngp") as pool:
        fits = pool.map(as_here(partial(_fit, data, _covariances(data, explained), costs, needed)), starts)
        return max(fits, key=lambda found: found.gain)


def _covariances(data: Data, explained: Explained) -> list[tuple[np.ndarray, ...]]:
    """For each block: its rows, its residual, and the covariances of the terms and of the noise."""
    (z, B, noise), n, context = explained, num_rows(data), np.asarray(data.context)
    weighted = B / np.reshape(noise.variance(context[:, : len(z)]), (-1, 1))
    gram, products, blocks = weighted.T @ B + np.eye(B.shape[1]), weighted.T @ z, []
    for rows in np.array_split(np.arange(n), -(-n // _ROWS)):
        spread = np.linalg.solve(gram - weighted[rows].T @ B[rows], B[rows].T)
        residual = z[rows] - (products - weighted[rows].T @ z[rows]) @ spread
        blocks.append((rows, residual, B[rows] @ spread, noise.matrix(context[:, rows])))
    return blocks


def _fit(data: Data, given: list, costs: np.ndarray, needed: float, ranking: np.ndarray) -> Found:
    sizes, variable = data.sizes, np.asarray(data.variable)
    ranking = ranking[sizes[ranking] <= COLUMNS // 2]
    chosen = ranking[sizes[ranking].cumsum() <= COLUMNS]
    columns = np.flatnonzero(np.isin(variable, chosen))
    chosen, owner = np.unique(variable[columns], return_inverse=True)
    X, (rows, *rest) = np.asarray(data.columns[columns]).T, zip(*given, strict=True)
    shapes = (_ROWS, COLUMNS), (_ROWS,), (_ROWS, _ROWS), (_ROWS, _ROWS)
    parts = [
        longer(np.array([longer(a, *shape) for a in each]), _BLOCKS)
        for each, shape in zip([[X[r] for r in rows], *rest], shapes, strict=True)
    ]
    lengths = longer(np.array([len(r) for r in rows], np.int32), _BLOCKS)
    blocks = jax.device_put(_Blocks(*parts, lengths, np.int32(len(rows))))  # type: ignore[arg-type]
    owner, used = longer(owner.astype(np.int32), COLUMNS), 1.0 * (np.arange(COLUMNS) < len(chosen))
    theta = np.append(np.full(COLUMNS, -np.log(1 + len(chosen)) / 2), [0.0, 0.0])
    gain, inverse = -np.inf, np.zeros(len(sizes))
    for turn in range(_ROUNDS * bool(len(chosen))):
        theta, raw = map(np.asarray, _climb(blocks, owner, theta, used, np.int32(_STEPS)))
        scales = np.exp(theta[:COLUMNS]) * used
        used = 1.0 * (scales > _SLIGHT * min(scales.max(), 1) * (turn > 0))
        inverse[chosen] = (scales * used)[: len(chosen)]
        gain = float(np.nan_to_num(raw, nan=-np.inf)) - (costs + _COST_OF_EACH) @ (inverse > 0)
        if not raw > needed * (turn - 0.5) / _ROUNDS:
            break
    return Found(gain, inverse, float(2 * theta[COLUMNS]))


@kept
def _climb(blocks: _Blocks, owner: Array, theta: Array, used: Array, steps: Array) -> tuple[Array, Array]:
    """Steps of Adam on one block at a time, and then the gain over all blocks.

    theta holds the logs of the inverse ranges, of the process's size and of a factor on the
    terms' sizes, by which a process can take their place.
    """
    import optax

    def log_density(theta: Array, i: Array) -> Array:
        scales, size = jnp.exp(theta[:COLUMNS]) * used + 1e-9, jnp.exp(2 * theta[COLUMNS])
        points = Points(blocks.X[i], blocks.sizes[i], owner[:0], owner[:0])
        K = exact.between(points, points, Covariance(1 / scales[owner], size))
        K += jnp.exp(2 * theta[-1]) * blocks.of_terms[i] + blocks.of_noise[i]
        K = jnp.where(points.present & points.present[:, None], K, jnp.eye(_ROWS, dtype=K.dtype))
        values = jnp.column_stack([points.present, blocks.residual[i]])
        flat = jnp.ones(1, bool), jnp.zeros(1, K.dtype), 1e-8 * points.num_rows
        return marginal.integrate(*exact.log_det_and_gram(K, values), points.num_rows, *flat)[0]

    def penalty(theta: Array) -> Array:
        return _PENALTY * jnp.exp(theta[:COLUMNS]) @ used + (theta[COLUMNS:] ** 2).sum() / 18

    adam = optax.adam(_RATE, b1=0.7, b2=0.9)

    def step(i: Array, carry: tuple) -> tuple:
        """The last ones evaluate each block with the process and without, in the same program."""
        theta, state, gain = carry
        without = i >= steps + blocks.count
        at = jnp.where(without, jnp.zeros_like(theta).at[COLUMNS].set(-20), theta)
        value, slope = jax.value_and_grad(log_density)(at, i % blocks.count)
        change, state = adam.update(jax.grad(penalty)(theta) - blocks.count * slope, state)
        theta += jnp.where((i < steps) & jnp.isfinite(change), change, 0)
        return theta, state, gain + jnp.where(i < steps, 0, jnp.where(without, -value, value))

    first = theta, adam.init(theta), jnp.zeros((), theta.dtype)
    theta, _, gain = lax.fori_loop(0, steps + 2 * blocks.count, step, first)
    return theta, gain
