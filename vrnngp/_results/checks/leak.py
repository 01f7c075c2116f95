"""The check that no column all but equals the target, as one that was made from it does."""

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._results.checks.evidence import Check, Evidence
from vrnngp._support.messages import listing

# Of the variance of the target's ranks. One wrong label in 30 leaves the second.
_NEARLY_ALL, _OF_CLASSES = 0.96, 0.85
_POSSIBLE, _MOST_SUSPECTS = 0.1, 10  # copies of a leak share its probability
_FEWEST_ROWS, _MOST_ROWS = 20, 5000


def likely_leak(evidence: Evidence) -> Check | None:
    """The largest share of the target that one likely column gives away by itself."""
    if len(evidence.table.y) < _FEWEST_ROWS:
        return None
    likely = evidence.suspects[evidence.suspects > _POSSIBLE].nlargest(_MOST_SUSPECTS).index
    shares = {name: _given_away(evidence, name) for name in likely}
    least = _NEARLY_ALL if evidence.table.encoding.classes is None else _OF_CLASSES
    value, leaks = max(shares.values(), default=0.0), [n for n in shares if shares[n] > least]
    advice = (
        f"A likely leak: {listing(leaks)} alone gives {value:.1%} of the target. A column that "
        "was computed from the target, or recorded after it, hides the real drivers: leave it out "
        "and fit again. If it is a cause, and known beforehand, the answer stands."
    )
    return Check("leak", value, advice * bool(leaks))


def _given_away(evidence: Evidence, name: Name) -> float:
    """Each half of the rows is predicted from the other, in all rows or in those without a gap."""
    table = evidence.table
    position, rows = table.encoding.names.index(name), table.order[:_MOST_ROWS]
    y = pd.Series(table.y[rows]).rank().to_numpy()
    x, gaps = evidence.column(name)[rows], table.gaps[rows, position]
    labels = table.encoding.variables[position].levels is not None
    halves = np.argsort(np.argsort(y, kind="stable")) % 2 == 0
    predicted = np.full(len(y), y.mean())
    for kind, values in ((gaps, 0 * x), (~gaps, x)):
        for seen, new in ((kind & halves, kind & ~halves), (kind & ~halves, kind & halves)):
            if seen.any():
                predicted[new] = _monotone(values[seen], y[seen], values[new], labels)
    parts = [slice(None), *[~gaps] * bool(gaps.mean() < 0.5 and np.ptp(y[~gaps]))]
    return max(0.0, *(float(1 - np.mean((y - predicted)[p] ** 2) / y[p].var()) for p in parts))


def _monotone(x: np.ndarray, y: np.ndarray, new: np.ndarray, labels: bool) -> np.ndarray:
    """The best rising or falling function at new values, or else each label's mean."""
    from scipy.optimize import isotonic_regression

    values, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(codes, y) / counts
    fits = (isotonic_regression(means, weights=counts, increasing=up).x for up in (True, False))
    best = means if labels else min(fits, key=lambda fit: counts @ (fit - means) ** 2)
    return np.interp(new, values, best)
