"""The GP of one draw before it has seen data: its covariance, and a random path of it.

Points are already divided by their ranges.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtri

_FREQUENCIES = 256  # for each of the two parts of the blend
_BLOCK_CELLS = 2**14  # temporaries of this size stay in the processor's cache
_ROUNDING = 1e-12  # the variance of a path's error in single precision is below this share


class Waves(NamedTuple):
    """The function sum_i amplitude_i cos(frequency_i . x + phase_i)."""

    frequencies: np.ndarray  # (columns, waves)
    phases: np.ndarray
    amplitudes: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        def evaluate(block: np.ndarray) -> np.ndarray:
            angles = block.astype(self.phases.dtype) @ self.frequencies
            angles += self.phases
            return np.cos(angles, out=angles) @ self.amplitudes

        return _in_blocks(evaluate, points, len(self.phases))


class Prior(NamedTuple):
    """variance * (roughness * Matern-5/2 + (1 - roughness) * squared exponential)."""

    variance: float
    roughness: float

    def covariance(
        self, first: np.ndarray, second: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The matrix, or its product with ``weights``."""
        left = np.column_stack([first, (first**2).sum(1) / -2, np.ones(len(first))])
        right = np.vstack([second.T, np.ones(len(second)), (second**2).sum(1) / -2])

        def evaluate(block: np.ndarray) -> np.ndarray:
            matrix = self._at(block @ right)
            return matrix if weights is None else matrix @ weights

        return _in_blocks(evaluate, left, len(second))

    def _at(self, half: np.ndarray) -> np.ndarray:
        """Of -r^2 / 2, which it overwrites. Most of the time goes here, so steps work in place."""
        s = np.abs(half)
        s *= 10
        np.sqrt(s, out=s)
        weight = self.variance * self.roughness
        result = s * (weight / 3)
        result += weight
        result *= s
        result += weight
        result *= np.exp(np.negative(s, out=s), out=s)
        np.exp(np.maximum(half, -300, out=half), out=half)  # underflow is slow
        half *= self.variance - weight
        result += half
        return result

    def path(self, columns: int, resolution: float, rng: np.random.Generator) -> Waves:
        """Random Fourier features. Over repeated calls their covariance is exactly the prior's.

        What the data leave unknown lies in the spectrum's far tail, which plain sampling would
        seldom reach, so most paths would be too sure. The frequencies' lengths are therefore
        stratified by tail probability, down to the variance ``resolution``.
        """
        finest = np.clip(resolution / max(self.variance, resolution) / 100, 1e-16, 1e-3)
        count = _FREQUENCIES // 2
        even, deep = np.arange(count + 1) / count, finest ** (np.arange(1, count + 1) / count)
        edges = np.sort(np.append(even, deep))
        widths = np.diff(edges)
        tails = edges[1:] - widths * rng.random((2, len(widths)))
        size = max(columns, 1)
        # The Matern's spectrum is Student's t with 5 degrees of freedom, the other's is normal.
        squares = np.append(5 / betaincinv(2.5, size / 2, tails[0]) - 5, chdtri(size, tails[1]))
        directions = rng.standard_normal((size, len(squares)))
        frequencies = directions * np.sqrt(squares / (directions**2).sum(0))
        power = self.variance * np.outer([self.roughness, 1 - self.roughness], widths).ravel()
        phases = rng.uniform(0, 2 * np.pi, len(power))
        amplitudes = rng.rayleigh(np.sqrt(power))
        dtype = np.float32 if resolution > _ROUNDING * self.variance else np.float64
        used = power > 0
        parts = frequencies[:columns, used], phases[used], amplitudes[used]
        return Waves(*(part.astype(dtype) for part in parts))


def _in_blocks(
    function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, cells_a_row: int
) -> np.ndarray:
    size = max(_BLOCK_CELLS // max(cells_a_row, 1), 16)
    parts = [function(points[low : low + size]) for low in range(0, max(len(points), 1), size)]
    return np.concatenate(parts, dtype=float)
