"""A column's place in a cycle, as waves that join up at the period's ends."""

from dataclasses import dataclass
from typing import Self

import numpy as np

PHASES = 48  # that are told apart in one period
_MOST_WAVES = 12


@dataclass(frozen=True)
class Cycle:
    """cos t, sin t, cos 2t / 2, sin 2t / 2, ..., where t goes round once in a period."""

    period: float
    start: float  # a fitted value, at which t is 0
    count: int  # of the waves

    @classmethod
    def of(cls, values: np.ndarray, period: float) -> Self:
        """With no more waves than the values' phases can show: 6 for the days of a week."""
        start = float((values if np.ptp(values) <= period else values % period).min())
        phases = np.unique(np.round((values - start) / period * PHASES) % PHASES)
        return cls(period, start, min(len(phases) - 1, _MOST_WAVES))

    def wrapped(self, values: np.ndarray) -> np.ndarray:
        """The same places within one period from the start, and NaN for gaps."""
        return self.start + (np.where(np.isinf(values), np.nan, values) - self.start) % self.period

    def waves(self, values: np.ndarray) -> np.ndarray:
        """Shape (rows, count). The first has variance 1 over a period."""
        k, sine = np.divmod(np.arange(self.count) + 2, 2)
        turns = np.outer((self.wrapped(values) - self.start) / self.period, k) - sine / 4
        return np.sqrt(2) * np.cos(2 * np.pi * turns) / k
