"""Where the pilot run begins: with no terms but those that the prior demands, and z near y."""

from typing import Any

import numpy as np

from vrnngp._model.data import Data
from vrnngp._model.observation.base import Gauge, Latent, Observation
from vrnngp._model.observation.outliers import CONCENTRATIONS, make_ladder
from vrnngp._model.priors import SetPrior

_MOST_TIES = 0.25


class Guess:
    """The observation layer before anything is fitted."""

    def __init__(self, observation: Observation, data: Data) -> None:
        response = data.recorded.take(slice(int(data.num_rows)))
        self._observation = observation
        self._values, self._warp, self._parameters = observation.first(response)
        self._seen = self.z = observation.seen(response, self._values, self._warp)[0]
        if observation.robust:
            self.z = pulled_in(self._seen)
        self._distances = np.abs(self._seen - np.median(self.z))
        # Were many rows to share one value exactly, the rest could all pass for outliers.
        self._tied = np.unique(self._values, return_counts=True)[1].max() > _MOST_TIES * len(self.z)

    def gauge(self, error_scale: float | None = None) -> Gauge:
        """With a ladder of outlier sizes for a model that leaves errors of this size."""
        ladder: Any = np.zeros(1)
        if self._observation.robust:
            sd = self.z.std()
            unit = self._observation.outlier_unit(min(error_scale or sd, sd), sd, self._tied)
            ladder = make_ladder(max(unit, 1e-4 * sd), self._distances.max())
        return Gauge(self._warp.knots, ladder)

    @property
    def gross(self) -> np.ndarray:
        """The rows that begin as outliers."""
        return self._seen != self.z

    def release(self, columns: np.ndarray) -> bool:
        """Give back the gross values that these columns explain, such as those of a rare level.

        A term that has been sized to their pulled-in values could hardly ever reach them.
        ``columns`` are of the first rows. Returns whether there were any such values.
        """
        seen, kept = self._seen[: len(columns)], np.ones(len(columns), bool)

        def errors(values: np.ndarray) -> np.ndarray:
            return values - columns @ np.linalg.lstsq(columns[kept], values[kept])[0]

        usual, gross = errors(self.z[: len(seen)]).std(), self.gross[: len(seen)]
        while (gross & kept).any() and (left := errors(seen))[kept].std() > 2 * usual:
            sizes = np.abs(left) * (gross & kept)
            kept &= sizes < sizes.max() / 2
        rows = np.flatnonzero(gross & kept)
        self.z[rows] = seen[rows]
        return bool(len(rows))

    def latent(self) -> Latent:
        ladder, gross = np.asarray(self.gauge().ladder), self.gross
        rungs = np.searchsorted(ladder[:-1], self._distances[gross])
        weights = CONCENTRATIONS[: len(ladder)] + np.bincount(rungs, minlength=len(ladder))
        parts: Any = self.z, self._values, gross, np.float64(self._warp.strength)
        parts += weights / weights.sum(), self._parameters
        return Latent(*parts)


def pulled_in(values: np.ndarray) -> np.ndarray:
    """Gross values begin as outliers."""
    low, high = np.quantile(values, [0.05, 0.95])
    return values.clip(low - (high - low), high + (high - low)) if low < high else values


def smallest_set(prior: SetPrior, ranking: np.ndarray) -> np.ndarray:
    """The forced variables, and as few of the ``ranking`` as give the set a size that may be."""
    active, group = np.array(prior.forced), np.asarray(prior.group)
    for j in ranking:
        if prior.allows(active):
            break
        active[j] |= group[j] not in group[active]
    return active
