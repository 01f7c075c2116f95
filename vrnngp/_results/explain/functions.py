"""Posterior draws of the mean response as whole functions, and what is computed from each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrnngp._data.outcomes import Outcome, outcome_of
from vrnngp._results.explain import sobol
from vrnngp._results.explain.paths import Path, columns_of, draw_path
from vrnngp._results.explain.scenarios import Scenarios
from vrnngp._run.posterior import MAX_DENSE_ROWS, Posterior
from vrnngp._support.threads import one_blas_thread

_AVERAGED_ROWS = 1200
_GRID_POINTS = 1600  # settings times the rows on which they are compared


class Effort(NamedTuple):
    rows: float  # for tables up to this length
    paths: int
    stride: int  # shares and curves take one path in so many


_EFFORTS = Effort(400, 400, 4), Effort(MAX_DENSE_ROWS, 120, 2), Effort(np.inf, 40, 1)
_DIRECT = Effort(np.inf, 1000, 10)


class Function(NamedTuple):
    """One draw's mean response, in the user's units, of the columns ``path.columns``."""

    path: Path
    outcome: Outcome

    @property
    def columns(self) -> np.ndarray:
        return self.path.columns

    @property
    def variables(self) -> np.ndarray:
        """The active ones, whose columns come before the adjusters'."""
        return np.flatnonzero(self.path.draw["active"])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.outcome.response(*self._latent(points))[0]

    def mean(self, points: np.ndarray) -> np.ndarray:
        """As `predict` has it, where two classes that are numbers stand for themselves."""
        return self.outcome.mean(*self._latent(points))

    def _latent(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        draw = self.path.draw
        return self.path(points)[None], np.reshape(draw["sigma2"] * (1 - draw["gamma"]), (1, 1))


class Functions:
    """Paths are made when first needed, each from a seed of its own, and then kept."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        efforts = (e for e in _EFFORTS if len(posterior.table.y) <= e.rows)
        self._effort = _DIRECT if posterior.is_direct else next(efforts)
        self._draws = posterior.thinned(self._effort.paths, latent=not posterior.is_direct)
        self._made: dict[int, Function] = {}

    def __len__(self) -> int:
        return len(self._draws)

    def function(self, number: int) -> Function:
        if number not in self._made:
            draw, rng = self._draws[number], np.random.default_rng(number).spawn(2)[0]
            with one_blas_thread():
                path = draw_path(self.posterior, draw, rng)
            self._made[number] = Function(path, outcome_of(self.posterior, [draw]))
        return self._made[number]

    @cached_property
    def shares(self) -> tuple[np.ndarray, dict[tuple[int, int], np.ndarray]]:
        """Total shares, shape (paths, variables), and those of each pair that ever occurs."""
        table = self.posterior.table
        owner = table.encoding.column_variable
        marginals: dict[int, np.ndarray] = {}
        season = [table.block(len(table.encoding.inputs) - 1)] if table.encoding.season else []
        totals = np.zeros((len(self._few), len(table.encoding.candidates)))
        pairs: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(len(totals)))
        with one_blas_thread():
            for i, (function, rng) in enumerate(self._each(self._few)):
                active = function.variables.tolist()
                for j in set(active) - set(marginals):
                    values = table.X[:, owner == j]
                    marginals[j] = values[np.lexsort(values.T)]
                found = _shares(function, [marginals[j] for j in active], season, rng)
                totals[i, active] = found.totals[: len(active)]
                for a, b in zip(*np.triu_indices(len(active), 1), strict=True):
                    pairs[active[a], active[b]][i] = found.pairs[a, b]
        return totals, dict(pairs)

    def averages(self, scenarios: Sequence[Scenarios]) -> np.ndarray:
        """The response averaged over the same rows under each scenario, shape (paths, settings)."""
        result = []
        with one_blas_thread():
            for function, rng in self._each(range(len(self._draws))):
                points = self._some_rows(function, rng)
                result.append(np.concatenate([_average(function, points, s) for s in scenarios]))
        return np.array(result)

    def comparisons(self, settings: Scenarios) -> np.ndarray:
        """As `averages`, for the differences among many settings, of which a path tells few apart.

        They are compared on a few rows, which is exact unless the set columns interact with others.
        """
        result = []
        with one_blas_thread():
            for function, rng in self._each(range(len(self._draws))):
                own = columns_of(settings.rows, function.columns)
                _, first, which = np.unique(own, True, True, axis=0)
                points, fixed = self._some_rows(function, rng), settings.fixed[function.columns]
                few = _spread(points, fixed, max(_GRID_POINTS // len(first), 16), rng)
                result.append(_average(function, few, settings, first)[which.ravel()])
        return np.array(result)

    def curves(self, grid: Scenarios, rows: int | None = None) -> np.ndarray:
        """As `averages`, for many settings.

        The height comes from all rows at one setting, and the shape from a few ``rows`` at all,
        which is exact unless the set columns interact with the others.
        """
        result, count = [], len(grid.rows.X)
        rows = rows or max(_GRID_POINTS // count, 16)
        with one_blas_thread():
            for function, rng in self._each(self._few):
                points = self._some_rows(function, rng)
                few = _spread(points, grid.fixed[function.columns], rows, rng)
                shape = _average(function, few, grid)
                height = _average(function, points, grid, slice(count // 2, count // 2 + 1))
                result.append(shape - shape[count // 2] + height)
        return np.array(result)

    def sample(self) -> Iterator[Function]:
        """The paths that shares and curves use."""
        return (function for function, _ in self._each(self._few))

    @property
    def _few(self) -> range:
        short = len(self._draws) <= self._effort.paths // self._effort.stride
        return range(0, len(self._draws), 1 if short else self._effort.stride)

    def _each(self, numbers: range) -> Iterator[tuple[Function, np.random.Generator]]:
        for i in numbers:
            yield self.function(i), np.random.default_rng(i).spawn(2)[1]

    def _some_rows(self, function: Function, rng: np.random.Generator) -> np.ndarray:
        points = columns_of(self.posterior.table.as_rows(), function.columns)
        return points[rng.permutation(len(points))[:_AVERAGED_ROWS]]


def summarize(values: np.ndarray, level: float) -> np.ndarray:
    """Mean, lower and upper over the first axis. These quantiles cover rightly from few draws."""
    bounds = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return np.stack([values.mean(0), *bounds])


def _shares(
    function: Function,
    marginals: list[np.ndarray],
    season: list[np.ndarray],
    rng: np.random.Generator,
) -> sobol.Shares:
    """Adjusters are held at their means, which are 0. A season varies, and takes its share."""
    width = sum(m.shape[1] for m in marginals)
    held = np.full(len(function.columns) - width - sum(s.shape[1] for s in season), width)
    return sobol.shares(lambda x: function(np.insert(x, held, 0, 1)), marginals + season, rng)


def _average(
    function: Function,
    points: np.ndarray,
    scenarios: Scenarios,
    which: np.ndarray | slice = slice(None),
) -> np.ndarray:
    columns = function.columns
    fixed, settings = scenarios.fixed[columns], columns_of(scenarios.rows, columns)[which]
    if fixed.all():
        return function(settings)
    if not fixed.any():
        return np.full(len(settings), function(points).mean())
    moved = np.where(fixed, settings[:, None], points)
    return function(moved.reshape(-1, len(columns))).reshape(len(settings), -1).mean(1)


def _spread(
    points: np.ndarray, fixed: np.ndarray, most: int, rng: np.random.Generator
) -> np.ndarray:
    """A few rows that span the free columns: one from each cell of a k-d tree."""
    if len(points) <= most:
        return points
    cells = [points]
    while 2 * len(cells) <= most and not fixed.all():
        cells = [half for cell in cells for half in _halves(cell, fixed)]
    return np.array([cell[rng.integers(len(cell))] for cell in cells])


def _halves(cell: np.ndarray, fixed: np.ndarray) -> list[np.ndarray]:
    widest = np.argmax(cell.var(0) * ~fixed)
    return np.array_split(cell[np.argsort(cell[:, widest], kind="stable")], 2)
