"""The best settings of the columns that the user controls, or the best experiments to run next.

Settings are compared on whole functions from the posterior. A recommendation has the best mean
over them, and an experiment the largest expected improvement on the fitted rows' settings and on
the experiments before it (Wilson et al. 2018). What is reported of a setting comes from the
posterior itself, with room for the luck that makes one of many near-equal settings look best.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from vrnngp._data.columns.frames import Name
from vrnngp._data.table import Table
from vrnngp._results.decisions import dials
from vrnngp._results.decisions.dials import Dial
from vrnngp._results.decisions.search import Search
from vrnngp._results.decisions.support import Support
from vrnngp._results.explain import held, scenarios
from vrnngp._results.explain.paths import fitted_points, matrix_of, values_at
from vrnngp._results.findings import Findings
from vrnngp._results.predictive.forecast import band_of
from vrnngp._results.tables import ESTIMATE
from vrnngp._support.messages import DataWarning, listing, warn
from vrnngp._support.threads import one_blas_thread

Utility = Callable[[np.ndarray], np.ndarray]

_ALIKE, _ROWS, _RANDOM = 64, 384, 256  # starts: of rows like the held one, of any rows, and new
_ROUNDS, _LATER_ROUNDS = 20, 5  # for the first proposal, and for each further one
_SPACINGS = 0.5, 0.25, 0.1, 0.02, 1e-9  # between proposals, in standard deviations
_MOST_LUCK = 5  # standard deviations
_EDGE = 1e-6  # beyond a column's range by no more is rounding


class Aim(Protocol):
    """What settings are chosen for. They are rows of its table's [X adjust]."""

    table: Table
    idle: set[Name]  # the columns that make no difference to it

    def utility(self, matrix: np.ndarray) -> np.ndarray:
        """Shape (settings, functions)."""

    def report(self, matrix: np.ndarray, level: float, tried: np.ndarray) -> dict[str, np.ndarray]:
        """The result's columns. ``tried`` has the `utility` of all the settings that were."""


class MeanAim:
    """A mean response that is as high as can be, as low, or as near to a value."""

    def __init__(self, findings: Findings, goal: Any, explore: bool = False) -> None:
        self._findings, self._of_response = findings, _utility_of(goal)
        self._flattered = None if explore else {"max": "lower", "min": "upper"}.get(goal)
        self.table, self.idle = findings.table, set(findings.idle)

    def utility(self, matrix: np.ndarray) -> np.ndarray:
        return self._of_response(values_at(self._findings.functions.batches(np.inf, 1), matrix).T)

    def report(self, matrix: np.ndarray, level: float, tried: np.ndarray) -> dict[str, np.ndarray]:
        new = held.rows_at(self.table, matrix)
        found = dict(zip(ESTIMATE, band_of(self._findings, new, level), strict=True))
        if (side := self._flattered) and (wider := flattered(tried, level)) > level:
            found[side] = band_of(self._findings, new, wider)[ESTIMATE.index(side)]
        return found


class Proposals(NamedTuple):
    free: list[Dial]
    values: dict[int, np.ndarray]  # of each, by its position and in the user's units
    points: np.ndarray  # [X adjust]
    outside: np.ndarray
    tried: np.ndarray


def recommend(
    aim: Aim, over: Any, at: Any, bounds: Any, count: int, explore: bool, level: float
) -> pd.DataFrame:
    """A row for each proposal: the settings, what the aim reports, and outside."""
    free, values, points, outside, tried = propose(aim, over, at, bounds, count, explore)
    result = pd.DataFrame({dial.variable.name: dial.shown(values[dial.position]) for dial in free})
    for name, column in (aim.report(points, level, tried) | {"outside": outside}).items():
        while name in result:  # a column of the user's keeps its name
            name += "_"
        result[name] = column
    return result.rename_axis("proposal")


def propose(aim: Aim, over: Any, at: Any, bounds: Any, count: int, explore: bool) -> Proposals:
    table, encoding, rng = aim.table, aim.table.encoding, np.random.default_rng(0)
    free = dials.read(table, over, bounds)
    base = _held(table, at, free)
    drivers = [j for j, v in enumerate(encoding.inputs) if v.width and v.name not in aim.idle]
    searched = [dial for dial in free if dial.position in drivers or (explore and dial.bounded)]
    if not searched and not explore:
        warn(
            f"The fit finds no effect of {listing(dial.variable.name for dial in free)}, so any "
            "setting is about as good as the one given.",
            DataWarning,
        )
    with one_blas_thread():
        space = Space(aim, searched or free, base, drivers)
        places = np.array(list(space.proposals(count, explore, rng)))
    values = {d.position: d.values(u) for d, u in zip(space.dials, places.T, strict=True)}
    points, support = space.whole(space.encode(places)), Support(table, drivers)
    for dial in free:
        if dial.position not in values:
            values[dial.position] = _companion(table, dial, support, points, explore, rng)
            columns = encoding.columns_of(dial.position)
            points[:, columns] = dial.variable.encode(values[dial.position])
    outside = (support.distances(points) > support.reach) | _beyond_range(table, points)
    return Proposals(free, values, points, outside, space.values)


class Space:
    """The settings of some dials, with everything else as in ``base``."""

    def __init__(
        self, aim: Aim, searched: Sequence[Dial], base: np.ndarray, drivers: Sequence[int]
    ) -> None:
        self.dials = sorted(searched, key=lambda dial: dial.position)
        self._table, self._base, self._utility = aim.table, base, aim.utility
        positions = [dial.position for dial in self.dials]
        self._columns = np.flatnonzero(np.isin(aim.table.encoding.column_input, positions))
        bounded = {dial.position for dial in self.dials if dial.bounded}
        self._support = Support(self._table, [j for j in drivers if j not in bounded])
        others = Support(self._table, [j for j in drivers if j not in positions])
        self._rows = np.append(others.nearest(base[None], _ALIKE), self._table.order[:_ROWS])
        blocks = (self._table.block(j)[self._rows] for j in positions)
        self._tried = np.column_stack(list(map(Dial.places, self.dials, blocks)))
        # Held values may be far from every row. Then settings may add little to that distance.
        away = self._support.distances(self.whole(self.encode(self._tried))).min()
        self._limit = max(self._support.reach, np.hypot(away, self._support.reach / 2))

    def proposals(
        self, count: int, explore: bool, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Their places. There are fewer than ``count`` only if there are no more settings."""
        table, listed = self._table, np.array([dial.listed for dial in self.dials])
        rows, tried = self._rows, self._tried
        search = Search(self.encode, self._allowed, self._evaluate, listed, rng)
        search.begin(np.vstack([tried, rng.random((_RANDOM, len(listed)))]))
        record = None
        if explore:  # a row that the bounds moved was not tried there
            own = fitted_points(table, rows, self._columns)
            same = np.isclose(self.encode(tried), own, atol=_EDGE).all(1) & self._allowed(own)
            record = self._evaluate(own[same]).max(0) if same.any() else search.values.mean(0)
        taken: list[np.ndarray] = []
        for spacing in _SPACINGS[2 * explore :]:
            while len(taken) < count:
                score = partial(_score, record, taken, spacing)
                if (best := search.best(score, _LATER_ROUNDS if taken else _ROUNDS)) is None:
                    break
                taken.append(search.points[best])
                record = None if record is None else np.maximum(record, search.values[best])
                yield search.places[best]
        self.values = search.values

    def encode(self, places: np.ndarray) -> np.ndarray:
        """The dials' encoded columns."""
        pairs = zip(self.dials, places.T, strict=True)
        return np.hstack([dial.variable.encode(dial.values(own)) for dial, own in pairs])

    def whole(self, points: np.ndarray) -> np.ndarray:
        """[X adjust]."""
        matrix = np.tile(self._base, (len(points), 1))
        matrix[:, self._columns] = points
        return matrix

    def _allowed(self, points: np.ndarray) -> np.ndarray:
        return self._support.distances(self.whole(points)) <= self._limit

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        """The utility under each function, shape (points, functions)."""
        with np.errstate(all="ignore"):
            values = self._utility(self.whole(points))
        if not np.isfinite(values).all():
            raise ValueError(
                "The goal, the bounds or at lie so far beyond the data that the response cannot "
                f"be computed. Narrow the bounds of {listing(d.variable.name for d in self.dials)}."
            )
        return values


def _score(
    record: np.ndarray | None,
    taken: Sequence[np.ndarray],
    spacing: float,
    points: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """The mean utility, or with a ``record`` for each function the mean improvement on it."""
    scores = values.mean(1)
    if record is not None:  # where no function promises any, the nearest miss leads the search
        gains = values - record
        scores = np.where(gains.max(1) > 0, gains.clip(0).mean(1), gains.max(1))
    for point in taken:
        scores[np.linalg.norm(points - point, axis=1) < spacing] = -np.inf
    return scores


def flattered(values: np.ndarray, level: float) -> float:
    """The level whose interval is wide enough on the side where picking the best errs.

    ``values`` has shape (settings, functions). Were their mean the truth and each function an
    estimate of it, the best setting by each would be overrated by so many standard deviations: a
    bootstrap of the winner's curse. Where all pick the same setting, the level stays.
    """
    best = values.argmax(0)
    luck = values.max(0) - values.mean(1)[best]
    luck /= values.std(1)[best].clip(1e-300)
    score = min(luck.mean() + ndtri((1 + level) / 2) * luck.std(), _MOST_LUCK)
    return float(2 * ndtr(score) - 1)


def _utility_of(goal: Any) -> Utility:
    if isinstance(goal, str) and goal in ("max", "min"):
        return np.positive if goal == "max" else np.negative
    if isinstance(goal, bool) or not isinstance(goal, Real) or not np.isfinite(float(goal)):
        raise ValueError(f"goal must be 'max', 'min', a finite number or a spec, not {goal!r}.")
    return lambda response: -((response - float(goal)) ** 2)


def _held(table: Table, at: Any, free: Sequence[Dial]) -> np.ndarray:
    """[X adjust] of the typical row, changed as ``at`` says."""
    encoding = table.encoding
    setting = scenarios.partial(encoding, {} if at is None else at, "at")
    is_set = set(encoding.column_input[~np.isnan(setting)])
    if both := [dial.variable.name for dial in free if dial.position in is_set]:
        raise ValueError(f"{listing(both)} cannot be both fixed by at and free in over.")
    return np.where(np.isnan(setting), matrix_of(held.typical_row(table))[0], setting)


def _companion(
    table: Table,
    dial: Dial,
    support: Support,
    points: np.ndarray,
    explore: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Values of a column without effect: the usual one in similar rows, or for experiments any."""
    rows = support.nearest(points, int(np.clip(len(table.y) // 10, 5, 100)))
    places = dial.places(table.block(dial.position)[rows.ravel()]).reshape(rows.shape)
    if explore:
        return dial.values(rng.permuted(places, axis=1)[:, 0])
    if dial.listed:
        return dial.values(pd.DataFrame(places.T).mode().iloc[0].to_numpy())
    return dial.values(np.quantile(places, 0.5, axis=1, method="lower"))


def _beyond_range(table: Table, points: np.ndarray) -> np.ndarray:
    ends = [(part.min(0), part.max(0)) for part in (table.X, table.adjust)]
    low, high = (np.concatenate(both) for both in zip(*ends, strict=True))
    inputs = table.encoding.inputs  # a cycle has no ends
    ranged = [not (v.cyclic or (v.cycles and k)) for v in inputs for k in range(v.width)]
    return ((points < low - _EDGE) | (points > high + _EDGE))[:, ranged].any(1)
