"""Carry what a new row leaves unknown into its latent response, by multiple imputation.

Each draw of the function f sees its own completion of the row. Where the fitted rows had gaps in
the same column, the fit has learnt the mean of such rows, which may differ from that of complete
ones. Then the completions add only their spread:

    f(row with its gap) + f(completed) - f(typical value) - the mean of that difference
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vrnngp._data.completion import Completions
from vrnngp._data.encoding import Rows
from vrnngp._run.posterior import Draw, Moments, Posterior

COMPLETIONS = 120  # the fewest. Where there are fewer draws, each sees several
VERSIONS = 3


class Uncertain(NamedTuple):
    """The latent response at rows with unknown values. Arrays have shape (completions, rows)."""

    base: Moments  # with the gaps that the fit has learnt left as they are
    offset: np.ndarray  # what completing those adds to the mean,
    added: np.ndarray  # and to the variance

    def moments(self) -> Moments:
        """Each normal reaches its second neighbour, or little noise would leave holes between."""
        mean, noise = self.base.mean + self.offset, self.base.noise
        order = mean.argsort(0)
        ranked = np.take_along_axis(mean, order, 0)
        steps = np.pad(ranked[2:] - ranked[:-2], [(2, 2), (0, 0)], constant_values=np.inf)
        reach = np.empty_like(mean)
        np.put_along_axis(reach, order, np.minimum(steps[2:], steps[:-2]), 0)
        return Moments(mean, np.maximum(self.base.variance + self.added, reach**2 - noise), noise)


def versions(completions: Completions, number: int) -> list[Rows]:
    """The rows of the formula's three terms, or of the first if the others cancel."""
    drawn, fitted = completions.drawn[:, number], completions.fitted
    others = [drawn, np.where(fitted, completions.typical, drawn)] if fitted.any() else []
    return [completions.holding(drawn, ~fitted), *map(completions.holding, others)]


def offsets(values: np.ndarray) -> np.ndarray:
    """The formula's last three terms, from f of shape (versions, completions, ...)."""
    change = values[1] - values[2] if len(values) > 1 else np.zeros_like(values[0])
    return change - change.mean(0)


def krige(
    posterior: Posterior,
    chosen: Sequence[Draw],
    completions: Completions,
    num_neighbors: int | None,
) -> Uncertain:
    """The draws take the completions in turn, and each has equally many."""
    count, size, found = completions.drawn.shape[1], len(completions.given.X), []
    for i, draw in enumerate(chosen):
        own = range(i, count, len(chosen))
        rows = Rows.joined([part for number in own for part in versions(completions, number)])
        moments = posterior.krige([draw], rows, num_neighbors)
        found.append(np.reshape(moments, (3, len(own), -1, size)))
    mean, variance, noise = np.stack(found, 2).reshape(3, count, -1, size).swapaxes(1, 2)
    base = Moments(mean[0], variance[0], noise[:2][-1])  # the noise is that of the completed row
    return Uncertain(base, offsets(mean), variance[:2].max(0) - variance[0])
