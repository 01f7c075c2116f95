"""The covariance of the noise that `Posterior.simulate_noise` draws from."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from vrnngp._data.encoding import Rows
from vrnngp._run.posterior import Draw


class Noise(NamedTuple):
    """Of one draw. A context has shape (rows, 4) or (rows, 0), as `RowTerms.context` gives it."""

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

    def covariance(self, context: np.ndarray) -> np.ndarray:
        matrix = np.diag(self._own(context))
        if self.group or self.drift:
            group, in_kernel, time, _ = context.T
            decay = np.exp(-np.abs(time[:, None] - time) / self.time_range)
            matrix += (group[:, None] == group) * (self.group * in_kernel + self.drift * decay)
        return matrix

    def whiten(self, context: np.ndarray, values: np.ndarray) -> np.ndarray:
        if self.group or self.drift:
            factor = np.linalg.cholesky(self.covariance(context))
            return solve_triangular(factor, values, lower=True)
        return values / np.sqrt(self._own(context))[:, None]

    def _own(self, context: np.ndarray) -> np.ndarray:
        return self.own * (context[:, 3] if context.size else np.ones(len(context)))


def take(rows: Rows, index: np.ndarray | slice) -> Rows:
    return Rows._make(None if part is None else part[index] for part in rows)  # type: ignore[misc]
