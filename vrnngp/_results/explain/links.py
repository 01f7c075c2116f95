"""From latent means to mean responses. Most outcomes need a quadrature, so it is tabulated."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

_STEPS = 128
_ROUGH = 0.01  # a fourth difference over the first. The error is then 0.02% of a step's rise
_FLAT = 1e-7  # of the table's whole rise
# The coefficients of the cubic through four values at -1, 0, 1 and 2.
_CUBIC = np.linalg.inv(np.vander([-1, 0, 1, 2]))


class Link:
    """``exact`` maps an array of shape (draws, points). One draw may serve many paths."""

    def __init__(self, exact: Callable[[np.ndarray], np.ndarray], draws: int, span: tuple) -> None:
        self._exact, self._draws = exact, draws
        self._low, self._step = span[0], (span[1] - span[0]) / _STEPS

    def __call__(self, latent: np.ndarray) -> np.ndarray:
        """Exact for a few points, beyond the span, and where the table is too rough."""
        shape, latent = latent.shape, latent.reshape(self._draws, -1)
        if latent.shape[1] < _STEPS / 4:
            return self._exact(latent).reshape(shape)
        place = np.nan_to_num((latent - self._low) / self._step).clip(0, _STEPS + 1)
        cell = place.astype(np.intp)
        place -= cell
        cell += (_STEPS + 2) * np.arange(self._draws)[:, None]
        values = np.zeros(latent.shape)
        for coefficients in self._cubics:
            values = values * place + coefficients.take(cell)
        if (missing := ~np.isfinite(values + latent).all(0)).any():
            values[:, missing] = self._exact(latent[:, missing])
        return values.reshape(shape)

    @cached_property
    def _cubics(self) -> np.ndarray:
        """Shape (4, draws times cells), and NaN in a cell that is not to be used."""
        nodes = self._low + self._step * np.arange(-2, _STEPS + 5)
        with np.errstate(all="ignore"):
            table = self._exact(np.tile(nodes, (self._draws, 1)))
            windows = np.lib.stride_tricks.sliding_window_view(table, 6, axis=1)
            allowed = _ROUGH * np.abs(windows[..., 3] - windows[..., 2])
            allowed += _FLAT * np.ptp(np.quantile(table, [0.25, 0.75], axis=1), axis=0)[:, None]
            smooth = np.abs(np.diff(windows, 4)).max(-1) <= allowed
            smooth[:, [0, -1]] = False
            cubics = np.where(smooth[..., None], windows[..., 1:5] @ _CUBIC.T, np.nan)
        return cubics.reshape(-1, 4).T.copy()
