"""The probability that two variables act together, on the model's own scale.

They do in a draw that has the term of their pair. Two members of the remainder may also merely add
up, so their being there counts only if the paths agree on an interaction of theirs.

A share of the variance would not show that. It is a mean of squares, so what is unknown about the
function adds to it. But each path then has another interaction, and their mean is small.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from vrnngp._data.table import Table
from vrnngp._model.terms.index import PAIRS, pair_ends, pair_number
from vrnngp._results.explain.functions import Functions
from vrnngp._results.explain.paths import Paths, fitted_points
from vrnngp._support.threads import one_blas_thread

_AGREED = 0.7  # the part of an interaction that the paths must have in common
_SMALL_PAIR = 0.002  # a share of the variance
_POINTS, _PATHS = 96, 30
_OFTEN, _MOST_MEMBERS, _BATCHES = 0.2, 10, 12


def pair_probabilities(functions: Functions) -> dict[tuple[int, int], float]:
    """By the sampler's numbers of the variables. A pair that is left out has 0."""
    posterior, draws = functions.posterior, functions.posterior.draws
    count = draws["gamma"].size
    on = (draws.get("terms", 0) * (draws.get("sizes", 0 * draws["active"]) > 0)).reshape(count, -1)
    on = np.where(on >= PAIRS, pair_number(*np.sort(pair_ends(on), 0)), 0)  # with its fine detail
    held = np.unique(np.c_[np.nonzero(on)[0], on[on > 0]], axis=0)[:, 1]
    numbers, times = np.unique(held, return_counts=True)
    found = dict(zip(map(pair_ends, numbers.tolist()), (times / count).tolist(), strict=True))
    if posterior.is_direct:
        return found
    members = np.asarray(posterior.model.members(draws), bool).reshape(count, -1)
    usual = np.sort(np.argsort(-members.mean(0), kind="stable")[:_MOST_MEMBERS]).tolist()
    paths = functions.latent[:: max(len(functions.latent) // _BATCHES, 1)]
    for a, b in combinations(usual, 2):
        both = members[:, a] & members[:, b]
        inputs = posterior.table.encoding.candidates[[a, b]]
        if both.mean() > _OFTEN and agreement(posterior.table, paths, *inputs) > _AGREED:
            found[a, b] = float(np.mean(both | (on == pair_number(a, b)).any(1)))
    return found


def agreement(table: Table, sample: Sequence[Paths], first: int, second: int) -> float:
    """The part of two inputs' squared interaction that all paths have in common, from 0 to 1."""
    ends, values = np.random.default_rng(0).integers(len(table.y), size=(2, _POINTS)), []
    with one_blas_thread():
        for paths in sample[:: max(len(sample) // _PATHS, 1)]:
            start, end = (fitted_points(table, rows, paths.columns) for rows in ends)
            a, b = np.equal.outer([first, second], table.encoding.column_input[paths.columns])
            corners = np.vstack([np.where(moved, end, start) for moved in (a & b, a, b, a | b)])
            values.append(paths(corners)[0].reshape(4, -1))
    twists = np.array([1, -1, -1, 1]) @ np.array(values)
    whole = np.mean(np.square(twists))
    if len(twists) < 2 or not whole > 4 * _SMALL_PAIR * np.var(values):
        return 0.0
    return float(max(1 - np.var(twists, axis=0, ddof=1).mean() / whole, 0))
