"""Which terms are worth a try, by how well they track the residuals."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vrnngp._model.terms.index import PAIRS, pair_number
from vrnngp._sampler.problem import Problem
from vrnngp._start.associations import likeliest_products

_PROMISING_PAIRS, _LIKELY_VARIABLES = 64, 24
MOST_ROWS = 20_000  # on which all pairs are tried
# Given a function of some rows' features and pulls, it gives that function's total over the table.
OverRows = Callable[[Callable[[np.ndarray, np.ndarray], np.ndarray]], np.ndarray]


class Promise(NamedTuple):
    terms: np.ndarray  # all the own terms, and some pairs
    chances: np.ndarray  # a rough probability that each is on


def standard(pulls: np.ndarray) -> np.ndarray:
    """``pulls`` are K^-1 times the residual, shape (chains, rows)."""
    pulls = pulls - pulls.mean(1)[:, None]
    return (pulls / (pulls.std(1)[:, None] + 1e-300)).astype(np.float32)


def allowed_terms(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Which variables can be active, and the numbers of their own terms."""
    assert problem.library is not None
    index, prior = problem.library.makeup, problem.set_prior
    allowed = np.asarray((prior.weights > 0) | prior.forced)
    return allowed, np.flatnonzero(allowed[index.own_variable] & index.own_features.any(1))


def find_promise(
    problem: Problem,
    p: np.ndarray,
    features: np.ndarray,
    pulls: np.ndarray,
    over_rows: OverRows | None = None,
    further: Sequence[int] = (),
) -> Promise:
    """It takes a term's columns to be orthogonal to each other and to those that are on.

    ``p`` has each variable's probability. The ``features`` and `standard` ``pulls`` are of the
    first rows, which are all that it reads unless ``over_rows`` gives it the others. It also
    tries any ``further`` pairs.
    """
    assert problem.library is not None
    (_, index, prior), (allowed, own) = problem.library, allowed_terms(problem)
    variables = np.flatnonzero(allowed)
    lines = features[index.factors[variables, 0]]
    first, second, _ = likeliest_products(lines, pulls.mean(0), _PROMISING_PAIRS)
    likely = np.argsort(-p, kind="stable")[: min(_LIKELY_VARIABLES, (p > 0.02).sum())]
    a, b = np.meshgrid(likely, variables)
    pairs = pair_number(np.minimum(a, b), np.maximum(a, b))[a != b]
    others = np.r_[pair_number(variables[first], variables[second]), further].astype(int)
    lists = np.r_[own, np.unique(pairs)], np.setdiff1d(others, pairs)  # which share few features
    terms, each = np.concatenate(lists), [_products(*index.parts(some)[:2]) for some in lists]
    parts, k = index.parts(terms), p.sum()

    def products(features: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        return np.concatenate([of_some(features, pulls) for of_some in each], 1)

    totals = over_rows(products) if over_rows else products(features, pulls)
    variances = np.asarray(prior.variances)[parts.kind, 1:]  # (terms, sizes, WIDTH)
    spreads = 1 + variances * totals[-1][:, None]
    gains = np.einsum("tsw,ctw->tsc", variances / spreads, totals[:-1] ** 2)
    gains -= np.log(spreads).sum(2)[..., None]
    shares = np.exp(prior.log_shares).mean(0)[parts.kind, 1:]
    odds = (np.exp((gains / 2).clip(max=50)).mean(2) * shares).sum(1)
    entry = p + (1 - p) * min(0.6 * (k + 1) / max(len(variables) - k, 1), 1) / 4
    size = min(round(k) + 1, int(problem.set_prior.max_active))
    odds *= np.where(
        terms >= PAIRS,
        np.exp(prior.pair_log_odds[size]) * entry[parts.ends].prod(0),
        np.exp(prior.own_log_odds[terms * (terms < PAIRS)]) * entry[parts.ends[0]],
    )
    return Promise(terms, odds / (1 + odds))


def _products(left: np.ndarray, right: np.ndarray) -> Callable[[Any, Any], np.ndarray]:
    """A function for each column's product with each of the pulls, and then with itself."""
    counts = np.bincount(np.r_[left.ravel(), right.ravel()])
    often = counts[left] >= counts[right]  # the features that many columns share are few
    few, of_few = np.unique(np.where(often, left, right), return_inverse=True)
    many, of_many = np.unique(np.where(often, right, left), return_inverse=True)

    def products(features: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        A, B = features[few], features[many]
        each = [*((A * pull) @ B.T for pull in pulls), A**2 @ (B**2).T]
        return np.stack([one[of_few, of_many].reshape(left.shape) for one in each])

    return products
