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

_LISTED = 6  # terms for each slot
_PROMISING_PAIRS, _LIKELY_VARIABLES = 64, 24
_MOST_ROWS = 20_000  # on which terms are tried against the residuals
_OWN_LOTS = 0.3  # the share of the lots that go to own terms, if any is not listed
_TAKEN_OUT = 4.0  # steps that take a term out, for each that takes none


class Seen(NamedTuple):
    """In some sweeps of all the chains."""

    terms: np.ndarray  # (sweeps, slots), and -1 in an empty slot
    probabilities: np.ndarray  # (d,)
    residuals: np.ndarray  # (some, rows)


def tuned_catalog(problem: Problem, seen: Seen, slots: int, effort: tuple[int, int]) -> Catalog:
    """``effort`` is the number of scans and of rounds."""
    assert problem.library is not None
    index, p = problem.library.index, seen.probabilities
    allowed = np.asarray((problem.set_prior.weights > 0) | problem.set_prior.forced)
    own = np.flatnonzero(allowed[index.own_variable] & index.own_features.any(1))
    visited, visits = np.unique(seen.terms[seen.terms >= 0], return_counts=True)
    promising, promise = _promise(problem, own, allowed, seen.residuals)
    likely = np.sort(np.argsort(-p, kind="stable")[: min(_LIKELY_VARIABLES, (p > 0).sum())])
    among = pair_number(*likely[np.array(np.triu_indices(len(likely), 1))])
    terms = np.unique(np.concatenate([promising, visited, among]))
    share, wanted = np.zeros((2, len(terms)))
    share[terms.searchsorted(visited)] = visits / len(seen.terms)
    wanted[terms.searchsorted(promising)] = promise

    controls, ends, is_pair = problem.controls, index.parts(terms).ends, terms >= PAIRS
    similar = np.bincount(
        np.ravel(controls.partners), np.ravel(controls.partner_weights * p[:, None]), len(p)
    )
    of_own = np.where(terms == ends[0], 1, 0.1) * (0.02 + np.sqrt(p) + 0.1 * similar)[ends[0]]
    wanted += 2 * np.sqrt(share) + np.where(is_pair, 0.05 * p[ends].prod(0), of_own)
    listed = np.argsort(-wanted, kind="stable")[: _LISTED * slots]
    counts = (seen.terms >= 0).sum(1)
    spare = slots - counts.mean()
    room = max(spare - 2 * np.sqrt(counts.var() + spare / 3), 1)
    rates = _rates(wanted[listed], 1 - share[listed], room)

    doubt = np.maximum(share * (1 - share), (p * (1 - p))[ends].max(0))
    urges = np.where(share > 0.5, np.minimum(0.1 + 5 * doubt, 1), 1)
    urges *= min(1, _TAKEN_OUT / max(urges @ share, 1e-9))
    chances = np.zeros(len(index.own_variable))
    chances[own] = np.where(np.isin(own, terms[listed]), 1e-3, 1)
    chances *= min(_OWN_LOTS / chances.sum(), 0.02)
    weights = allowed * (p + (1 + p.sum()) / allowed.sum())
    more = 0, _LISTED * slots - len(listed)
    arrays: Any = [np.pad(a, more) for a in (terms[listed].astype(np.int32), rates, urges[listed])]
    arrays += [chances, weights / weights.sum(), *np.array(effort, np.int32)]
    return Catalog(*arrays)


def _promise(
    problem: Problem, own: np.ndarray, allowed: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All the own terms and some pairs, each with about its odds to be on, at most 1."""
    assert problem.library is not None
    index, n = problem.library.index, min(int(problem.data.num_rows), _MOST_ROWS)
    features = np.asarray(problem.library.features)[:, :n]
    residuals = residuals[:, :n] - residuals[:, :n].mean(1, keepdims=True)
    residuals = (residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300)).astype("f")
    squares = ((features @ residuals.T) ** 2)[index.own_features[own]].sum(1).max(1)
    variables = np.flatnonzero(allowed)
    factors = features[index.factors[variables, 0]]
    first, second, scores = likeliest_products(factors, residuals.mean(0), _PROMISING_PAIRS)
    terms = np.append(own, pair_number(variables[first], variables[second]))
    chance = 2 * np.log(len(variables))  # what the best of that many would score by itself
    return terms, np.exp(np.minimum(np.append(squares - chance - 4, scores - 2 * chance - 2), 0) / 2)


def _rates(wanted: np.ndarray, absent: np.ndarray, room: float) -> np.ndarray:
    """In proportion to ``wanted`` but at most 1, such that about ``room`` guests come."""
    low, high = -20.0, 20.0
    for _ in range(30):
        middle = (low + high) / 2
        few = np.minimum(np.exp(middle) * wanted, 1) @ absent < room
        low, high = (middle, high) if few else (low, middle)
    return np.minimum(np.exp(low) * wanted, 1)
