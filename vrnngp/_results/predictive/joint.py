"""New observations that are correlated between rows, by Matheron's rule through `krige`.

Each row alone has the distribution that the other prediction methods summarise.
"""

from collections.abc import Sequence

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._results.explain.process import from_prior, scaled
from vrnngp._run.posterior import Draw, Posterior
from vrnngp._support.threads import one_blas_thread

_CHUNK = 512
_LATENT_CELLS = 2**22  # fitted rows times the draws that are kriged together


def latent_draws(
    posterior: Posterior,
    chosen: Sequence[Draw],
    rows: Rows,
    rng: np.random.Generator,
    num_neighbors: int | None = None,
) -> np.ndarray:
    """z with its regular noise, shape (draws, rows). A draw may be chosen more than once."""
    table, model, count = posterior.table, posterior.model, len(rows.X)
    result, batch = np.empty((len(chosen), count)), max(_LATENT_CELLS // len(table.y), 1)
    both = Rows.joined([table.as_rows(), rows])
    context = posterior.context(both)  # so that unlabelled rows stay apart
    with one_blas_thread():
        for first in range(0, len(chosen), batch):
            shifted = []
            for i, draw in enumerate(chosen[first : first + batch], first):
                if posterior.is_direct:
                    errors = np.sqrt(draw["sigma2"]) * model.noise(draw).simulate(context, rng)
                else:
                    points = [scaled(X, posterior.column_ranges(draw)) for X in (table.X, rows.X)]
                    waves, errors = from_prior(model, draw, points[0], context, rng)
                    errors = (errors + waves(np.vstack(points)))[:, 0]
                fitted, result[i] = np.split(errors, [len(table.y)])
                shifted.append(draw | {"latent": draw["latent"] - fitted})
            for low in range(0, count, _CHUNK):
                chunk = slice(low, low + _CHUNK)
                moments = posterior.krige(shifted, rows.take(chunk), num_neighbors, False)
                result[first : first + batch, chunk] += moments.mean
    return result
