"""New observations that are correlated between rows, by Matheron's rule through `krige`.

Each row alone has the distribution that the other prediction methods summarise.
"""

from collections.abc import Sequence

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._results.explain.noise import Noise, take
from vrnngp._results.explain.paths import prior_of
from vrnngp._run.posterior import Draw, Posterior
from vrnngp._support.threads import one_blas_thread

_BLOCK = 512
_LATENT_CELLS = 2**22  # fitted rows times the draws that are kriged together


def latent_draws(
    posterior: Posterior,
    chosen: Sequence[Draw],
    rows: Rows,
    rng: np.random.Generator,
    num_neighbors: int | None = None,
) -> np.ndarray:
    """z with its regular noise, shape (draws, rows). A draw may be chosen more than once."""
    count, batch = len(rows.X), max(_LATENT_CELLS // len(posterior.table.y), 1)
    result = np.empty((len(chosen), count))
    with one_blas_thread():
        for first in range(0, len(chosen), batch):
            shifted = []
            for i, draw in enumerate(chosen[first : first + batch], first):
                fitted, result[i] = _from_prior(posterior, draw, rows, rng)
                shifted.append(draw | {"latent": draw["latent"] - fitted})
            for low in range(0, count, _BLOCK):
                # A short last block repeats a row, so that no second shape is compiled.
                index = np.minimum(low + np.arange(min(count, _BLOCK)), count - 1)
                moments = posterior.krige(shifted, take(rows, index), num_neighbors, False)
                result[first : first + batch, low : low + _BLOCK] += moments.mean[:, : count - low]
    return result


def _from_prior(
    posterior: Posterior, draw: Draw, rows: Rows, rng: np.random.Generator
) -> list[np.ndarray]:
    """A prior path plus noise, at the fitted rows and at the new ones."""
    table, noise, ranges = posterior.table, Noise.of(draw), posterior.column_ranges(draw)
    curved = np.isfinite(ranges)
    old, new = (part._replace(X=part.X[:, curved]) for part in (table.as_rows(), rows))
    both = Rows._make(
        None if a is None else np.concatenate([a, b])  # type: ignore[misc]
        for a, b in zip(old, new, strict=True)
    )
    waves = prior_of(posterior, draw).path(curved.sum(), noise.own / len(table.y), rng)
    values = waves(both.X / ranges[curved]) + posterior.simulate_noise(draw, rng, both)
    return np.split(values, [len(table.y)])
