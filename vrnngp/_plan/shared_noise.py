"""How much likelier a target is if its rows share a part of their noise.

Each side of the comparison is the marginal likelihood of a sparse regression on lines, curves and
pairs, with terms chosen anew under each noise. So columns that merely stand in for the shared
part count against independence, although they leave clean residuals.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array
from scipy.special import ndtri
from scipy.stats import rankdata

_MOST_ROWS, _STRETCHES = 2000, 20
_MOST_COLUMNS, _MOST_PAIRED, _WIDTH = 24, 5, 9
_SIZES = np.array([0, 0.03, 0.15, 0.8, 4, 20, 100, 1e3, 1e4])  # variances, over the noise's
_RATIOS = 30, 5, 1, 0.15  # the shared variance, over a row's own
_TERM, _PAIR = 0.7, 2.5  # prior costs, in nats, beside those of their columns
# Nats for a drift without which a wandering column would be selected. In the model, a drift can
# still come to nothing, so that column's probability then includes the doubt.
_AT_STAKE = 4.0
_WILD = 2.5  # times the errors' 80% quantile, which is 3.2 standard deviations


class _Terms(NamedTuple):
    values: np.ndarray  # (rows, columns), ending in a column of zeros
    columns: np.ndarray  # (terms, _WIDTH), padded with that one
    owners: np.ndarray  # (terms, 2): the variables that each needs, and -1 for none
    entry: float  # the prior cost of a variable


class _Fit(NamedTuple):
    score: float  # the log posterior
    sizes: np.ndarray  # of each term


class _Noise:
    """Unit noise, plus an effect for each code that follows the last one's with some memory.

    The effects' precision is tridiagonal, so solving is linear in the rows.
    """

    def __init__(self, codes: np.ndarray, memory: np.ndarray, ratio: float) -> None:
        fresh = 1 / (ratio * (1 - memory**2))
        diagonal = np.append(1 / ratio, fresh) + np.append(memory**2 * fresh, 0)
        bands = [np.append(0, -memory * fresh), diagonal + np.bincount(codes)]
        self.codes, self.factor = codes, cholesky_banded(bands)
        self.sums = csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        self.log_det = 2 * np.log(self.factor[1]).sum() - np.log(fresh).sum() + np.log(ratio)

    def solve(self, values: np.ndarray) -> np.ndarray:
        return values - cho_solve_banded((self.factor, False), self.sums @ values)[self.codes]


def evidence(
    X: np.ndarray, owner: np.ndarray, y: np.ndarray, at: np.ndarray, drift: bool, hidden: bool
) -> float:
    """The log Bayes factor for an effect at each value of ``at``: a group, or a time of a drift.

    ``owner`` numbers the variable of each column of X, or is -1 to leave it out. Unless it may
    be ``hidden`` by columns that stand in for it, the effect has to show in the residuals. A long
    table is judged by stretches of it.
    """
    stretches = np.array_split(np.argsort(at, kind="stable"), _STRETCHES)
    rows = np.concatenate([stretch[: _MOST_ROWS // _STRETCHES] for stretch in stretches])
    places, codes = np.unique(at[rows], return_inverse=True)
    if len(places) < 2 or np.ptp(y[rows]) == 0:
        return -np.inf
    (terms, y, alone), steps = (
        _regression(X[rows][:, owner >= 0], owner[owner >= 0], y[rows]),
        np.diff(places),
    )
    memories = [np.zeros(len(steps))]
    if drift:
        ranges = np.geomspace(2 * np.median(steps), np.ptp(places) / 3, 3)
        memories = [np.exp(-(steps / length).clip(1e-6)) for length in ranges]
    if not hidden:
        slight = (
            _ascend(terms, y, _Noise(codes, m, _RATIOS[-1]), alone.sizes, 0) for m in memories
        )
        if (gain := max(fit.score for fit in slight) - alone.score) < 1:
            return gain
    fits = [_Fit(-np.inf, 0 * alone.sizes)]
    for ratio in _RATIOS:  # from the largest, under which nothing stands in
        fits += [_ascend(terms, y, _Noise(codes, m, ratio), fits[-1].sizes) for m in memories]
    shared = max(fits, key=lambda fit: fit.score)
    # Its terms may be the better ones for independent rows too.
    alone = max(alone, _ascend(terms, y, None, shared.sizes), key=lambda fit: fit.score)
    chosen = terms.owners[alone.sizes > 0]
    drops = [not np.isin(chosen, [-1, *terms.owners[fit.sizes > 0].flat]).all() for fit in fits]
    scores = [fit.score for fit in fits] + _AT_STAKE * np.array(drops) * (drift and hidden)
    return float(scores.max() - alone.score)


def _regression(X: np.ndarray, owner: np.ndarray, y: np.ndarray) -> tuple[_Terms, np.ndarray, _Fit]:
    """The terms on offer, the response, and their fit to independent rows.

    The response is the target or its normal scores, whichever they explain better. Its outliers
    are drawn in, or each would pass for the effect of a small cluster.
    """
    X, entry = _standard(X), float(np.log(owner.max() + 2))
    scores = _standard(ndtri(rankdata(y) / (len(y) + 1)))
    alone = (scores @ X.clip(-3, 3)) ** 2 + (scores @ _standard(np.abs(X).clip(0, 2))) ** 2
    kept = np.argsort(-alone, kind="stable")[:_MOST_COLUMNS]
    blocks, owners = [_curves(x) for x in X.T[kept]], [(j, -1) for j in owner[kept]]
    terms = _terms(blocks, owners, entry)
    none = np.zeros(len(terms.owners))
    fits = [(_ascend(terms, target, None, none), target) for target in (scores, _standard(y))]
    (_, sizes), y = max(fits, key=lambda fit: fit[0].score)

    strength = sizes.reshape(-1, 2).sum(1)
    for a, b in combinations(np.argsort(-strength, kind="stable")[:_MOST_PAIRED], 2):
        blocks.append((blocks[a][:, :3, None] * blocks[b][:, None, :3]).reshape(len(y), -1))
        owners.append((owners[a][0], owners[b][0]))
    terms = _terms(blocks, owners, entry)
    sizes = _ascend(terms, y, None, np.pad(sizes, (0, len(terms.owners) - len(sizes)))).sizes
    design = np.column_stack(
        [np.ones(len(y)), terms.values[:, np.unique(terms.columns[sizes > 0])]]
    )
    errors = y - design @ np.linalg.lstsq(design, y)[0]
    if design.shape[1] < len(y) / 2:
        wild = _WILD * np.quantile(np.abs(errors), 0.8)
        y = _standard(y - errors + errors.clip(-wild, wild))
    return terms, y, _ascend(terms, y, None, sizes)


def _curves(x: np.ndarray) -> np.ndarray:
    """The line and the waves beyond it, in the sizes of their prior."""
    place = (x.clip(-3, 3) - max(x.min(), -3)) / max(np.ptp(x.clip(-3, 3)), 1e-9)
    orders = np.arange(2, _WIDTH)
    waves = np.column_stack([_standard(x**2), np.cos(np.pi * place[:, None] * (orders + 1))])
    waves -= waves.mean(0) + np.outer(x, x @ waves) / len(x)
    return np.column_stack([x, waves * np.append(0.7, (orders / 2) ** -1.5)])


def _terms(blocks: list[np.ndarray], owners: list[tuple[int, int]], entry: float) -> _Terms:
    """Each block gives two terms: its first column alone, and all of them."""
    whole = np.arange(len(blocks) * _WIDTH).reshape(-1, _WIDTH)
    first = np.where(np.arange(_WIDTH) == 0, whole, whole.size)
    values = np.column_stack([*blocks, np.zeros(len(blocks[0]))])
    columns = np.hstack([first, whole]).reshape(-1, _WIDTH)
    return _Terms(values, columns, np.repeat(owners, 2, 0), entry)


def _ascend(
    terms: _Terms, y: np.ndarray, noise: _Noise | None, sizes: np.ndarray, steps: int = 60
) -> _Fit:
    """Change one term's size at a time, while that gains (Tipping and Faul 2003).

    Coefficients and the noise's variance are integrated out. ``gram`` holds the inner products
    of the columns and the response, under the inverse of the covariance so far.
    """
    values, columns, owners, entry = terms
    values, sizes = np.column_stack([values, np.ones(len(y)), y]), sizes.copy()
    gram = values.T @ (noise.solve(values) if noise else values)
    log_det, half = noise.log_det if noise else 0.0, (len(y) - 1) / 2

    def grow(block: np.ndarray, change: float | np.ndarray) -> float:
        inner = np.eye(len(block)) / change + gram[np.ix_(block, block)]
        gram[:] -= gram[:, block] @ (np.linalg.inv(inner) @ gram[block])
        return float(np.linalg.slogdet(inner * change)[1])

    variances = np.bincount(columns.ravel(), np.repeat(sizes, _WIDTH))
    variances = np.append(variances[:-1], [0, _SIZES[-1]])
    log_det += grow(np.flatnonzero(variances), variances[variances > 0])
    own_cost = np.where(owners[:, 1] < 0, _TERM, _PAIR)
    needs = (owners[..., None] == np.unique(owners[:, 0])).any(1) * 1.0  # (terms, variables)
    for _ in range(steps):
        on, changes = sizes > 0, _SIZES - sizes[:, None]
        squares, axes = np.linalg.eigh(gram[columns[:, :, None], columns[:, None]])
        products = (gram[-1, columns][:, None] @ axes) ** 2 / gram[-1, -1]
        factors = (1 + changes[..., None] * squares[:, None]).clip(1e-12)
        left = (1 - changes * (products / factors).sum(2)).clip(1e-9)
        costs = own_cost + entry * (needs * (on @ needs == on[:, None])).sum(1)
        gains = -half * np.log(left) - np.log(factors).sum(2) / 2
        gains -= costs[:, None] * (1.0 * (_SIZES > 0) - on[:, None])
        term, size = divmod(int(gains.argmax()), len(_SIZES))
        if gains[term, size] < 0.2 or gram[-1, -1] < 1e-6 * len(y):
            break
        log_det += grow(columns[term], changes[term, size])
        sizes[term] = _SIZES[size]
    cost = own_cost @ (sizes > 0) + entry * np.count_nonzero(sizes @ needs)
    return _Fit(float(-half * np.log(max(gram[-1, -1] / len(y), 1e-6)) - log_det / 2 - cost), sizes)


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(0)
    return centred / centred.std(0).clip(1e-9)
