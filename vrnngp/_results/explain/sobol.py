"""Shares of a function's variance, when its inputs are drawn independently from their marginals.

A and B are two sets of points, and A_j is A with input j taken from B:

    total of j      E (f(A) - f(A_j))^2 / 2                        (Jansen 1999)
    pair j, k       E (f(A) - f(A_j) - f(A_k) + f(A_jk))^2 / 4     (Liu and Owen 2006)

Both are means of squares, so a share that is 0 comes out as 0, with no Monte Carlo error.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vrnngp._data.table import Table
from vrnngp._results.explain.paths import Paths

_BITS = 30
_MOST_POINTS, _FEWEST_POINTS = 1024, 16
_TOTALS_BUDGET, _PAIRS_BUDGET = 6144, 2048  # evaluations of the function


class Shares(NamedTuple):
    totals: np.ndarray  # (paths, inputs)
    pairs: np.ndarray  # (paths, inputs, inputs), above the diagonal


def of_variables(
    table: Table, batches: Sequence[Paths]
) -> tuple[np.ndarray, dict[tuple[int, int], np.ndarray]]:
    """Adjusters are held at their means, which are 0. A season varies, and takes its share."""
    encoding, rng = table.encoding, np.random.default_rng(0)
    season = len(encoding.inputs) - 1 if encoding.season else -1
    marginal = cache(lambda j: table.block(j)[np.lexsort(table.block(j).T)])
    ends = np.cumsum([paths.size for paths in batches])
    totals = np.zeros((ends[-1], len(encoding.candidates)))
    pairs: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(ends[-1]))
    for paths, end in zip(batches, ends, strict=True):
        owner, own = encoding.column_input[paths.columns], slice(end - paths.size, end)
        varied = (owner < len(encoding.variables)) | (owner == season)
        inputs = np.unique(owner[varied])
        found = shares(partial(_with_zeros, paths, varied), list(map(marginal, inputs)), rng)
        active = encoding.candidates.searchsorted(inputs[inputs != season]).tolist()
        totals[own, active] = found.totals[:, : len(active)]
        for a, b in combinations(range(len(active)), 2):
            pairs[active[a], active[b]][own] = found.pairs[:, a, b]
    return totals, dict(pairs)


def shares(
    function: Callable[[np.ndarray], np.ndarray],
    marginals: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> Shares:
    """The function gives several paths, shape (paths, points).

    Each marginal is an input's sorted values, shape (values, its columns).
    """
    if (k := len(marginals)) < 2:
        paths = len(function(np.zeros((1, sum(m.shape[1] for m in marginals)))))
        return Shares(np.ones((paths, k)), np.zeros((paths, k, k)))
    count = int(_power_of_two(_TOTALS_BUDGET / (k + 2), 8 * _FEWEST_POINTS, _MOST_POINTS))
    uniform = (_sobol_points(2 * k)[:count] ^ rng.integers(2**_BITS, size=2 * k)) / 2**_BITS
    A, B = (
        np.hstack([m[(u * len(m)).astype(int)] for m, u in zip(marginals, half.T, strict=True)])
        for half in (uniform[:, ::2], uniform[:, 1::2])
    )
    own = np.repeat(np.eye(k, dtype=bool), [m.shape[1] for m in marginals], axis=1)
    values = function(np.vstack([A, B, *(np.where(mask, B, A) for mask in own)]))
    variance = values.var(1, keepdims=True)
    variance[~(variance > 0)] = np.inf
    values = values.reshape(len(values), -1, count)
    changes = values[:, 2:] - values[:, :1]
    totals = np.minimum((changes**2).mean(2) / (2 * variance), 1)

    # A pair's share is at most the smaller total, so points go where it can be large.
    first, second = np.triu_indices(k, 1)
    bounds, pairs = np.minimum(totals[:, first], totals[:, second]), np.zeros((len(values), k, k))
    wanted = _PAIRS_BUDGET * bounds.sum(0) / (bounds.sum() or 1)
    sizes = _power_of_two(wanted, _FEWEST_POINTS, count)
    plan = list(zip(first, second, sizes, strict=True))
    moved = function(np.vstack([np.where(own[i] | own[j], B[:n], A[:n]) for i, j, n in plan]))
    for (i, j, n), both in zip(plan, np.hsplit(moved, np.cumsum(sizes)[:-1]), strict=True):
        twists = both - values[:, 0, :n] - changes[:, i, :n] - changes[:, j, :n]
        pairs[:, i, j] = np.mean(twists**2, axis=1)
    pairs[:, first, second] = np.minimum(pairs[:, first, second] / (4 * variance), bounds)
    return Shares(totals, pairs)


def _with_zeros(paths: Paths, varied: np.ndarray, values: np.ndarray) -> np.ndarray:
    points = np.zeros((len(values), len(varied)))
    points[:, varied] = values
    return paths(points)


def _power_of_two(wanted: np.ndarray | float, low: int, high: int) -> np.ndarray:
    """Only so many of Sobol's points are evenly spread."""
    return 2 ** np.log2(np.clip(wanted, low, high)).astype(int)


@lru_cache(maxsize=32)
def _sobol_points(dimension: int) -> np.ndarray:
    """As integers: exclusive or with a random one then gives a fresh set that is as even."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, bits=_BITS, seed=0).random(_MOST_POINTS)
    return (points * 2**_BITS).astype(np.int64)
