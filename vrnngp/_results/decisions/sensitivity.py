"""The inclusion probabilities under sparser and denser priors, from the draws at hand.

Multiplying the prior by t for each active column, or group of columns, changes the expected size
and nothing else. The posterior changes by the same factor, so the draws are weighted by it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, softmax

from vrnngp._plan.set_prior import log_size_probabilities, log_sizes, make_set_prior
from vrnngp._results import tables
from vrnngp._results.findings import Findings
from vrnngp._run.run import Run
from vrnngp._run.verdict import cramped
from vrnngp._support.messages import Action, ConvergenceWarning, Setting, warn

FITTED = "fitted"
_FACTORS = 0.25, 0.5, 2.0, 4.0  # of the expected size, where that is far from the largest possible
_MOST_ERROR = 0.035  # Monte Carlo error of a probability that is given
_LEAST_SHARE, _FEWEST_DRAWS = 0.2, 50  # what the weights must leave of the draws
_MOST_CRAMPED = 0.05
_BATCHES = 4  # of each chain
_CELLS = 2**22  # draws times variables


@dataclass(frozen=True)
class _Sizes:
    """The prior of the number of active groups, forced columns aside."""

    log_probabilities: np.ndarray

    @property
    def limits(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.log_probabilities))[[0, -1]]

    def expected(self, tilt: float) -> float:
        sizes = np.arange(len(self.log_probabilities))
        return float(softmax(self.log_probabilities + tilt * sizes) @ sizes)

    def tilt(self, expected: float) -> float:
        from scipy.optimize import brentq

        return brentq(lambda tilt: self.expected(tilt) - expected, -1600, 1600)

    def around(self) -> np.ndarray:
        """Sizes on either side, if the prior allows more than one."""
        low, high = self.limits
        if low == high:
            return np.zeros(0)
        place = logit((self.expected(0) - low) / (high - low))
        return low + (high - low) * expit(place + np.log(_FACTORS))


def sensitivity(findings: Findings, expected_sizes: Any = None) -> pd.DataFrame:
    """Columns by priors, from the sparsest, with NaN where the draws cannot tell.

    ``attrs["settings"]`` has, for each prior, the keywords that fit it.
    """
    return of_parts([findings.run], expected_sizes)


def of_parts(runs: Sequence[Run], expected_sizes: Any) -> pd.DataFrame:
    """The same of independent fits that share the expected size, for a column in any of them."""
    count, encoding = len(runs), runs[0].table.encoding
    priors = [_Sizes(log_size_probabilities(run.settings, run.table.encoding)) for run in runs]
    limits = count * np.array([prior.limits for prior in priors])
    low, high = limits[:, 0].max(), limits[:, 1].min()
    if expected_sizes is None:
        rounded = (float(f"{count * size:.2g}") for size in priors[0].around())
        sizes = [size for size in rounded if low < size < high]
    else:
        sizes = _checked(expected_sizes, low, high)

    draws, settings = list(map(_Draws, runs)), {}
    columns = {FITTED: (0.0, _in_any([(run.probabilities, np.zeros(1)) for run in runs]))}
    for size in sizes:
        tilts, label = [prior.tilt(size / count) for prior in priors], f"expected size {size:g}"
        columns[label] = tilts[0], _in_any(list(map(_Draws.probabilities, draws, tilts)))
        settings[label] = _keywords(runs[0], tilts[0], size)
    table = pd.DataFrame(
        {
            label: tables.by_column(encoding, values)
            for label, (_, values) in sorted(columns.items(), key=lambda item: item[1][0])
        }
    ).rename_axis(columns="prior")
    table.attrs["settings"] = settings
    return table


def announced(table: pd.DataFrame) -> pd.DataFrame:
    if text := doubts(table):
        warn(text, ConvergenceWarning)
    return table


def doubts(table: pd.DataFrame) -> str:
    """What a `sensitivity` table leaves open, in words. Empty if it is complete."""
    lacking = {label: int(count) for label, count in table.isna().sum().items() if count}
    if not lacking:
        return ""
    keyword, value = next(iter(table.attrs["settings"][next(iter(lacking))].items()))
    refit = (
        f"{Setting(keyword)}={value:g}" if keyword == "expected_size" else "its attrs['settings']"
    )
    where = ", ".join(f"{count} under {label}" for label, count in lacking.items())
    return (
        f"The draws cannot tell some of the probabilities, which are left as NaN: {where}. Draw "
        f"more with {Action('draw more')}, or fit again under such a prior, as with {refit}."
    )


def _in_any(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """From each part's probabilities and errors. An error counts as far as no part is sure."""
    (whole, error), *others = parts
    for chance, own in others:
        error = np.hypot(error * (1 - chance), own * (1 - whole))
        whole = whole + chance - whole * chance
    return np.where(error <= _MOST_ERROR, whole, np.nan)


class _Draws:
    """The sets that were drawn, in batches that are about independent."""

    def __init__(self, run: Run) -> None:
        self._run, active = run, run.draws["active"]
        self._step = min(-(-active.size // _CELLS), max(active.shape[1] // 100, 1))
        active = active[:, :: self._step] == 1
        chains, length, d = active.shape
        self._active = active.reshape(-1, d)
        self._firsts = np.unique(np.arange(chains * _BATCHES) * length // _BATCHES)
        group = np.asarray(make_set_prior(run.settings, run.table.encoding).group)
        counts = np.zeros(self._active.shape, np.int16)
        np.add.at(counts.T, group, self._active.T)
        self._sizes = np.count_nonzero(counts, 1)
        self._alone = counts[:, group] == self._active  # no fellow member is active

    def probabilities(self, tilt: float) -> tuple[np.ndarray, np.ndarray]:
        """With errors. The fit's odds, times the mean weight with a variable over that without.

        The fit's odds are steadier than a count of 0s and 1s. Each mean starts from one draw's
        worth of the weights that all draws would have with the variable put in, or taken out.
        """
        run, active, count = self._run, self._active, len(self._active)
        weights = count * softmax(tilt * self._sizes)
        effective = count**2 / (weights @ weights)
        if effective < max(_LEAST_SHARE * count, _FEWEST_DRAWS) or self._cramped(weights):
            return np.full(active.shape[1], np.nan), np.full(active.shape[1], np.inf)
        log_means = []
        for sign, side in ((1, active), (-1, ~active)):
            moved = weights @ (self._alone & ~side) / count  # where the size would change
            guess = 1 - moved.clip(max=1) + moved * np.exp(np.clip(sign * tilt, -500, 500))
            total = self._leaving_out(weights[:, None] * side).clip(0)
            log_means.append(np.log(total + guess) - np.log1p(self._leaving_out(1.0 * side)))
        chances = run.draws["inclusion"][:, :: self._step].reshape(active.shape).astype(float)
        fitted = self._leaving_out(chances) / self._leaving_out(np.ones((count, 1)))
        fitted += run.probabilities - fitted[0]
        whole, *others = expit(logit(fitted.clip(0, 1)) + log_means[0] - log_means[1])
        error = np.std(others, axis=0) * np.sqrt(len(others) - 1)  # the jackknife's
        # Batches are too short to show a chain that moves slowly, but the fit's own error does.
        own = run.verdict.indicators["mcse"].to_numpy()
        stretch = whole * (1 - whole) / (fitted[0] * (1 - fitted[0])).clip(1e-12)
        return whole, np.maximum(error, own * stretch)

    def _leaving_out(self, values: np.ndarray) -> np.ndarray:
        """The sum over all draws, and then without each batch."""
        batches = np.add.reduceat(values, self._firsts)
        return batches.sum(0) - np.pad(batches, [(1, 0), (0, 0)])

    def _cramped(self, weights: np.ndarray) -> bool:
        """Whether this prior would want larger sets than the run had room for."""
        run, count = self._run, len(weights)
        picks = weights.cumsum().searchsorted(np.arange(count) + 0.5).clip(max=count - 1)
        members: dict[str, np.ndarray] = {
            name: run.draws[name][:, :: self._step].reshape(count, -1)[None, picks]
            for name in ("sizes", "rho")
            if name in run.draws
        }
        widths = np.bincount(run.table.encoding.column_variable)
        return cramped(run.form, members, widths) > _MOST_CRAMPED


def _keywords(run: Run, tilt: float, expected: float) -> dict[str, Any]:
    settings, encoding = run.settings, run.table.encoding
    if settings.size_prior == "geometric":
        return {"expected_size": expected}
    table = log_sizes(settings, encoding)
    weights, forced = np.zeros(len(encoding.names) + 1), len(settings.always_include)
    weights[forced : forced + len(table)] = softmax(table + tilt * np.arange(len(table)))
    return {"size_prior": tuple(weights.tolist())}


def _checked(given: Any, low: int, high: int) -> list[float]:
    sizes = list(given) if np.iterable(given) else [given]
    for size in sizes or [given]:
        if isinstance(size, bool) or not isinstance(size, Real) or not low < float(size) < high:
            raise ValueError(
                f"expected_sizes must be numbers above {low} and below {high}, the fewest and the "
                f"most that this fit's prior can choose, not {size!r}."
            )
    return list(map(float, sizes))
