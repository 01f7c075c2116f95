"""Yes or no: y = [z > 0]."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from vrnngp._data.encoding import Encoding
from vrnngp._data.outcomes.base import Outcome


class Binary(Outcome):
    """The response is the second class's probability. Observations keep two numbers' units."""

    @property
    def label(self) -> str:
        return f"P({self._encoding.target.name} = {(self._encoding.classes or (0, 1))[1]})"

    def response(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return ndtr(mean / np.sqrt(variance))

    def mean(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self.moments(mean, variance)[0].mean(0)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = class_values(self._encoding)
        yes, no = self.response(mean, variance), self.response(-mean, variance)
        return first + (second - first) * yes, (second - first) ** 2 * yes * no

    def quantile(self, mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
        return self._observe(self.response(-mean, variance).mean(0) < probability)

    def simulate(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._observe(latent > 0)

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: np.ndarray) -> np.ndarray:
        return log_ndtr((2 * y - 1) * mean / np.sqrt(variance))

    def cell(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.where(y > 0, 0, -np.inf)[None], np.where(y > 0, np.inf, 0)[None]

    def _observe(self, second: np.ndarray) -> np.ndarray:
        return np.array(class_values(self._encoding))[second.astype(int)]


def class_values(encoding: Encoding) -> tuple[float, float]:
    """Two numbers stand for themselves, and labels for 0 and 1."""
    first, second = encoding.classes or (0, 1)
    return (0.0, 1.0) if isinstance(first, str) else (float(first), float(second))
