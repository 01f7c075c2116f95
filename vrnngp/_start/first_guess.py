"""The observation layer's state before anything is fitted, and its ladder of outlier sizes."""

from typing import Any, NamedTuple

import numpy as np

from vrnngp._model.data import Data
from vrnngp._model.observation.base import Gauge, Latent, Observation
from vrnngp._model.observation.outliers import CONCENTRATIONS, make_ladder
from vrnngp._model.observation.warp import Warp

_MOST_TIES = 0.25
_COST_OF_EACH = 4.0  # outlier, and of a warp, in log prior density


class Guess(NamedTuple):
    values: np.ndarray
    warp: Warp
    seen: np.ndarray  # the warped values
    z: np.ndarray  # the same with gross ones pulled in
    parameters: np.ndarray | None


def first_guess(observation: Observation, data: Data) -> Guess:
    response = data.recorded.take(slice(int(data.num_rows)))
    values, warp, parameters = observation.first(response)
    seen = z = observation.seen(response, values, warp)[0]
    low, high = np.quantile(seen, [0.05, 0.95])
    if observation.robust and low < high:
        z = np.clip(seen, low - (high - low) / 2, high + (high - low) / 2)
    return Guess(values, warp, seen, z, parameters)


def layer_start(
    observation: Observation, guess: Guess, predictions: np.ndarray, error_scale: float, length: int
) -> tuple[Gauge, Latent]:
    """Gross values start as outliers, unless the screening's ``predictions`` expect them."""
    values, warp, seen, z, parameters = guess
    center, gross = np.median(z), seen != z
    known = np.flatnonzero(gross[: len(predictions)])
    expected = (predictions[known] - center) / (z[known] - center) > 0.5
    if observation.robust and expected.sum() > 0.3 * len(known):
        gross &= np.abs(seen - center) > 30 * z.std()
    ladder, weights = np.zeros(1), np.ones(1)
    if observation.robust:
        # Were many rows to share one value exactly, the rest could all pass for outliers.
        tied = np.unique(values, return_counts=True)[1].max() > _MOST_TIES * len(values)
        unit = observation.outlier_unit(error_scale, z.std(), tied)
        ladder = make_ladder(max(unit, 1e-4 * z.std()), np.abs(seen - center).max())
        weights = np.array(CONCENTRATIONS) + np.bincount(
            np.searchsorted(ladder[:-1], np.abs(seen - center)[gross]), minlength=len(ladder)
        )

    def padded(rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, (0, length - len(rows)))[: length * observation.has_latent]

    gauge: Any = warp.knots, ladder
    latent: Any = (
        *map(padded, (np.where(gross, z, seen), values, gross)),
        np.float64(warp.strength),
        weights / weights.sum(),
        parameters,
    )
    return Gauge(*gauge), Latent(*latent)


def as_observed(
    observation: Observation, guess: Guess, latent: Latent
) -> tuple[Latent, float] | None:
    """The state in which z is y, and its rough log odds against ``latent``, without z's density.

    None if ``latent`` is that state already, or z cannot be y.
    """
    count, warp = int(latent.outlying.sum()), guess.warp._replace(strength=float(latent.warp))
    if not observation.exact or not (count or warp.strength):
        return None
    if np.abs(guess.seen - guess.z).max() > 3 * guess.z.std():
        return None
    none: Any = np.zeros_like(latent.outlying), np.zeros(())
    advantage = _COST_OF_EACH * (count + bool(warp.strength)) - warp.log_slope(guess.values).sum()
    return latent._replace(z=latent.value, outlying=none[0], warp=none[1]), float(advantage)
