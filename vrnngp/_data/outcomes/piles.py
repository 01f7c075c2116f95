"""What the values of a numeric target say of its scale: piles at its ends, steps, and counts."""

import numpy as np
from scipy.special import bdtrc

from vrnngp._data.columns.transforms import skewness
from vrnngp._data.given.settings import Bounds

HANDFUL = 11  # values, as on a scale from 0 to 10
FEWEST_INSIDE = 3  # rows, without which there is nothing to learn a scale from
_LEVEL = 0.002  # of the test of one end
_COMPARED = 12  # distinct values next to an end
_USED_END = 0.04  # the share of the rows at the end of a rating scale


def find_bounds(values: np.ndarray) -> Bounds:
    """The least and the greatest value, each if rows pile up there."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return None, None
    low, high = _is_pile(distinct, counts), _is_pile(-distinct[::-1], counts[::-1])
    ends = counts[[0, -1]]
    if is_handful(values) and distinct[0] in (0, 1) and distinct[-1] < HANDFUL:
        low, high = np.array([low, high]) | (ends >= max(3, _USED_END * len(values)))
    elif distinct[0] == 0 and distinct[-1] in (1, 100):  # a proportion that reaches both its ends
        low = high = low or high or (distinct[-1] == 1 and ends.min() >= 4)
    if len(values) - ends @ np.array([low, high], int) < FEWEST_INSIDE:
        return None, None
    return float(distinct[0]) if low else None, float(distinct[-1]) if high else None


def passed_pile(values: np.ndarray) -> tuple[float, np.ndarray] | None:
    """A large pile that would be an end but for a few rows beyond it, and those rows."""
    for sign in (1, -1):
        end = np.quantile(sign * values, 0.02, method="lower")
        distinct, counts = np.unique(sign * values[sign * values >= end], return_counts=True)
        beyond, large = sign * values < end, counts[0] > 0.1 * len(values)
        if beyond.any() and large and len(distinct) > HANDFUL and _is_pile(distinct, counts):
            return float(sign * end), beyond
    return None


def coarse_step(values: np.ndarray) -> float:
    """The spacing of values that lie on a short even grid, or else 0."""
    gaps = np.diff(np.unique(values))
    steps = gaps / gaps.min()
    even = steps.sum() < HANDFUL and np.allclose(steps, steps.round(), atol=1e-6)
    return float(gaps.min()) if even else 0.0


def is_handful(values: np.ndarray) -> bool:
    """A few whole numbers that each come up again and again."""
    count = len(np.unique(values))
    return bool(2 < count <= min(HANDFUL, len(values) / 4) and not (values % 1).any())


def looks_like_counts(values: np.ndarray) -> bool:
    """Whole numbers that pile up near zero and spread as counts do, unlike ages or ratings."""
    if values.min() < 0 or values.min() > 2 or np.median(values) > 15 or (values % 1).any():
        return False
    if (values == 0).mean() >= 0.4:
        return True
    thin_tail = (values == values.max()).sum() <= max(2, 0.04 * len(values))
    dispersed = (values / values.mean()).var() > 0.7 / values.mean()
    return bool(thin_tail and dispersed and skewness(values) > 0.3)


def _is_pile(distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the least value has far more rows than rounding gives the next ones.

    One that lies far from the rest is a code such as -999, unless it is a common zero.
    """
    near = counts[1 : 1 + _COMPARED]
    chance = bdtrc(counts[0] - 1, counts[0] + near.sum(), 1 / (1 + len(near)))
    if chance > _LEVEL or counts[0] < 1.5 * near[:3].max():
        return False
    rest = np.repeat(distinct[1:], counts[1:])
    low, high = np.quantile(rest, [0.02, 0.98], method="nearest")
    detached = distinct[1] - distinct[0] > high - low
    return bool(not detached or (distinct[0] == 0 and counts[0] > 0.1 * counts.sum()))
