"""Statistics of new rows, in blocks of rows so that memory stays flat.

A row is plain if the draws' coefficients say all about it. Otherwise it is kriged, and if it lacks
a value that counts, that is drawn as well. The dearer kinds use fewer draws.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import singledispatch
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from vrnngp._data.completion import Normals, independent, stratified
from vrnngp._data.encoding import NewTable
from vrnngp._data.new_rows import KNOWN, UNUSABLE
from vrnngp._data.outcomes import Outcome, outcome_of
from vrnngp._data.outcomes.draws import Chosen
from vrnngp._plan.limits import MAX_NEIGHBORS, require_memory
from vrnngp._plan.settings import whole_number
from vrnngp._results.explain.functions import BUDGET, summarize
from vrnngp._results.explain.paths import matrix_of
from vrnngp._results.findings import Findings
from vrnngp._results.predictive import unknowns
from vrnngp._results.predictive.joint import latent_draws
from vrnngp._results.tables import ESTIMATE
from vrnngp._run.posterior import MAX_DENSE_ROWS, Draw, Moments
from vrnngp._run.trends import Terms
from vrnngp._support.messages import DataWarning, Setting, warn
from vrnngp._support.threads import one_blas_thread

_BLOCK_CELLS = 2**18  # rows of a block times draws
_MOST_POINTS = 2048  # that are kriged at once
_DRAWS = 200  # that rows are kriged from, and the fewest that others have from a short table
_FEW_DRAWS, _FEW_ROWS = 40, 128  # more new rows than this get so many from a long table's kernel
_NEAR = 0.5  # sds beyond a column's range, from where intervals widen


class Distribution(Protocol):
    """Of new observations. Results have NaN, or None for a label, in the unusable rows."""

    def point(self) -> np.ndarray: ...
    def probabilities(self) -> np.ndarray: ...
    def std(self) -> np.ndarray: ...
    def interval(self, level: float) -> np.ndarray: ...
    def between(self, low: float, high: float) -> np.ndarray: ...
    def simulate(self, count: int, rng: np.random.Generator, joint: bool) -> np.ndarray: ...
    def table(self, level: float) -> pd.DataFrame: ...


class Block(NamedTuple):
    """Some rows under some draws. A statistic of it has the rows on its last axis."""

    outcome: Outcome
    moments: Moments
    rows: np.ndarray  # their positions among the usable ones
    doubt: np.ndarray  # variance for what a curve may do beyond the data
    levelling: np.ndarray | float = 0.0  # see `Posterior.levelling`

    @property
    def latent(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a new observation's latent response."""
        return self.moments.mean, self.moments.variance + self.moments.noise + self.doubt

    @property
    def modelled(self) -> tuple[np.ndarray, np.ndarray]:
        """Without the doubt, which would move the mean of a count or a skewed target."""
        return self.moments.mean, self.moments.variance + self.moments.noise + self.levelling

    def mean(self) -> np.ndarray:
        return self.outcome.mean(*self.modelled)

    def response(self) -> np.ndarray:
        return self.outcome.response(*self.modelled).mean(0)

    def band(self, level: float) -> np.ndarray:
        """The response, and its credible interval."""
        mean, variance, noise = self.moments
        ends = self.outcome.band(mean, variance + self.doubt, noise + self.levelling, level)
        return np.vstack([self.response(), ends])


Statistic = Callable[[Block], np.ndarray]


class Forecast:
    """The `Distribution` of one fit."""

    def __init__(
        self,
        findings: Findings,
        new: NewTable,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
    ) -> None:
        posterior, n = findings.run.posterior, len(findings.table.y)
        if num_draws is not None:
            whole_number("num_draws", num_draws, 1)
        if num_neighbors is not None:
            if whole_number("num_neighbors", num_neighbors, 1) >= n:
                require_memory({f"Lower {Setting('num_neighbors')}": 32.0 * n**2})
            elif num_neighbors > MAX_NEIGHBORS:
                raise ValueError(
                    f"{Setting('num_neighbors')} can be at most {MAX_NEIGHBORS}, or all rows."
                )
        self._findings, self._posterior, self._new = findings, posterior, new
        self._num_draws, self._num_neighbors = num_draws, num_neighbors
        self._doubt, self._incomplete = _doubt(findings, new), _incomplete(findings, new.cells)
        kriged = posterior.needs_kriging(new.rows)
        self._plain, self._kriged = ~self._incomplete & ~kriged, ~self._incomplete & kriged
        cheap = not posterior.model.solver.num_neighbors and posterior.is_direct
        cheap = cheap or n <= MAX_DENSE_ROWS or len(kriged) <= _FEW_ROWS
        count = num_draws or (_DRAWS if cheap else _FEW_DRAWS)
        self._chosen = posterior.thinned(count, latent=bool(kriged.any()))  # for the dearer rows

    def point(self) -> np.ndarray:
        """The mean. Linear draws count in full, and a linear response needs no dear variances."""
        variances = not outcome_of(self._posterior, self._chosen).linear
        linear = None if self._num_draws else self._findings.functions.linear
        if not linear:
            return self._gather(Block.mean, self._blocks(self._posterior.thinned(), variances))
        result = self._gather(Block.mean, self._blocks(linear.others, variances))
        plain = np.flatnonzero(self._new.usable)[self._plain]
        warped = (1 - linear.share) * result[plain] if linear.others else 0
        with one_blas_thread():
            result[plain] = warped + linear.share * linear.mean(self._new.rows.take(self._plain))
        return result

    def probabilities(self) -> np.ndarray:
        return self.of(lambda block: block.outcome.probabilities(*block.modelled)).T

    def std(self) -> np.ndarray:
        return self.of(lambda block: block.outcome.std(*block.latent))

    def interval(self, level: float) -> np.ndarray:
        return self.of(lambda block: block.outcome.interval(*block.latent, level))

    def between(self, low: float, high: float) -> np.ndarray:
        return self.of(lambda block: block.outcome.between(*block.latent, low, high))

    def survival(self, times: np.ndarray) -> np.ndarray:
        return self.of(lambda block: block.outcome.survival(*block.latent, times)).T

    def log_density(self, y: np.ndarray, side: np.ndarray | int = 0) -> np.ndarray:
        y, side = y[self._new.usable], np.broadcast_to(side, y.shape)[self._new.usable]
        return self.of(lambda b: b.outcome.log_score(*b.latent, y[b.rows], side[b.rows]))

    def table(self, level: float) -> pd.DataFrame:
        """mean, lower, upper and any classes' probabilities, from one pass over the rows."""
        extras: dict[str, np.ndarray] = {}

        def columns(block: Block) -> np.ndarray:
            extras.update(block.outcome.extras(*block.modelled))
            ends = block.outcome.interval(*block.latent, level)
            return np.vstack([block.mean(), ends, *extras.values()])

        return pd.DataFrame(self.of(columns).T, columns=[*ESTIMATE, *extras])

    def simulate(self, count: int, rng: np.random.Generator, joint: bool) -> np.ndarray:
        def rounds(outcome: Outcome, latent: Callable[[], np.ndarray]) -> np.ndarray:
            made = [outcome.simulate(latent(), rng)]
            while len(made) * len(made[0]) < count:
                made.append(outcome.simulate(latent(), rng))
            return np.concatenate(made)[:count]

        def one_by_one(block: Block) -> np.ndarray:
            mean, variance = block.latent
            return rounds(block.outcome, lambda: rng.normal(mean, np.sqrt(variance)))

        if not joint:
            return self._gather(one_by_one, self._blocks(self._posterior.thinned(), True, rng))
        result = np.full((count, len(self._new.usable)), np.nan)
        outcome = outcome_of(self._posterior, self._chosen, self._new.rows.offset)
        result[:, self._new.usable] = rounds(outcome, lambda: self._joint(rng))
        return result

    def of(self, statistic: Statistic) -> np.ndarray:
        return self._gather(statistic, self._blocks(self._posterior.thinned(), True))

    def _gather(self, statistic: Statistic, blocks: Iterator[Block]) -> np.ndarray:
        with one_blas_thread():
            parts = [(block.rows, statistic(block)) for block in blocks]
        if not parts:  # the statistic of no rows still has its shape
            none = np.arange(0)
            outcome = self._outcome(self._chosen[:1], none)
            parts = [(none, statistic(Block(outcome, Moments(*np.ones((3, 1, 0))), none, none)))]
        places = np.flatnonzero(self._new.usable)
        result = np.full((*parts[0][1].shape[:-1], len(self._new.usable)), np.nan)
        for rows, values in parts:
            result[..., places[rows]] = values
        return result

    def _blocks(
        self, of_plain: Chosen, variances: bool, rng: np.random.Generator | None = None
    ) -> Iterator[Block]:
        """With ``rng``, the rows' unknown values are drawn independently of each other."""
        if of_plain:
            fewest = _DRAWS if len(self._findings.table.y) <= MAX_DENSE_ROWS else _FEW_DRAWS
            most = self._num_draws or max(BUDGET // max(self._plain.sum(), 1), fewest)
            yield from self._complete(self._plain, of_plain.thinned(most), variances)
        yield from self._complete(self._kriged, self._chosen, variances)
        for index, uncertain in self._uncertain(rng):
            turns = self._chosen[np.arange(len(uncertain.offset)) % len(self._chosen)]
            yield Block(self._outcome(turns, index), uncertain.moments(), index, self._doubt[index])

    def _complete(self, wanted: np.ndarray, chosen: Chosen, variances: bool) -> Iterator[Block]:
        size = int(np.clip(_BLOCK_CELLS // len(chosen), 16, _MOST_POINTS))
        size -= size % 512 if size > 512 else 0  # kriging pads its rows to such a multiple
        outcome = None
        for index in _split(wanted, size):
            rows = self._new.rows.take(index)
            moments = self._posterior.krige(chosen, rows, self._num_neighbors, variances)
            if outcome is None or rows.offset is not None:
                outcome = self._outcome(chosen, index)
            levelling = self._posterior.levelling(chosen, rows)
            yield Block(outcome, moments, index, self._doubt[index], levelling)

    def _outcome(self, chosen: Sequence[Draw], index: np.ndarray) -> Outcome:
        return outcome_of(self._posterior, chosen, self._new.rows.take(index).offset)

    def _uncertain(
        self, rng: np.random.Generator | None
    ) -> Iterator[tuple[np.ndarray, unknowns.Uncertain]]:
        """The rows that lack a value which counts, in blocks."""
        posterior, (rows, _, cells) = self._posterior, self._new
        turns = -(-unknowns.COMPLETIONS // len(self._chosen))
        count = turns * len(self._chosen)
        normals: Normals = stratified(count) if rng is None else independent(rng, count)
        size = min(_MOST_POINTS // (unknowns.VERSIONS * turns), _BLOCK_CELLS // count)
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
def distribution_of(
    findings: Findings, new: NewTable, num_draws: int | None = None
) -> Distribution:
    return Forecast(findings, new, num_draws)


@singledispatch
def mean_of(findings: Findings, new: NewTable, num_draws: int | None = None) -> np.ndarray:
    """As `predict`. Findings that are made of others register their own."""
    return Forecast(findings, new, num_draws).point()


@singledispatch
def band_of(findings: Findings, new: NewTable, level: float) -> np.ndarray:
    """The mean response and its credible interval, in line with `predict`."""
    if findings.run.posterior.is_direct and not new.cells.any() and new.usable.all():
        return summarize(findings.functions.averages(matrix_of(new.rows)), level)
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
    idle = set(findings.idle).difference(findings.spread_drivers)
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
