"""The probability that two variables act together, on the model's own scale.

They do in a draw that has the term of their pair. Two members of the remainder may also merely add
up, so their being there counts only if the paths agree on an interaction of theirs.
"""

from itertools import combinations

import numpy as np

from vrnngp._model.terms.index import PAIRS, pair_ends, pair_number
from vrnngp._results.explain.agreement import AGREED, agreement
from vrnngp._results.explain.functions import Functions

_OFTEN, _MOST_MEMBERS, _BATCHES = 0.2, 10, 12


def pair_probabilities(functions: Functions) -> dict[tuple[int, int], float]:
    """By the sampler's numbers of the variables. A pair that is left out has 0."""
    posterior, draws = functions.posterior, functions.posterior.draws
    count = draws["gamma"].size
    on = (draws.get("terms", 0) * (draws.get("sizes", 0 * draws["active"]) > 0)).reshape(count, -1)
    numbers, times = np.unique(on[on >= PAIRS], return_counts=True)
    found = dict(zip(map(pair_ends, numbers.tolist()), (times / count).tolist(), strict=True))
    if posterior.is_direct:
        return found
    members = np.asarray(posterior.model.members(draws), bool).reshape(count, -1)
    usual = np.sort(np.argsort(-members.mean(0), kind="stable")[:_MOST_MEMBERS]).tolist()
    paths = functions.latent[:: max(len(functions.latent) // _BATCHES, 1)]
    for a, b in combinations(usual, 2):
        both = members[:, a] & members[:, b]
        inputs = posterior.table.encoding.candidates[[a, b]]
        if both.mean() > _OFTEN and agreement(posterior.table, paths, *inputs) > AGREED:
            found[a, b] = float(np.mean(both | (on == pair_number(a, b)).any(1)))
    return found
