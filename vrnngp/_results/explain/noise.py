"""The regular noise of one draw: each row's own, its group's, and a drift in time.

A row of group -1, or at time NaN, shares that part with no other row.
"""

from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._run.posterior import Draw


class Noise(NamedTuple):
    own: float  # three variances
    group: float
    drift: float
    time_range: float

    @classmethod
    def of(cls, draw: Draw) -> Self:
        total = float(draw["sigma2"] * (1 - draw["gamma"]))
        group, drift = (total * float(draw.get(f"{n}_share", 0)) for n in ("group", "time"))
        return cls(total - group - drift, group, drift, float(draw.get("time_range", 1)))

    @property
    def total(self) -> float:
        return self.own + self.group + self.drift

    def covariance(self, rows: Rows) -> np.ndarray:
        series, time = _series(rows), _times(rows)
        shared = self.group + self.drift * np.nan_to_num(self._decay(time[:, None] - time))
        matrix = shared * (series[:, None] == series)
        np.fill_diagonal(matrix, self._own(rows) + self.group + self.drift)
        return matrix

    def simulate(self, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        series, time = _series(rows), _times(rows)
        own, group, drift = rng.standard_normal((3, len(series)))
        if self.drift:
            order = np.lexsort((time, series))
            kept = np.nan_to_num(self._decay(np.diff(time[order]))) * (np.diff(series[order]) == 0)
            steps = drift[order].tolist()
            for i, share in enumerate(kept.tolist()):
                steps[i + 1] = share * steps[i] + (1 - share * share) ** 0.5 * steps[i + 1]
            drift[order] = steps
        effects = group[np.unique(series, return_inverse=True)[1]]
        return np.sqrt(self._own(rows)) * own + self.group**0.5 * effects + self.drift**0.5 * drift

    def _own(self, rows: Rows) -> np.ndarray | float:
        return self.own if rows.weight is None else self.own / rows.weight

    def _decay(self, gaps: np.ndarray) -> np.ndarray:
        return np.exp(-np.abs(gaps) / self.time_range)


def take(rows: Rows, index: np.ndarray | slice) -> Rows:
    return Rows._make(None if part is None else part[index] for part in rows)  # type: ignore[misc]


def _series(rows: Rows) -> np.ndarray:
    """Rows share noise only within one of these."""
    if rows.group is None:
        return np.zeros(len(rows.X), int)
    return np.where(rows.group < 0, -1 - np.arange(len(rows.X)), rows.group)


def _times(rows: Rows) -> np.ndarray:
    return np.full(len(rows.X), np.nan) if rows.time is None else rows.time
