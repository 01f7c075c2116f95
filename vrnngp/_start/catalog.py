"""The rates at which terms enter a working set, from what the pilot's chains have seen.

A term that is there as often as its posterior odds mixes as well as if it were always there. So
the rates go to terms that were on at times, that track the residuals, or that resemble one that
was on. They change how fast the chains mix, and never their target.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from vrnngp._sampler.problem import Catalog, Problem
from vrnngp._start.promise import Promise, allowed_terms

_LISTED = 12  # terms for each slot
_ROUNDS = 2  # in a scan, for every 32 slots,
_TERMS_A_ROUND = 3  # or one for so many terms that are on
_OWN_LOTS = 0.3  # the share of the lots that go to own terms, if any is not listed
_TAKEN_OUT = 4.0  # steps that take a term out, for each that takes none


class Seen(NamedTuple):
    """In some sweeps of all the chains."""

    terms: np.ndarray  # (sweeps, slots), and -1 in an empty slot
    probabilities: np.ndarray  # (d,)

    @classmethod
    def of(cls, draws: dict[str, np.ndarray]) -> Self:
        terms = np.concatenate(np.where(draws["sizes"] > 0, draws["terms"], -1))
        return cls(terms, np.nan_to_num(draws["inclusion"]).mean((0, 1)))


def wanted_terms(problem: Problem, seen: Seen, promise: Promise) -> tuple[np.ndarray, ...]:
    """Some terms, the share of the sweeps in which each was on, and how much it is worth a try."""
    assert problem.library is not None
    controls, p = problem.controls, seen.probabilities
    visited, visits = np.unique(seen.terms[seen.terms >= 0], return_counts=True)
    terms = np.union1d(promise.terms, visited)
    share, wanted = np.zeros((2, len(terms)))
    share[terms.searchsorted(visited)] = visits / len(seen.terms)
    wanted[terms.searchsorted(promise.terms)] = promise.chances
    first = problem.library.makeup.parts(terms).ends[0]
    similar = np.bincount(
        np.ravel(controls.partners), np.ravel(controls.partner_weights * p[:, None]), len(p)
    )
    wanted += 2 * share**0.75 + (terms == first) * (0.01 + 0.5 * p + 0.05 * similar)[first]
    return terms, share, wanted


def tuned_catalog(
    problem: Problem, seen: Seen, promise: Promise, slots: int, scans: int
) -> Catalog:
    """On a condensed table, it lists no term but those of the sums."""
    assert problem.library is not None
    index, p, (allowed, own) = problem.library.makeup, seen.probabilities, allowed_terms(problem)
    terms, share, wanted = wanted_terms(problem, seen, promise)
    if problem.sums:
        wanted *= np.isin(terms, problem.sums.terms)
    ends = index.parts(terms).ends
    counts = (seen.terms >= 0).sum(1)
    spare = slots - counts.mean()
    room = max(spare - max(2 * np.sqrt(counts.var() + spare / 3), spare / 2), 1)
    rates, weights = (
        _rates(wanted, 1 - share, room),
        allowed * (np.sqrt(p) + 0.5 * (1 + p.sum()) / allowed.sum()),
    )
    weights /= weights.sum()
    by_lot = np.where(ends[0] < ends[1], 2 * (spare - room) * weights[ends].prod(0), 0)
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
    rounds = max(_ROUNDS * -(-slots // 32), counts.mean() // _TERMS_A_ROUND)
    arrays += [chances, weights, np.int32(scans), np.int32(rounds)]
    return Catalog(*arrays)


def _rates(wanted: np.ndarray, absent: np.ndarray, room: float) -> np.ndarray:
    """In proportion to ``wanted`` but at most 1, such that about ``room`` guests come."""
    low, high = -20.0, 20.0
    for _ in range(30):
        middle = (low + high) / 2
        few = np.minimum(np.exp(middle) * wanted, 1) @ absent < room
        low, high = (middle, high) if few else (low, middle)
    return np.minimum(np.exp(low) * wanted, 1)
