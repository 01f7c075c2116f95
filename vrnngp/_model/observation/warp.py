"""A monotone warp with one parameter, for NumPy and JAX alike.

Between two knots it is a shifted logarithm, log(1 + (e^w - 1) t) / w for t from 0 to 1, so w is
the log of the ratio of its slopes there, and 0 gives the identity. Beyond them it is linear: any
outlier has an image, and the inverse has a mean. It keeps the median and the interquartile range.
"""

from typing import Any, NamedTuple

import numpy as np

from vrnngp._model.priors import Normal

IDENTITY_PROBABILITY = 0.9  # with less, few rows let a slight warp stand in for a weak variable
STRENGTH = Normal(0.0, 4.0)  # the prior of w where it is not 0


class Warp(NamedTuple):
    strength: Any  # w; broadcasts against the values
    knots: Any  # low, high, the median, and the two ends of the span that keeps its length
    xp: Any = np

    def forward(self, value: Any) -> Any:
        bent, _ = self._bend(value)
        offset, stretch = self._normal_form()
        return self._unless_identity(offset + stretch * bent, value)

    def log_slope(self, value: Any) -> Any:
        slope = self._bend(value)[1] * self._normal_form()[1] / (self.knots[1] - self.knots[0])
        return self._unless_identity(self.xp.log(slope), 0.0)

    def inverse(self, z: Any) -> Any:
        xp, w, (offset, stretch) = self.xp, self._nonzero(), self._normal_form()
        bent = (z - offset) / stretch
        inside = xp.clip(bent, 0, 1)
        t = (xp.expm1(w * inside) + (bent - inside) * w * xp.exp(w * inside)) / xp.expm1(w)
        return self._unless_identity(self.knots[0] + t * (self.knots[1] - self.knots[0]), z)

    def _bend(self, value: Any) -> tuple[Any, Any]:
        """The curve from 0 to 1 between the knots, and its slope in t."""
        xp, w = self.xp, self._nonzero()
        t = (value - self.knots[0]) / (self.knots[1] - self.knots[0])
        inside = xp.clip(t, 0, 1)
        growth = xp.expm1(w) * inside
        slope = xp.expm1(w) / (w * (1 + growth))
        return xp.log1p(growth) / w + slope * (t - inside), slope

    def _normal_form(self) -> tuple[Any, Any]:
        median, lower, upper = (self._bend(self.knots[i])[0] for i in (2, 3, 4))
        stretch = (self.knots[4] - self.knots[3]) / (upper - lower)
        return self.knots[2] - stretch * median, stretch

    def _nonzero(self) -> Any:
        return self._unless_identity(self.strength, 1.0)

    def _unless_identity(self, warped: Any, plain: Any) -> Any:
        return self.xp.where(self.strength == 0, plain, warped)


def place_knots(values: np.ndarray) -> np.ndarray:
    """Knots just outside the values, leaving out those far beyond their own tail.

    The margin keeps the logarithm's pole off the last value, where ties would draw it.
    """
    q = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])

    def end(signed: np.ndarray, median: float, quartile: float, tail: float) -> float:
        # A normal tail has the ratio 1.44. One that stretches faster may reach further.
        ratio = (tail - quartile) / (quartile - median) / 1.44 if quartile > median else np.inf
        reach = 3 * (tail - quartile) * np.clip(ratio, 1, 6) ** 2
        last = signed[signed <= tail + reach].max()
        before = signed[signed < last].max(initial=-np.inf)
        return last + (last - before) / 2 if np.isfinite(before) else last + signed.std()

    low, high = -end(-values, *-q[2::-1]), end(values, *q[2:])
    span = next(pair for pair in (q[[1, 3]], q[[0, 4]], (low, high)) if pair[0] < pair[1])
    return np.array([low, high, q[2], *span])


def symmetric_strength(values: np.ndarray, knots: np.ndarray) -> float:
    """0, or for plainly skewed values the w that makes their outer deciles symmetric."""
    return straightest_strength(np.quantile(values, [0.1, 0.5, 0.9]), np.arange(3), knots)


def straightest_strength(points: np.ndarray, scores: np.ndarray, knots: np.ndarray) -> float:
    """0, or where three points are plainly bent against their scores the w that lines them up."""
    strengths = np.append(0, np.linspace(-10, 10, 80))
    steps = np.diff(Warp(strengths, knots).forward(points[:, None]), axis=0)
    below, above = steps / np.diff(scores)[:, None]
    skew = np.abs(above - below) / (above + below + 1e-300)
    return float(strengths[skew.argmin()]) if 0.25 < skew[0] < 0.99 else 0.0
