"""The GP of one draw before it has seen data, in NumPy. Points are divided by their ranges."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array

from vrnngp._model.covariance import Family
from vrnngp._model.parameters import Values
from vrnngp._support.compiled import kept
from vrnngp._support.device import on_host, x64

_STRATA = 128  # of a spectrum: so many even ones, and as many more in its tail
_CELLS = 2**15  # temporaries of this size stay in the processor's cache
_ROUNDING = 1e-12  # the variance of a path's error in single precision is below this share


class Waves(NamedTuple):
    """The function sum_i amplitude_i cos(frequency_i . x + phase_i)."""

    frequencies: np.ndarray  # (columns, waves)
    phases: np.ndarray
    amplitudes: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        def evaluate(some: np.ndarray) -> np.ndarray:
            angles = some.astype(self.phases.dtype) @ self.frequencies
            angles += self.phases
            return np.cos(angles, out=angles) @ self.amplitudes

        return _in_chunks(evaluate, points, len(self.phases))


class Signal(NamedTuple):
    """As in K, variances are divided by sigma2. Paths are not."""

    family: Family
    values: Values

    def covariance(
        self, first: np.ndarray, second: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The matrix, or its product with ``weights``."""
        left = np.column_stack([-2 * first, (first**2).sum(1), np.ones(len(first))])
        right = np.vstack([second.T, np.ones(len(second)), (second**2).sum(1)])
        own = {parameter.name: self.values[parameter.name] for parameter in self.family.parameters}
        squared = np.zeros(_CELLS * (1 + 16 * len(second) // _CELLS))  # one length, so one program

        def evaluate(some: np.ndarray) -> np.ndarray:
            size, shape = len(some) * len(second), (len(some), len(second))
            np.matmul(some, right, out=squared[:size].reshape(shape))
            matrix = np.asarray(_correlation(self.family, squared, own))[:size].reshape(shape)
            return matrix if weights is None else matrix @ weights

        with x64(), on_host():  # the pieces are too small to be worth a trip
            return float(self.values["gamma"]) * _in_chunks(evaluate, left, len(second))

    def path(self, columns: int, resolution: float, rng: np.random.Generator) -> Waves:
        """Random Fourier features. Over repeated calls their covariance is exactly the prior's.

        What the data leave unknown lies in the spectrum's far tail, which plain sampling would
        seldom reach, so most paths would be too sure. The frequencies' lengths are therefore
        stratified by tail probability, down to the variance ``resolution``.
        """
        gamma, size = float(self.values["gamma"]), max(columns, 1)
        shares, spectra = zip(*self.family.spectrum(self.values), strict=True)
        finest = np.clip(resolution / max(gamma, resolution) / 100, 1e-16, 1e-3)
        even = np.arange(_STRATA + 1) / _STRATA
        edges = np.sort(np.append(even, finest ** even[1:]))
        widths = np.diff(edges)
        squares = np.hstack(
            [s(size, edges[1:] - widths * rng.random(len(widths))) for s in spectra]
        )
        directions = rng.standard_normal((size, len(squares)))
        frequencies = directions * np.sqrt(squares / (directions**2).sum(0))
        power = float(self.values["sigma2"]) * gamma * np.outer(shares, widths).ravel()
        phases = rng.uniform(0, 2 * np.pi, len(power))
        amplitudes, used = rng.rayleigh(np.sqrt(power)), power > 0
        dtype = np.float32 if resolution > _ROUNDING * gamma else np.float64
        parts = frequencies[:columns, used], phases[used], amplitudes[used]
        return Waves(*(part.astype(dtype) for part in parts))


@partial(kept, static_argnums=0)
def _correlation(family: Family, squared_distance: Array, values: Values) -> Array:
    return family.correlation(squared_distance.clip(0), values)


def _in_chunks(function: Callable, points: np.ndarray, cells_a_row: int) -> np.ndarray:
    size = max(_CELLS // max(cells_a_row, 1), 16)
    parts = [function(points[low : low + size]) for low in range(0, max(len(points), 1), size)]
    return np.concatenate(parts, dtype=float)
