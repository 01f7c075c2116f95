"""The rates at which terms enter a working set, from what the pilot's chains have seen.

A term that is there as often as its posterior odds mixes as well as if it were always there. So
the rates go to terms that were on at times, that track the residuals, or that resemble one that
was on. They change how fast the chains mix, and never their target.
"""

from typing import Any, NamedTuple

import numpy as np

from vrnngp._model.terms.index import PAIRS, pair_number
from vrnngp._sampler.problem import Catalog, Problem
from vrnngp._start.associations import likeliest_products

_LISTED = 12  # terms for each slot
_PROMISING_PAIRS, _LIKELY_VARIABLES = 64, 24
_MOST_ROWS = 20_000  # on which terms are tried against the residuals
_OWN_LOTS = 0.3  # the share of the lots that go to own terms, if any is not listed
_TAKEN_OUT = 4.0  # steps that take a term out, for each that takes none


class Seen(NamedTuple):
    """In some sweeps of all the chains."""

    terms: np.ndarray  # (sweeps, slots), and -1 in an empty slot
    probabilities: np.ndarray  # (d,)
    pulls: np.ndarray  # (chains, rows): the mean of K^-1 times the residual


def tuned_catalog(problem: Problem, seen: Seen, slots: int, effort: tuple[int, int]) -> Catalog:
    """``effort`` is the number of scans and of rounds."""
    assert problem.library is not None
    index, p = problem.library.makeup, seen.probabilities
    allowed = np.asarray((problem.set_prior.weights > 0) | problem.set_prior.forced)
    own = np.flatnonzero(allowed[index.own_variable] & index.own_features.any(1))
    visited, visits = np.unique(seen.terms[seen.terms >= 0], return_counts=True)
    promising, promise = _promise(problem, own, allowed, seen)
    terms = np.union1d(promising, visited)
    share, wanted = np.zeros((2, len(terms)))
    share[terms.searchsorted(visited)] = visits / len(seen.terms)
    wanted[terms.searchsorted(promising)] = promise

    controls, ends = problem.controls, index.parts(terms).ends
    similar = np.bincount(
        np.ravel(controls.partners), np.ravel(controls.partner_weights * p[:, None]), len(p)
    )
    wanted += 2 * share**0.75 + (terms == ends[0]) * (0.01 + 0.5 * p + 0.05 * similar)[ends[0]]
    counts = (seen.terms >= 0).sum(1)
    spare = slots - counts.mean()
    room = max(spare - max(2 * np.sqrt(counts.var() + spare / 3), spare / 2), 1)
    rates, weights = (
        _rates(wanted, 1 - share, room),
        allowed * (np.sqrt(p) + 0.5 * (1 + p.sum()) / allowed.sum()),
    )
    weights /= weights.sum()
    by_lot = np.where(terms >= PAIRS, 2 * (spare - room) * weights[ends].prod(0), 0)
    listed = np.argsort(by_lot - rates, kind="stable")[
        : min(_LISTED * slots, (rates > by_lot).sum())
    ]

    doubt = np.maximum(share * (1 - share), (p * (1 - p))[ends].max(0))
    urges = np.where(share > 0.5, np.minimum(0.1 + 5 * doubt, 1), 1)
    urges *= min(1, _TAKEN_OUT / max(float(urges @ share), 1e-9))
    chances = np.zeros(len(index.own_variable))
    chances[own] = np.where(np.isin(own, terms[listed]), 1e-3, 1)
    chances *= min(_OWN_LOTS / chances.sum(), 0.02 * (1 + (chances == 1).sum()))
    more = 0, _LISTED * slots - len(listed)
    arrays: Any = [
        np.pad(a, more) for a in (terms[listed].astype(np.int32), rates[listed], urges[listed])
    ]
    arrays += [chances, weights, *np.array(effort, np.int32)]
    return Catalog(*arrays)


def _promise(
    problem: Problem, own: np.ndarray, allowed: np.ndarray, seen: Seen
) -> tuple[np.ndarray, np.ndarray]:
    """All the own terms and some pairs, each with a rough probability of being on.

    It takes a term's columns to be orthogonal to each other and to those that are on.
    """
    assert problem.library is not None
    (every, index, prior), p = problem.library, seen.probabilities
    n, variables = min(int(problem.data.num_rows), _MOST_ROWS), np.flatnonzero(allowed)
    features, pulls = (
        np.asarray(every)[:, :n],
        seen.pulls[:, :n] - seen.pulls[:, :n].mean(1)[:, None],
    )
    pulls = (pulls / (pulls.std(1)[:, None] + 1e-300)).astype(np.float32)
    lines = features[index.factors[variables, 0]]
    first, second, _ = likeliest_products(lines, pulls.mean(0), _PROMISING_PAIRS)
    likely = np.argsort(-p, kind="stable")[: min(_LIKELY_VARIABLES, (p > 0.02).sum())]
    a, b = np.meshgrid(likely, variables)
    pairs = pair_number(np.minimum(a, b), np.maximum(a, b))[a != b]
    terms = np.r_[own, np.union1d(pairs, pair_number(variables[first], variables[second]))]
    parts, k = index.parts(terms), p.sum()
    cross, squares = _products(features, pulls, parts.left, parts.right)
    variances = np.asarray(prior.variances)[parts.kind, 1:]  # (terms, sizes, WIDTH)
    spreads = 1 + variances * squares[:, None]
    gains = (
        np.einsum("tsw,twc->tsc", variances / spreads, cross**2) - np.log(spreads).sum(2)[..., None]
    )
    shares = np.exp(prior.log_shares).mean(0)[parts.kind, 1:]
    odds = (np.exp((gains / 2).clip(max=50)).mean(2) * shares).sum(1)
    entry = p + (1 - p) * min(0.6 * (k + 1) / max(len(variables) - k, 1), 1) / 4
    size = min(round(k) + 1, int(problem.set_prior.max_active))
    odds *= np.where(
        terms >= PAIRS,
        np.exp(prior.pair_log_odds[size]) * entry[parts.ends].prod(0),
        np.exp(prior.own_log_odds[terms * (terms < PAIRS)]) * entry[parts.ends[0]],
    )
    return terms, odds / (1 + odds)


def _products(
    features: np.ndarray, pulls: np.ndarray, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's product with each of the pulls, and with itself."""
    counts = np.bincount(np.r_[left.ravel(), right.ravel()])
    often = counts[left] >= counts[right]  # the features that many columns share are few
    few, of_few = np.unique(np.where(often, left, right), return_inverse=True)
    many, of_many = np.unique(np.where(often, right, left), return_inverse=True)
    A, B = features[few], features[many]
    cross = np.stack([((A * pull) @ B.T)[of_few, of_many] for pull in pulls], -1)
    return cross.reshape(*left.shape, -1), (A**2 @ (B**2).T)[of_few, of_many].reshape(left.shape)


def _rates(wanted: np.ndarray, absent: np.ndarray, room: float) -> np.ndarray:
    """In proportion to ``wanted`` but at most 1, such that about ``room`` guests come."""
    low, high = -20.0, 20.0
    for _ in range(30):
        middle = (low + high) / 2
        few = np.minimum(np.exp(middle) * wanted, 1) @ absent < room
        low, high = (middle, high) if few else (low, middle)
    return np.minimum(np.exp(low) * wanted, 1)
