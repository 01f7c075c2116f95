"""Fit a Gaussian process with optax to what the terms leave, to see whether one is worth having.

The rows are split into blocks, each with a process of its own and the exact density. Steps of Adam
on the ranges alternate with dropping the variables whose terms the process has made needless.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from vrnngp._model.covariance import Covariance
from vrnngp._model.data import Data
from vrnngp._model.noise import Noise
from vrnngp._model.solvers import exact
from vrnngp._model.solvers.base import Points
from vrnngp._start.padding import longer
from vrnngp._support.compiled import kept
from vrnngp._support.device import as_here

_ROWS, _BLOCKS, _COLUMNS = 256, 8, 48
_ROUNDS, _STEPS, _RATE = 6, 10, 0.25  # of Adam
_PENALTY = 1.0  # on the sum of the inverse ranges
_SLIGHT = 0.1  # an inverse range that counts for none, as a share of the greatest or of 1
_FLOOR = 1e-8  # on the noise variance
_LARGEST = 9.0  # the log of a size, beyond which no factorisation would succeed
_COST_OF_EACH = 1.5  # nats, for a range


class Explained(NamedTuple):
    """z ~ N(columns u, noise) with u ~ N(0, I), all in units of the noise's variance."""

    z: np.ndarray
    columns: np.ndarray  # (rows, count)
    noise: Noise
    holders: np.ndarray  # (count, d): the variables that each column needs
    log_priors: np.ndarray  # (count,): each column's part in the log prior of the terms

    @property
    def freedom(self) -> float:
        """The degrees of freedom that the columns use."""
        squares = np.linalg.svd(self.columns, compute_uv=False) ** 2
        return float((squares / (1 + squares)).sum())

    def without(self, variables: np.ndarray) -> Self:
        kept = ~self.holders[:, variables].any(1)
        rest = self.columns[:, kept], self.noise, self.holders[kept], self.log_priors[kept]
        return type(self)(self.z, *rest)


class Found(NamedTuple):
    gain: float  # in log posterior, roughly
    inverse_ranges: np.ndarray  # (d,), and 0 for a variable that is left out
    logit_gamma: float
    needless: np.ndarray  # (d,): the variables that no term holds any more


class _Blocks(NamedTuple):
    X: Any  # (blocks, rows, columns)
    owner: Any  # (columns,): the entry of theta that scales each
    residual: Any
    covariance: Any  # (blocks, rows, rows): of the terms and the noise
    sizes: Any  # (blocks,): the rows that are no padding
    count: Any  # the blocks that are no padding


def num_rows(data: Data) -> int:
    """The first so many are all that it reads."""
    return min(int(data.num_rows), _ROWS * _BLOCKS)


def prepare() -> None:
    """Begin to compile, which the first fit on a machine then need not wait for."""
    square, ints = np.zeros((_BLOCKS, _ROWS, _ROWS)), np.zeros(_COLUMNS, np.int32)
    blocks = _Blocks(square[..., :_COLUMNS], ints, square[..., 0], square, ints[:_BLOCKS], ints[0])
    _climb.prepare(blocks, np.zeros(_COLUMNS + 1), np.zeros(_COLUMNS))


def screen(
    data: Data, attempts: Sequence[tuple[Explained, np.ndarray]], cost: float, needed: float
) -> Found:
    """The best fit, with its gain over the first two attempts' terms alone.

    An attempt begins on as many of its ranked variables as have room, and is given up if it will
    not gain what is ``needed``. ``cost`` is that of making a variable active, in nats.
    """
    nothing, alone = np.zeros(len(data.sizes)), -np.inf
    for explained, _ in attempts[:2]:  # or a process would get the credit for dropping idle terms
        bare = _Evidence(data, explained, nothing, 0.0, cost)
        alone = max(alone, bare.log_posterior(bare.pruned(np.ones(len(explained.holders), bool))))
    with ThreadPoolExecutor(2, thread_name_prefix="vrnngp") as pool:
        fits = pool.map(as_here(partial(_fit, data, cost, alone, needed)), attempts)
        return max(fits, key=lambda found: found.gain)


def _fit(
    data: Data, cost: float, alone: float, needed: float, attempt: tuple[Explained, np.ndarray]
) -> Found:
    (explained, ranking), sizes = attempt, data.sizes
    ranking = ranking[sizes[ranking] <= _COLUMNS // 2]
    chosen = np.sort(ranking[sizes[ranking].cumsum() <= _COLUMNS])
    used, on = 1.0 * (np.arange(_COLUMNS) < len(chosen)), np.ones(len(explained.holders), bool)
    theta = np.append(np.full(_COLUMNS, np.log(2 / (2 + len(chosen))) / 2), 1.0)
    found = Found(-np.inf, np.zeros(len(sizes)), 0.0, sizes < 0)
    for turn in range(_ROUNDS * bool(len(chosen))):
        theta = np.asarray(_climb(_blocks(data, explained, on, chosen), theta, used))
        scales, inverse = np.exp(theta[:_COLUMNS]) * used, np.zeros(len(sizes))
        clear = scales > _SLIGHT * min(scales.max(), 1)
        used, inverse[chosen] = used * (clear | (turn == 0)), (scales * clear)[: len(chosen)]
        evidence = _Evidence(data, explained, inverse, np.exp(2 * theta[-1]), cost)
        on, last = evidence.pruned(on) if inverse.any() else on, found.gain
        needless = explained.holders[on].sum(0) == 0
        found = Found(evidence.log_posterior(on) - alone, inverse, 2 * theta[-1], needless)
        if found.gain + max(found.gain - last, 0) * (_ROUNDS - turn) / 2 < needed:
            break
    return found


class _Evidence:
    """The log posterior of any part of the columns, beside one process."""

    def __init__(
        self, data: Data, explained: Explained, inverse: np.ndarray, size: float, cost: float
    ) -> None:
        self._explained, self._members, self._cost = explained, inverse > 0, cost
        scale, self._gram, self._log_det = inverse[data.variable], 0.0, 0.0
        for rows in _split(data):
            X = (np.asarray(data.columns)[:, rows][scale > 0].T) * scale[scale > 0]
            K = explained.noise.matrix(np.asarray(data.context)[:, rows])
            root = np.linalg.cholesky(K + size * np.exp(-cdist(X, X, "sqeuclidean") / 2))
            values = np.column_stack([explained.columns[rows], explained.z[rows]])
            white = solve_triangular(root, values, lower=True, check_finite=False)
            self._gram += white.T @ white
            self._log_det += 2 * np.log(root.diagonal()).sum()

    def log_posterior(self, on: np.ndarray) -> float:
        z, _, _, holders, log_priors = self._explained
        kept = np.append(on, True)
        ridge = np.diag(np.append(np.ones(on.sum()), _FLOOR * len(z)))
        logs = np.log(np.linalg.cholesky(np.asarray(self._gram)[kept][:, kept] + ridge).diagonal())
        active = holders[on].any(0) | self._members
        prior = log_priors @ on - self._cost * active.sum() - _COST_OF_EACH * self._members.sum()
        return float(prior - self._log_det / 2 - logs[:-1].sum() - len(z) * logs[-1])

    def pruned(self, on: np.ndarray) -> np.ndarray:
        """Without the terms of each variable in turn, if that is better."""
        holders, best = self._explained.holders, self.log_posterior(on)
        for j in np.flatnonzero(holders[on].any(0)):
            if (value := self.log_posterior(fewer := on & ~holders[:, j])) > best:
                on, best = fewer, value
        return on


def _split(data: Data) -> list[np.ndarray]:
    return np.array_split(np.arange(num_rows(data)), -(-num_rows(data) // _ROWS))


def _blocks(data: Data, explained: Explained, on: np.ndarray, chosen: np.ndarray) -> _Blocks:
    """In each, the terms' coefficients are integrated over what the other blocks tell of them."""
    z, B, noise, context = (
        explained.z,
        explained.columns[:, on],
        explained.noise,
        np.asarray(data.context),
    )
    weighted = B / np.reshape(noise.variance(context[:, : len(z)]), (-1, 1))
    gram, products = weighted.T @ B + np.eye(B.shape[1]), weighted.T @ z
    columns, split = np.flatnonzero(np.isin(data.variable, chosen)), _split(data)
    X, residual, covariance = (
        np.zeros((_BLOCKS, _ROWS, *rest)) for rest in ([_COLUMNS], [], [_ROWS])
    )
    for i, rows in enumerate(split):
        spread, n = np.linalg.solve(gram - weighted[rows].T @ B[rows], B[rows].T), len(rows)
        X[i, :n, : len(columns)] = np.asarray(data.columns)[:, rows][columns].T
        residual[i, :n] = z[rows] - (products - weighted[rows].T @ z[rows]) @ spread
        covariance[i, :n, :n] = B[rows] @ spread + noise.matrix(context[:, rows])
    owner = longer(chosen.searchsorted(data.variable[columns]).astype(np.int32), _COLUMNS)
    sizes = longer(np.array([len(rows) for rows in split], np.int32), _BLOCKS)
    return _Blocks(X, owner, residual, covariance, sizes, np.int32(len(split)))


@kept
def _climb(blocks: _Blocks, theta: Array, used: Array) -> Array:
    """Steps of Adam, on one block at a time, in the logs of the inverse ranges and of the size."""
    import optax

    def loss(theta: Array, i: Array) -> Array:
        scales, n = jnp.exp(theta[:-1]) * used + 1e-9, blocks.sizes[i]
        points = Points(blocks.X[i], n, blocks.owner[:0], blocks.owner[:0])
        signal = Covariance(
            1 / scales[blocks.owner], jnp.exp(2 * theta[-1]), lambda r: jnp.exp(-r / 2)
        )
        K = exact.between(points, points, signal) + blocks.covariance[i]
        K = jnp.where(points.present & points.present[:, None], K, jnp.eye(_ROWS, dtype=K.dtype))
        log_det, gram = exact.log_det_and_gram(K, blocks.residual[i][:, None])
        penalty = _PENALTY * scales.sum() + theta[-1] ** 2 / 18
        return blocks.count * (log_det + n * jnp.log(gram[0, 0] + _FLOOR * n)) / 2 + penalty

    adam = optax.adam(_RATE, b1=0.7, b2=0.9)

    def step(i: Array, carry: tuple) -> tuple:
        change, state = adam.update(jax.grad(loss)(carry[0], i % blocks.count), carry[1])
        return (carry[0] + jnp.nan_to_num(change)).clip(max=_LARGEST), state

    return lax.fori_loop(0, _STEPS, step, (theta, adam.init(theta)))[0]
