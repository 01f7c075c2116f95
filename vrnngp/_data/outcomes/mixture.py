"""The mixture of normals over draws and sizes of outlier, and its quantiles through the warp."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vrnngp._model.observation.warp import Warp

_TOLERANCE = 1e-11  # in normal scores
_TRUSTED_STEPS, _MOST_STEPS = 12, 160
Draw = dict[str, np.ndarray]


class Scale(NamedTuple):
    """Between the table's y and the latent scale, for some draws. Values have one a row."""

    warp: Warp
    outlier_sds: np.ndarray
    outlier_weights: np.ndarray  # (draws, classes)

    @property
    def lowest(self) -> float:
        """The knot below which the warp is linear."""
        return float(self.warp.knots[0]) if self.warp.strength.any() else -np.inf

    def to_latent(self, y: np.ndarray) -> np.ndarray:
        return self._for(y).forward(y) if self.warp.strength.any() else y + self._for(y).strength

    def from_latent(self, z: np.ndarray) -> np.ndarray:
        return self._for(z).inverse(z) if self.warp.strength.any() else z + self._for(z).strength

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        return self._for(y).log_slope(y)

    def _for(self, values: np.ndarray) -> Warp:
        shape = -1, *[1] * max(np.ndim(values) - 1, 1)
        return self.warp._replace(strength=self.warp.strength.reshape(shape))


class Components(NamedTuple):
    """Each is one draw's normal, widened by one size of outlier."""

    draw: np.ndarray
    added: np.ndarray  # variance
    weight: np.ndarray  # these sum to 1

    def sds(self, variance: np.ndarray) -> np.ndarray:
        return np.sqrt(variance[self.draw] + self.added[:, None])

    def cdf(self, mean: np.ndarray, variance: np.ndarray, edge: np.ndarray) -> np.ndarray:
        return self.weight @ ndtr((edge - mean)[self.draw] / self.sds(variance))


def components(sds: np.ndarray, weights: np.ndarray) -> Components:
    """From arrays of shape (draws, sizes), with sizes that never fall. Equal ones are merged."""
    first = np.diff(sds, axis=1, prepend=-1) > 0
    merged = np.add.reduceat(weights.ravel(), np.flatnonzero(first))
    return Components(np.nonzero(first)[0], sds[first] ** 2, merged / merged.sum())


def quantile(
    parts: Components,
    scale: Scale,
    mean: np.ndarray,
    variance: np.ndarray,
    probability: np.ndarray | float,
) -> np.ndarray:
    """Of g^-1(z + e), where each draw has its own warp g, and each row may have its probability.

    The normal score of the distribution function is nearly straight, so the secant method takes
    a handful of steps. It is kept between the components' own quantiles by bisection.
    """
    score, sd = np.broadcast_to(ndtri(probability), mean.shape[1]), np.sqrt(variance)
    widest = np.zeros((len(mean), 1))
    np.maximum.at(widest[:, 0], parts.draw, parts.added)
    regular = scale.from_latent(mean + score * sd)
    wild = scale.from_latent(mean + score * np.sqrt(variance + widest))
    low, high = np.minimum(regular, wild).min(0), np.maximum(regular, wild).max(0)

    found = np.empty(mean.shape[1])
    rows: np.ndarray = np.arange(len(found))  # those that are still being solved
    point = regular.mean(0)
    # The first secant has the slope of a typical draw.
    last, last_miss = scale.from_latent(mean + (score + 1) * sd).mean(0), np.ones(len(rows))
    for step in range(_MOST_STEPS):
        below = parts.cdf(mean, variance, scale.to_latent(point[None]))
        miss = ndtri(below.clip(1e-300, 1 - 1e-16)) - score
        low, high = np.where(miss < 0, point, low), np.where(miss < 0, high, point)
        found[rows] = point
        going = (np.abs(miss) > _TOLERANCE) & (high - low > 1e-14 * (1 + np.abs(point)))
        if not going.any():
            break
        with np.errstate(all="ignore"):
            secant = point - miss * (point - last) / (miss - last_miss)
        trusted = (low < secant) & (secant < high) & (step < _TRUSTED_STEPS or step % 2 == 0)
        last, last_miss, point = point, miss, np.where(trusted, secant, (low + high) / 2)
        if not going.all():
            score = score[going]
            rows, low, high, point, last, last_miss, mean, variance = (
                a[..., going] for a in (rows, low, high, point, last, last_miss, mean, variance)
            )
    return found
