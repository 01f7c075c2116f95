"""From latent means to mean responses. Most outcomes need a quadrature, so it is tabulated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vrnngp._data.outcomes import outcome_of
from vrnngp._data.outcomes.draws import noise_variance
from vrnngp._results.explain.paths import Paths, combined
from vrnngp._run.posterior import Draw, Posterior

_STEPS = 128
_ROUGH = 0.01  # a fourth difference over the first. The error is then 0.02% of a step's rise
_FLAT = 1e-7  # of the table's whole rise
_LEVELS = 1.5 ** np.arange(-8, 10)  # the multiples of the usual noise that get a table
# The coefficients of the cubic through four values at -1, 0, 1 and 2.
_CUBIC = np.linalg.inv(np.vander([-1, 0, 1, 2]))


def responses(posterior: Posterior, chosen: Sequence[Draw], latent: Paths) -> Paths:
    """The mean response in the user's units. The paths have a draw each, or all the same one.

    Through a link the noise moves the mean, so the drivers of spread then count too.
    """
    outcome, usual = outcome_of(posterior, chosen), noise_variance(chosen)
    if outcome.linear:
        return combined(lambda mean: outcome.response(mean, usual), latent)
    columns = np.flatnonzero(posterior.drives_spread[posterior.table.encoding.column_variable])
    if len(columns) == 0:
        return combined(Link(outcome.response, usual, posterior.latent_span, np.ones(1)), latent)
    noise = Paths(latent.size, columns, posterior.noise_function(chosen, columns))
    return combined(Link(outcome.response, usual, posterior.latent_span, _LEVELS), latent, noise)


@dataclass
class Link:
    exact: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of means and variances (draws, points)
    usual: np.ndarray  # (draws, 1): the noise's variance
    span: tuple[float, float]  # of the tabulated means
    levels: np.ndarray  # the tabulated multiples of the usual variance, rising

    def __call__(self, latent: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """Exact for a few points, beyond the tables, and where they are too rough."""
        shape, draws = latent.shape, len(self.usual)
        variance = np.broadcast_to(self.usual if noise is None else noise, shape).reshape(draws, -1)
        latent = latent.reshape(draws, -1)
        if latent.shape[1] < (_STEPS / 4 if noise is None else len(self.levels) * _STEPS):
            return self.exact(latent, variance).reshape(shape)
        values = self._read(latent, 0) if noise is None else self._between(latent, variance)
        missing = ~np.isfinite(values + latent)
        if (points := missing.any(0)).any():
            exact = self.exact(latent[:, points], variance[:, points])
            values[missing] = exact[missing[:, points]]
        return values.reshape(shape)

    def _between(self, latent: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Linear in the variance between two tables, as the response itself nearly is."""
        place = np.interp(
            variance / self.usual, self.levels, range(len(self.levels)), *[np.nan] * 2
        )
        level = np.nan_to_num(place).astype(np.intp).clip(max=len(self.levels) - 2)
        low, high = self._read(latent, level), self._read(latent, level + 1)
        return low + (place - level) * (high - low)

    def _read(self, latent: np.ndarray, level: np.ndarray | int) -> np.ndarray:
        low, high = self.span
        place = np.fmax((latent - low) * (_STEPS / (high - low)), 0).clip(max=_STEPS + 1)
        cell = place.astype(np.intp)
        place -= cell
        cell += (_STEPS + 2) * (len(self.levels) * np.arange(len(latent))[:, None] + level)
        values = np.zeros(latent.shape)
        for coefficients in self._cubics:
            values = values * place + coefficients.take(cell)
        return values

    @cached_property
    def _cubics(self) -> np.ndarray:
        """Shape (4, draws times levels times cells), and NaN in a cell that is not to be used."""
        nodes = self.span[0] + np.ptp(self.span) * np.arange(-2, _STEPS + 5) / _STEPS
        means = np.tile(nodes, (len(self.usual), len(self.levels)))
        with np.errstate(all="ignore"):
            table = self.exact(means, self.usual * self.levels.repeat(len(nodes)))
            table = table.reshape(-1, len(nodes))
            windows = np.lib.stride_tricks.sliding_window_view(table, 6, axis=1)
            allowed = _ROUGH * np.abs(windows[..., 3] - windows[..., 2])
            allowed += _FLAT * np.ptp(np.quantile(table, [0.25, 0.75], axis=1), axis=0)[:, None]
            smooth = np.abs(np.diff(windows, 4)).max(-1) <= allowed
            smooth[:, [0, -1]] = False
            cubics = np.where(smooth[..., None], windows[..., 1:5] @ _CUBIC.T, np.nan)
        return cubics.reshape(-1, 4).T.copy()
