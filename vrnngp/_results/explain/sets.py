"""Small sets of similar columns of which at least one is a driver, from the draws of the set.

Variables are numbered as the sampler numbers them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from vrnngp._data.table import Table

_RELATED = 0.5  # the least correlation between any two members, as in Wang et al. (2020)
_NEAR_COPY = 0.95
_WORTH_ADDING = 0.01
_TOGETHER = 0.25  # stand-ins share at most this part of the draws that hold either
_MOST_VARIABLES, _MOST_ROWS = 500, 2000


class CredibleSet(NamedTuple):
    members: tuple[int, ...]
    probability: float


def credible_sets(
    table: Table, active: np.ndarray, probabilities: np.ndarray, level: float
) -> list[CredibleSet]:
    """``active`` has shape (chain, draw, variable), and ``probabilities`` are each variable's."""
    visited, held = _visited(active)
    found = find(held, probabilities[visited], similarity(table, visited), level, level)
    return _renumbered(found, visited)


def shared_evidence(
    table: Table, active: np.ndarray, probabilities: np.ndarray
) -> list[CredibleSet]:
    """The sets that are likelier than not, where the members' own probabilities understate it."""
    visited, held = _visited(active)
    alone = probabilities[visited]
    if (alone[alone < 0.9].sum()) <= 0.5:
        return []
    found = find(held, alone, similarity(table, visited), 0.9, 0.5)
    telling = [s for s in found if s.probability - alone[list(s.members)].max() >= 0.05]
    return _renumbered(telling, visited)


def any_of(covered: np.ndarray, alone: np.ndarray) -> float:
    """The share of draws that hold a member, within what the members' own probabilities allow."""
    return float(np.clip(covered.mean(), alone.max(initial=0), alone.sum()))


def find(
    held: np.ndarray, alone: np.ndarray, similar: np.ndarray, level: float, least: float
) -> list[CredibleSet]:
    """Disjoint sets that reach ``level``, and then from the other variables those of ``least``.

    ``held`` is boolean, shape (draws, variables). ``similar`` is 0 for unrelated variables.
    """
    free, found = np.ones(len(alone), bool), []
    for needed in dict.fromkeys([level, least]):
        for seed in np.argsort(-alone, kind="stable"):
            related = np.flatnonzero(free & (similar[seed] > 0))
            if not free[seed] or alone[related].sum() < needed:
                continue
            block = similar[np.ix_(related, related)]
            first = int(np.searchsorted(related, seed))
            grown = _grow(held[:, related], alone[related], block, first, level)
            if grown.probability >= needed:
                found += _renumbered([grown], related)
                free[list(found[-1].members)] = False
    return sorted(found, key=lambda s: -s.probability)


def _grow(
    held: np.ndarray, alone: np.ndarray, similar: np.ndarray, seed: int, level: float
) -> CredibleSet:
    """Add whichever variable is active in the most draws that the set does not yet cover."""
    members, covered = [seed], held[:, seed].copy()
    while (probability := any_of(covered, alone[members])) < 1:
        gains = held[~covered].sum(0) / len(held)
        closeness = similar[members].min(0)
        copies, worthwhile = closeness >= _NEAR_COPY, gains >= _WORTH_ADDING
        if probability < level:
            # A substitute is likelier where the set is absent, and seldom needed beside it.
            substitutes = gains / (1 - probability) > 1.2 * (alone - gains) / probability
            substitutes &= held[covered].sum(0) <= _TOGETHER * (covered.sum() + gains * len(held))
            allowed = (copies & (gains > 0)) | ((closeness > 0) & substitutes & worthwhile)
        else:
            # Which of several near-copies the level would cut off is a matter of chance.
            allowed = copies & worthwhile & (len(members) > 1)
        if not allowed.any():
            break
        members.append(int(np.argmax(gains * allowed)))
        covered |= held[:, members[-1]]
    return CredibleSet(tuple(members), float(probability))


def similarity(table: Table, variables: np.ndarray) -> np.ndarray:
    """Spearman's correlation in size, or its like for categories, and 0 where it is weak.

    On a short table with many columns it must also be more than chance would give any of them.
    """
    if len(variables) == 0:
        return np.zeros((0, 0))
    rows = table.order[:_MOST_ROWS]
    bases = [_basis(table, variable, rows) for variable in variables]
    widths = np.array([basis.shape[1] for basis in bases])
    starts, stacked = np.cumsum(widths) - widths, np.hstack(bases)
    sums = np.add.reduceat(np.add.reduceat((stacked.T @ stacked) ** 2, starts), starts, axis=1)
    correlation = np.sqrt(sums / np.minimum.outer(widths, widths))

    sizes, kind = np.unique(widths, return_inverse=True)
    fitted = np.outer(sizes, sizes)
    spare = np.maximum(np.minimum.outer(sizes, sizes) * (len(rows) - 1) - fitted, 1)
    chance = np.sqrt(betaincinv(fitted / 2, spare / 2, 1 - 0.01 / len(table.encoding.candidates)))
    correlation[correlation < np.clip(chance, _RELATED, 0.99)[np.ix_(kind, kind)]] = 0
    np.fill_diagonal(correlation, 1)
    return correlation


def _basis(table: Table, variable: int, rows: np.ndarray) -> np.ndarray:
    """Orthonormal and centred columns that span a number's ranks, or a category's levels."""
    position = table.encoding.candidates[variable]
    values = table.block(position)[rows]
    if table.encoding.variables[position].levels is None:
        varies = int(np.argmax(np.ptp(values, axis=0) > 0))  # the value, or else only its gaps
        values = pd.Series(values[:, varies]).rank().to_numpy()[:, None]
    vectors, sizes, _ = np.linalg.svd(values - values.mean(0), full_matrices=False)
    present = sizes > 1e-6
    return vectors[:, present] if present.any() else np.zeros((len(rows), 1))


def _visited(active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest variables, and the draws that hold each."""
    draws = active.reshape(-1, active.shape[-1])
    alone = draws.mean(0)
    best = np.argsort(-alone, kind="stable")[:_MOST_VARIABLES]
    visited = np.sort(best[alone[best] > 0])
    return visited, draws[:, visited].astype(bool)


def _renumbered(found: list[CredibleSet], numbers: np.ndarray) -> list[CredibleSet]:
    return [s._replace(members=tuple(sorted(numbers[list(s.members)].tolist()))) for s in found]
