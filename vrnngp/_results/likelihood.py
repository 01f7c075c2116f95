"""Each fitted row as the other rows predict it."""

from collections.abc import Sequence

import numpy as np

from vrnngp._data.outcomes import outcome_of
from vrnngp._run.posterior import Draw, Posterior
from vrnngp._support.threads import one_blas_thread

_BLOCK_CELLS = 2**16  # rows times the draws of a block


def leave_one_out(posterior: Posterior, chosen: Sequence[Draw]) -> tuple[np.ndarray, np.ndarray]:
    """The latent response's mean and variance, each of shape (draws, rows)."""
    with one_blas_thread():
        mean, variance = zip(*map(posterior.leave_one_out, chosen), strict=True)
    return np.array(mean), np.array(variance)


def log_likelihood(posterior: Posterior) -> np.ndarray:
    """log p(y_i | the other rows, draw) in the user's units, shape (chains, kept draws, rows)."""
    table, kept = posterior.table, posterior.kept
    y = table.y
    result = np.empty((len(posterior.draws["gamma"]), len(kept), len(y)))
    size = max(_BLOCK_CELLS // len(y), 1)
    for chain, values in enumerate(result):
        for low in range(0, len(kept), size):
            chosen = [posterior.draw(chain, index) for index in kept[low : low + size]]
            outcome = outcome_of(posterior, chosen, table.offset)
            values[low : low + size] = outcome.log_density(
                *leave_one_out(posterior, chosen), table.recorded
            )
    return result
