"""Columns whose effect is one step, which a smooth curve blurs and then overshoots."""

from collections.abc import Iterator

import numpy as np

from vrnngp._results.checks import Evidence
from vrnngp._results.explain.functions import Functions
from vrnngp._results.explain.paths import matrix_of, values_at
from vrnngp._support.threads import one_blas_thread

_MOST_ROWS, _FUNCTIONS = 2000, 8
_FEWEST_VALUES, _FEWEST_ROWS = 8, 5  # of the column, and on each side of a step
_CLEAR = 4  # the fall in chi-square from the curve to a step, whose place is fitted too
_STRONG = 60  # and from a constant to it: a step often fits a faint line best, by chance


def steps(
    functions: Functions, evidence: Evidence, numbers: np.ndarray
) -> Iterator[tuple[int, float]]:
    """Each of these variables whose partial residuals a step fits clearly better than its curve,
    with the share of its values that are below the step.
    """
    table, sample = evidence.table, functions.latent
    rows, sample = table.order[:_MOST_ROWS], sample[:: max(len(sample) // _FUNCTIONS, 1)]
    errors, weights = (evidence.latent - evidence.mean).mean(0), 1 / evidence.variance.mean(0)
    for j in numbers:
        position = table.encoding.candidates[j]
        variable, block = table.encoding.variables[position], table.block(position)
        own = rows[~variable.gaps(block[rows])]
        own = own[np.argsort(block[own, 0], kind="stable")]
        columns, x = table.encoding.columns_of(position), block[own, 0]
        holding = [paths for paths in sample if columns.start in paths.columns]
        if variable.levels is not None or not holding or len(np.unique(x)) < _FEWEST_VALUES:
            continue
        given = matrix_of(table.as_rows().take(own))
        held = given.copy()
        held[:, columns] = block[own[len(own) // 2]]
        with one_blas_thread():
            curve = (values_at(holding, given) - values_at(holding, held)).mean(0)
        below, gain, misfit = _best_step(x, curve + errors[own], weights[own])
        if gain > _STRONG and weights[own] @ errors[own] ** 2 - misfit > _CLEAR:
            yield int(j), below / len(own)


def _best_step(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[int, float, float]:
    """How many of the rising x are below it, and the weighted squares that it takes and leaves."""
    y = y - np.average(y, weights=weights)
    sums, mass = np.cumsum(weights * y)[:-1], np.cumsum(weights)[:-1]
    gains = sums**2 * (1 / mass + 1 / (weights.sum() - mass)) * (np.diff(x) > 0)
    gains[: _FEWEST_ROWS - 1] = gains[1 - _FEWEST_ROWS :] = 0
    return int(gains.argmax()) + 1, gains.max(), float(weights @ y**2 - gains.max())
