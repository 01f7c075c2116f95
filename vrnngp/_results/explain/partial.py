"""What the table itself shows of one column's effect: where it has rows, and their residuals."""

import numpy as np
import pandas as pd

_WIDE_GAP = 0.25  # of the span of the middle 90% of the rows
_FEWEST_ROWS = 3  # of a stretch
_BIN_ROWS, _MOST_BINS = 20, 15
MOST_DOTS = 300


def stretches(x: np.ndarray) -> np.ndarray:
    """The ends of the intervals that hold data, shape (count, 2). A design's level is a point."""
    x = np.sort(x)
    span = np.ptp(np.quantile(x, [0.05, 0.95])) or np.ptp(x)
    parts = np.split(x, np.flatnonzero(np.diff(x) > _WIDE_GAP * span) + 1)
    full = [part for part in parts if len(part) >= _FEWEST_ROWS]
    if sum(map(len, full)) < 0.8 * len(x) or not full[-1][-1] > full[0][0]:
        full = parts
    return np.array([part[[0, -1]] for part in full])


def stretch_of(x: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The number of each value's stretch, or -1."""
    slack = 1e-7 * np.ptp(ends)
    inside = (ends[:, :1] - slack <= x) & (x <= ends[:, 1:] + slack)
    return np.where(inside.any(0), inside.argmax(0), -1)


def dots(
    x: np.ndarray, residuals: np.ndarray, grid: np.ndarray, curve: np.ndarray, pooled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Partial residuals: the curve at each row's x, plus the error of that row's prediction.

    One yes or no says little, so ``pooled`` averages neighbouring rows, or those of a level.
    """
    if levels := grid.dtype == object:
        places = pd.Index(grid, dtype=object).get_indexer(pd.Index(x, dtype=object))
        y = curve[places] + residuals
    else:
        places, y = stretch_of(x, stretches(x)), np.interp(x, grid, curve) + residuals
    kept = (places >= 0) & np.isfinite(y)
    x, y, places = x[kept], y[kept], places[kept]
    if not pooled or len(x) == 0:
        return x[:MOST_DOTS], y[:MOST_DOTS]
    if not levels:
        count = np.clip(len(x) // _BIN_ROWS, 1, _MOST_BINS)
        places = places * count + np.quantile(x, np.arange(1, count) / count).searchsorted(x)
    means = pd.DataFrame({"x": x, "y": y}).groupby(places)
    return means["x"].agg("first" if levels else "mean").to_numpy(x.dtype), means["y"].mean().values


def is_near(y: np.ndarray) -> np.ndarray:
    """All but the wild values, which would flatten a chart."""
    if len(y) == 0:
        return np.zeros(0, bool)
    low, high = np.quantile(y, [0.05, 0.95])
    return (y >= 2 * low - high) & (y <= 2 * high - low)
