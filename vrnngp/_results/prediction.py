"""The predictive distribution of new rows, in blocks of rows so that memory stays flat."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import singledispatch
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from vrnngp._data.columns import limits
from vrnngp._data.columns.frames import as_frame, as_target, name_rows
from vrnngp._data.completion import independent, stratified
from vrnngp._data.encoding import Encoding, NewTable
from vrnngp._data.new_rows import KNOWN, UNUSABLE
from vrnngp._data.outcomes import Outcome, outcome_of
from vrnngp._plan.limits import MAX_NEIGHBORS, require_memory
from vrnngp._plan.settings import whole_number
from vrnngp._results import unknowns
from vrnngp._results.explain.functions import BUDGET, summarize
from vrnngp._results.explain.joint import latent_draws
from vrnngp._results.findings import Findings
from vrnngp._results.tables import ESTIMATE
from vrnngp._run.posterior import MAX_DENSE_ROWS, Draw, Moments
from vrnngp._run.trends import Terms
from vrnngp._support.messages import DataWarning, listing, warn
from vrnngp._support.threads import one_blas_thread

_BLOCK_CELLS = 2**18  # rows of a block times draws
_MOST_POINTS = 2048  # that are kriged at once
_DRAWS = 200  # that rows are kriged from, and the fewest that others have
_FEW_DRAWS, _FEW_ROWS = 40, 128  # more new rows than this get so many from a long table's process
_NEAR, _FAR = 0.5, 2.0  # sds beyond a column's range: intervals widen, and a note says so


class RowOptions(TypedDict, total=False):
    """The keywords of every prediction method. `Fit` describes them."""

    groups: Any
    time: Any
    sample_weight: Any
    exposure: Any
    unusable: str


class Predictive(NamedTuple):
    """The distribution of some rows. Its methods are statistics, with the rows on the last axis."""

    outcome: Outcome
    moments: Moments
    rows: np.ndarray  # their positions among the usable ones
    doubt: np.ndarray | float = 0.0  # variance for what a curve may do beyond the data

    @property
    def latent(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a new observation's latent response."""
        return self.moments.mean, self.moments.variance + self.moments.noise + self.doubt

    @property
    def modelled(self) -> tuple[np.ndarray, np.ndarray]:
        """Without the doubt, which would move the mean of a count or a skewed target."""
        return self.moments.mean, self.moments.variance + self.moments.noise

    def mean(self) -> np.ndarray:
        return self.outcome.mean(*self.modelled)

    def response(self) -> np.ndarray:
        return self.outcome.response(*self.modelled).mean(0)

    def probabilities(self) -> np.ndarray:
        return self.outcome.probabilities(*self.modelled)

    def std(self) -> np.ndarray:
        return self.outcome.std(*self.latent)

    def interval(self, level: float) -> np.ndarray:
        return self.outcome.interval(*self.latent, level)

    def band(self, level: float) -> np.ndarray:
        """The response, and its credible interval."""
        mean, variance, noise = self.moments
        ends = self.outcome.band(mean, variance + self.doubt, noise, level)
        return np.vstack([self.response(), ends])


Statistic = Callable[[Predictive], np.ndarray]


def read(
    findings: Findings, X_new: Any, options: RowOptions, idle: Collection | None = None
) -> NewTable:
    """``idle`` columns may hold anything. By default they are those that play no part."""
    idle = findings.idle if idle is None else idle
    if unknown := [name for name in options if name not in RowOptions.__annotations__]:
        raise TypeError(f"Unexpected keyword argument {listing(unknown)}.")
    roles: dict[str, Any] = dict(options)
    if (unusable := roles.pop("unusable", "error")) not in ("error", "skip", "average"):
        raise ValueError(f"unusable must be 'error', 'skip' or 'average', not {unusable!r}.")
    dropping = findings.run.settings.missing == "drop"  # then a gap counts in any column
    new = findings.encoding.read(
        X_new,
        ignore=() if dropping and unusable != "skip" else idle,
        skip=dropping or unusable == "skip",
        average=unusable == "average",
        **roles,
    )
    encoding = findings.encoding
    stated = roles.get("exposure") is not None
    if encoding.exposure and not (stated or encoding.exposure_column in encoding.matched(X_new)):
        warn("The new rows have no exposure, so predictions are for one unit of it.", DataWarning)
    if (
        (time := encoding.time_column) is not None
        and roles.get("time") is None
        and time not in encoding.matched(X_new)
    ):
        warn(
            f"The new rows lack the time column {time!r}, so they are predicted as if far from "
            "all fitted times. Add it for predictions at their own times.",
            DataWarning,
        )
    far = findings.table.beyond(new.rows) > _FAR
    far[:, pd.Index(encoding.input_names, object).isin(idle)] = False
    if far.any():
        names = listing(encoding.input_names[j] for j in np.flatnonzero(far.any(0)))
        warn(
            f"The values of {names} lie far outside the fitted ones in "
            f"{name_rows(as_frame(X_new)[0].index[new.usable], far.sum(1) > 0)}, so the data say "
            "little about those predictions. Check their units.",
            DataWarning,
        )
    if not new.usable.all():
        warn(
            f"{(~new.usable).sum()} rows with missing values, unseen levels or stray text get no "
            f"prediction: {name_rows(as_frame(X_new)[0].index, ~new.usable)}.",
            DataWarning,
        )
    return new


def observed(encoding: Encoding, X_new: Any, y_new: Any) -> np.ndarray:
    """New values of the target, as `Encoding.read_target` gives them."""
    return encoding.read_target(_target_cells(X_new, y_new))


def sides(findings: Findings, X_new: Any, y_new: Any, event: Any) -> np.ndarray:
    """-1 or 1 for the new values that are limits, as their cells or their events say."""
    encoding, cells = findings.encoding, _target_cells(X_new, y_new)
    side = limits.sides(cells) * (encoding.classes is None)
    if findings.run.settings.event is None:
        if event is not None:
            raise ValueError("The fit was made without event, so it cannot be given here.")
        return side
    if (ended := encoding.read_mark("event", event, encoding.matched(X_new), X_new)) is None:
        raise ValueError("Pass event, to say which of the new lifetimes have ended.")
    return np.where(side == 0, ended == 0, side)


def checked_times(times: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or np.isnan(values).any():
        raise ValueError(f"times must be a number or a list of numbers, not {times!r}.")
    return values


def _target_cells(X_new: Any, y_new: Any) -> pd.Series:
    frame = as_frame(X_new)[0]
    if isinstance(y_new, str | int):
        if y_new not in frame:
            raise ValueError(f"y_new names {y_new!r}, which is not a column of X_new.")
        y_new = frame[y_new]
    return as_target(y_new, frame, False)


class Forecast:
    """New rows, and the draws to predict them from. Results have NaN in the unusable rows."""

    def __init__(
        self,
        findings: Findings,
        new: NewTable,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
    ) -> None:
        if num_draws is not None:
            whole_number("num_draws", num_draws, 1)
        if num_neighbors is not None:
            if whole_number("num_neighbors", num_neighbors, 1) >= (n := len(findings.table.y)):
                require_memory({"Lower num_neighbors": 32.0 * n**2})
            elif num_neighbors > MAX_NEIGHBORS:
                raise ValueError(f"num_neighbors can be at most {MAX_NEIGHBORS}, or all rows.")
        posterior, count = findings.run.posterior, len(new.rows.X)
        self._posterior, self._new, self._num_neighbors = posterior, new, num_neighbors
        self._findings, self._num_draws = findings, num_draws
        self._incomplete, kriged = (
            _incomplete(findings, new.cells),
            posterior.needs_kriging(new.rows),
        )
        self._plain, self._kriged = ~self._incomplete & ~kriged, ~self._incomplete & kriged
        cheap = posterior.is_direct or len(findings.table.y) <= MAX_DENSE_ROWS or count <= _FEW_ROWS
        usual = _DRAWS if cheap else _FEW_DRAWS
        self._chosen = posterior.thinned(num_draws or usual, latent=bool(kriged.any()))
        self._most = num_draws or max(BUDGET // max(self._plain.sum(), 1), _DRAWS)  # of plain rows
        self._doubt = _doubt(findings, new)
        self._turns = -(-unknowns.FEWEST_COMPLETIONS // len(self._chosen))

    def mean(self) -> np.ndarray:
        """Linear draws count in full. A linear response needs no variances, which are dear."""
        variances = not outcome_of(self._posterior, self._chosen).linear
        linear = None if self._num_draws else self._findings.functions.linear
        if not (linear and linear.chosen):
            return self._gather(Predictive.mean, self._blocks(None, variances))
        result = self._gather(Predictive.mean, self._dear_blocks(None, variances))
        share = len(linear.others) / len(self._posterior.thinned())
        places = np.flatnonzero(self._new.usable)[self._plain]
        with one_blas_thread():
            result[places] = (1 - share) * linear.mean(self._new.rows.take(self._plain))
        if share:
            blocks = self._complete(self._plain, linear.others.thinned(self._most))
            result[places] += share * self._gather(Predictive.mean, blocks)[places]
        return result

    def of(self, statistic: Statistic, rng: np.random.Generator | None = None) -> np.ndarray:
        """With ``rng``, the rows' unknown values are drawn independently of each other."""
        return self._gather(statistic, self._blocks(rng))

    def table(self, level: float) -> pd.DataFrame:
        """mean, lower, upper and any classes' probabilities, from one pass over the rows."""
        extras: dict[str, np.ndarray] = {}

        def columns(block: Predictive) -> np.ndarray:
            extras.update(block.outcome.extras(*block.modelled))
            return np.vstack([block.mean(), block.interval(level), *extras.values()])

        values = self.of(columns)
        return pd.DataFrame(values.T, columns=[*ESTIMATE, *extras])

    def log_density(self, y: np.ndarray, side: np.ndarray | int = 0) -> np.ndarray:
        y, side = y[self._new.usable], np.broadcast_to(side, y.shape)[self._new.usable]
        return self.of(lambda b: b.outcome.log_score(*b.latent, y[b.rows], side[b.rows]))

    def survival(self, times: np.ndarray) -> np.ndarray:
        return self.of(lambda block: block.outcome.survival(*block.latent, times)).T

    def simulate(self, count: int, rng: np.random.Generator, joint: bool) -> np.ndarray:
        def rounds(outcome: Outcome, latent: Callable[[], np.ndarray]) -> np.ndarray:
            made = [outcome.simulate(latent(), rng)]
            while len(made) * len(made[0]) < count:
                made.append(outcome.simulate(latent(), rng))
            return np.concatenate(made)[:count]

        def one_by_one(block: Predictive) -> np.ndarray:
            mean, variance = block.latent
            return rounds(block.outcome, lambda: rng.normal(mean, np.sqrt(variance)))

        if not joint:
            return self.of(one_by_one, rng)
        result = np.full((count, len(self._new.usable)), np.nan)
        outcome = outcome_of(self._posterior, self._chosen, self._new.rows.offset)
        result[:, self._new.usable] = rounds(outcome, lambda: self._joint(rng))
        return result

    def _gather(self, statistic: Statistic, blocks: Iterator[Predictive]) -> np.ndarray:
        with one_blas_thread():
            parts = [(block.rows, statistic(block)) for block in blocks]
        if not parts:  # the statistic of no rows still has its shape
            none = Moments(*np.ones((3, 1, 0))), np.arange(0)
            parts = [(none[1], statistic(self._predictive(self._chosen[:1], *none)))]
        places = np.flatnonzero(self._new.usable)
        result = np.full((*parts[0][1].shape[:-1], len(self._new.usable)), np.nan)
        for rows, values in parts:
            result[..., places[rows]] = values
        return result

    def _blocks(
        self, rng: np.random.Generator | None, variances: bool = True
    ) -> Iterator[Predictive]:
        yield from self._complete(self._plain, self._posterior.thinned(self._most))
        yield from self._dear_blocks(rng, variances)

    def _dear_blocks(
        self, rng: np.random.Generator | None, variances: bool
    ) -> Iterator[Predictive]:
        yield from self._complete(self._kriged, self._chosen, variances)
        turns = self._chosen[np.tile(np.arange(len(self._chosen)), self._turns)]
        for index, uncertain in self._uncertain(rng):
            yield self._predictive(turns, uncertain.moments(), index)

    def _complete(
        self, wanted: np.ndarray, chosen: Sequence[Draw], variances: bool = True
    ) -> Iterator[Predictive]:
        size = int(np.clip(_BLOCK_CELLS // len(chosen), 16, _MOST_POINTS))
        size -= size % 512 if size > 512 else 0  # kriging pads its rows to such a multiple
        shared = None
        for index in _split(wanted, size):
            rows = self._new.rows.take(index)
            moments = self._posterior.krige(chosen, rows, self._num_neighbors, variances)
            if shared is None or rows.offset is not None:
                shared = outcome_of(self._posterior, chosen, rows.offset)
            yield Predictive(shared, moments, index, self._doubt[index])

    def _predictive(
        self, chosen: Sequence[Draw], moments: Moments, index: np.ndarray
    ) -> Predictive:
        offset = self._new.rows.take(index).offset
        outcome = outcome_of(self._posterior, chosen, offset)
        return Predictive(outcome, moments, index, self._doubt[index])

    def _uncertain(
        self, rng: np.random.Generator | None
    ) -> Iterator[tuple[np.ndarray, unknowns.Uncertain]]:
        """The rows that lack a value which counts, in blocks."""
        posterior, (rows, _, cells) = self._posterior, self._new
        count = self._turns * len(self._chosen)
        normals = stratified(count) if rng is None else independent(rng, count)
        size = min(_MOST_POINTS // (unknowns.VERSIONS * self._turns), _BLOCK_CELLS // count)
        for index in _split(self._incomplete, max(size, 1)):
            made = posterior.table.completer.draw(rows.take(index), cells[index], normals)
            yield index, unknowns.krige(posterior, self._chosen, made, self._num_neighbors)

    def _joint(self, rng: np.random.Generator) -> np.ndarray:
        """The latent response, correlated between rows: one line for each chosen draw."""
        posterior, chosen, (rows, _, cells) = self._posterior, self._chosen, self._new
        if not self._incomplete.any():
            return latent_draws(posterior, chosen, rows, rng, self._num_neighbors)
        lacking = cells * self._incomplete[:, None]
        made = posterior.table.completer.draw(rows, lacking, independent(rng, len(chosen)))
        latent = np.empty((len(chosen), len(rows.X)))
        for i, draw in enumerate(chosen):
            own = made.holding(made.drawn[:, i], ~made.fitted)
            latent[i] = latent_draws(posterior, [draw], own, rng, self._num_neighbors)[0]
        for index, (_, offset, added) in self._uncertain(rng) if made.fitted.any() else ():
            latent[:, index] += rng.normal(offset, np.sqrt(added))[: len(chosen)]
        return latent


@singledispatch
def mean_of(findings: Findings, new: NewTable, num_draws: int | None = None) -> np.ndarray:
    """As `predict`. Findings that are made of others register their own."""
    return Forecast(findings, new, num_draws).mean()


@singledispatch
def band_of(findings: Findings, new: NewTable, level: float) -> np.ndarray:
    """The mean response of complete rows, and its credible interval."""
    if findings.run.posterior.is_direct and not new.cells.any() and new.usable.all():
        return summarize(findings.functions.at(new.rows), level)
    return Forecast(findings, new).of(lambda block: block.band(level))


def _doubt(findings: Findings, new: NewTable) -> np.ndarray:
    """Terms go on straight beyond the data, and are sure of it, as a process is not.

    So with each sd further out, a driver may move the mean by the sd that it has over the table.
    """
    table, posterior = findings.table, findings.run.posterior
    counts = 1.0 - pd.Index(table.encoding.input_names, object).isin(findings.idle)
    counts[table.encoding.candidates] *= findings.probabilities
    squares = (table.beyond(new.rows) - _NEAR).clip(0, 1e6) ** 2 @ counts
    if not (squares.any() and isinstance(posterior.form.trend, Terms)):
        return np.zeros(len(squares))
    rows = table.as_rows().take(table.order[:500])
    return squares * posterior.means(posterior.thinned(_FEW_DRAWS), rows).var(1).mean()


def _incomplete(findings: Findings, cells: np.ndarray) -> np.ndarray:
    """The rows whose unknown values are drawn: those that lack one which counts."""
    idle = set(findings.idle)
    counts = np.array([name not in idle for name in findings.encoding.input_names])
    worst = cells.max(1, initial=KNOWN, where=counts)
    lacking, unseen = worst > KNOWN, worst >= UNUSABLE
    if findings.encoding.draws_gaps:
        return lacking
    if (lacking & ~unseen).any():
        warn(
            "This fit was saved by vrnngp 0.2, which takes a filled value for a known one, so "
            "its intervals are too narrow for rows that lack a driver. Fit again to mend that.",
            DataWarning,
        )
    return unseen


def _split(wanted: np.ndarray, size: int) -> list[np.ndarray]:
    index = np.flatnonzero(wanted)
    return [index[low : low + size] for low in range(0, len(index), size)]
