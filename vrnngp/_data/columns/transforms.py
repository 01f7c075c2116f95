"""Fixed monotone maps that are applied to a column before it is standardised."""

from dataclasses import dataclass

import numpy as np

_FEWEST_VALUES = 10
_SKEWED = 2.0
_SKEWED_BULK = 0.7  # without the extremes
WILD = 8.0  # robust standard deviations from the median
_STRAIGHT = 3.0  # robust standard deviations within which taming a tail changes little
_MOST_STAGES = 5


@dataclass(frozen=True)
class Log:
    """The plain logarithm."""

    median: float

    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.log(values)

    def undo(self, mapped: np.ndarray) -> np.ndarray:
        return np.exp(mapped)

    def slope(self, values: np.ndarray) -> np.ndarray:
        return 1 / values


@dataclass(frozen=True)
class Squash:
    """Stages of asinh((x - place) / width): linear near the place, logarithmic far from it.

    It is smooth and defined for every number, so a new value of any size or sign is encoded.
    """

    median: float
    stages: tuple[tuple[float, float], ...]

    def apply(self, values: np.ndarray) -> np.ndarray:
        for place, width in self.stages:
            values = np.arcsinh((values - place) / width)
        return values

    def undo(self, mapped: np.ndarray) -> np.ndarray:
        for place, width in reversed(self.stages):
            mapped = place + width * np.sinh(mapped)
        return mapped

    def slope(self, values: np.ndarray) -> np.ndarray:
        slope = np.ones_like(values)
        for place, width in self.stages:
            slope = slope / np.hypot(width, values - place)
            values = np.arcsinh((values - place) / width)
        return slope


Transform = Squash | Log


def choose_squash(values: np.ndarray) -> Squash | None:
    """A map for a plainly skewed or wild-tailed column, whatever its units. Else None.

    A skewed bulk gets a shifted logarithm. Tails that are still wild are then drawn in.
    """
    ordered = np.sort(values)
    median = float(np.median(ordered))
    if (ordered[1:] != ordered[:-1]).sum() + 1 < _FEWEST_VALUES:
        return None
    if not _unruly(ordered):
        return None
    ordered = _without_spike(ordered)
    stages = []
    if logarithm := _shifted_log(ordered):
        stages.append(logarithm)
    while len(stages) < _MOST_STAGES:
        mapped = Squash(median, tuple(stages)).apply(ordered)
        if not _unruly(mapped):
            break
        center, spread = robust_moments(mapped)
        stages.append((center, _STRAIGHT * spread))
    return Squash(median, tuple(stages)) if stages else None


def robust_moments(values: np.ndarray) -> tuple[float, float]:
    """The median, and the standard deviation of a normal with the same quartiles.

    Where many values tie at the median, the quartiles say little, and the others' typical
    distance from it is used.
    """
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    distances = np.abs(values - median)
    others = distances[distances > 4 * np.finfo(float).eps * abs(median)]
    spread = (high - low) / 1.349
    if 0 < len(others) <= 0.75 * len(values):
        spread = max(spread, np.median(others))
    return float(median), float(spread)


def skewness(values: np.ndarray) -> float:
    centred = values / (np.abs(values).max() or 1)  # cubes of very large values would be lost
    centred = centred - centred.mean()
    squares = centred * centred
    return float((squares * centred).mean() / squares.mean() ** 1.5) if squares.any() else 0.0


def _unruly(ordered: np.ndarray) -> bool:
    """Whether sorted values are plainly skewed, or a few extremes set their scale."""
    if abs(skewness(ordered)) > _SKEWED:
        return True
    scaled, cut = ordered / np.abs(ordered).max(), max(1, len(ordered) // 200)
    if scaled.std() <= 1.5 * scaled[cut:-cut].std():
        return False
    center, spread = robust_moments(ordered)
    return max(ordered[-1] - center, center - ordered[0]) > WILD * spread


def _without_spike(ordered: np.ndarray) -> np.ndarray:
    """No monotone map spreads a value that fills much of a column, so it is counted once."""
    distinct, counts = np.unique(ordered, return_counts=True)
    return np.repeat(distinct, np.where(counts > len(ordered) / 4, 1, counts))


def _shifted_log(ordered: np.ndarray) -> tuple[float, float] | None:
    """The stage that brings a skewed bulk closest to normal, if the bulk is skewed."""
    from scipy.special import ndtri

    low, median, high = np.quantile(ordered, [0.1, 0.5, 0.9])
    side = 1.0 if high - median >= median - low else -1.0  # of the long tail
    values = (side * (ordered - median))[:: int(side)]
    values = values[values >= -5 * min(high - median, median - low)]
    count, spread = len(values), robust_moments(ordered)[1]
    ranks = np.unique(np.linspace(0, count - 1 - max(1, count // 50), 256).astype(int))
    bulk = (values[ranks] - values[0]) / spread
    if not np.isfinite(bulk).all() or skewness(bulk) < _SKEWED_BULK:
        return None
    shifts = 2.0 ** np.arange(-20, 2, 0.25)
    logs = np.log(bulk + shifts[:, None])
    logs -= logs.mean(1, keepdims=True)
    closeness = logs @ ndtri((ranks + 0.625) / (count + 0.25)) / np.linalg.norm(logs, axis=1)
    shift = spread * shifts[closeness.argmax()]
    return float(median + side * (values[0] - shift)), float(shift / 2)
