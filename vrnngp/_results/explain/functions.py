"""Posterior draws of the mean response as whole functions, and what is computed from each."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.outcomes import outcome_of
from vrnngp._data.outcomes.draws import Chosen, noise_variance, stacked
from vrnngp._results.explain import sobol
from vrnngp._results.explain.linear import Linear
from vrnngp._results.explain.links import Link
from vrnngp._results.explain.paths import Paths, columns_of, draw_paths
from vrnngp._results.explain.scenarios import Scenarios
from vrnngp._run.posterior import Draw, Posterior
from vrnngp._support.threads import one_blas_thread

BUDGET = 2**19  # draws times the points at which each is evaluated
_FEWEST_DRAWS, BATCHES = 100, 20  # without a process
_DRAWS, _PATHS = 40, 1000  # of a process, and all that they serve
_AVERAGED_ROWS = 1200
_GRID_POINTS = 1600  # settings times the rows on which they are compared


class Function(NamedTuple):
    """A batch of mean responses in the user's units, shape (paths, points)."""

    paths: Paths
    active: np.ndarray  # (draws, variables). The paths have a draw each, or all the same one
    response: Callable[[np.ndarray], np.ndarray]
    prediction: Callable[[np.ndarray], np.ndarray]  # where numeric classes stand for themselves

    @property
    def columns(self) -> np.ndarray:
        """Those of [X adjust] that the points hold."""
        return self.paths.columns

    @property
    def size(self) -> int:
        return self.paths.size

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.response(self.paths(points))

    def mean(self, points: np.ndarray) -> np.ndarray:
        """Over one draw's paths, as `predict` has it."""
        latent = self.paths(points)
        return self.prediction(latent.reshape(1, -1)).reshape(latent.shape).mean(0)


Estimate = Callable[[Sequence[Function]], np.ndarray]


class Functions:
    """Each batch is computed on rows or points of its own, so that their errors average out."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self._made: dict[tuple[int, bytes], list[Function]] = {}

    @cached_property
    def linear(self) -> Linear | None:
        return Linear(self.posterior) if self.posterior.is_direct else None

    def batches(
        self, points: float, count: int = BATCHES, chosen: Chosen | None = None
    ) -> Sequence[Function]:
        """As many paths as the budget allows, if each is evaluated at so many points.

        Some ``chosen`` draws get their share of it.
        """
        if not self.posterior.is_direct:
            return self._of_process
        every = self.posterior.thinned()
        chosen = every if chosen is None else chosen
        wanted = max(BUDGET / points, _FEWEST_DRAWS) * len(chosen) / len(every)
        chosen = chosen.thinned(int(np.ceil(wanted)))
        if (key := (count, chosen.places.tobytes())) not in self._made:
            parts = np.array_split(np.arange(len(chosen)), min(count, len(chosen)))
            self._made[key] = [self._function(chosen[part]) for part in parts]
        return self._made[key]

    @cached_property
    def sample(self) -> Sequence[Function]:
        """Batches of one draw each, for work that is dear."""
        return self.batches(np.inf, _FEWEST_DRAWS)

    @cached_property
    def shares(self) -> tuple[np.ndarray, dict[tuple[int, int], np.ndarray]]:
        """Total shares, shape (paths, variables), and those of each pair that ever occurs."""
        table, found = self.posterior.table, []
        owner = table.encoding.column_variable
        marginals: dict[int, np.ndarray] = {}
        season = [table.block(len(table.encoding.inputs) - 1)] if table.encoding.season else []
        with one_blas_thread():
            for function, rng in _with_seeds(self.sample):
                active = np.flatnonzero(function.active.any(0)).tolist()
                for j in set(active) - set(marginals):
                    values = table.X[:, owner == j]
                    marginals[j] = values[np.lexsort(values.T)]
                own = _shares(function, [marginals[j] for j in active], season, rng)
                found.append((active, own))
        shape = len(found), len(found[0][1].totals)
        totals = np.zeros((*shape, len(table.encoding.candidates)))
        pairs: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(shape))
        for i, (active, own) in enumerate(found):
            totals[i][:, active] = own.totals[:, : len(active)]
            for a, b in zip(*np.triu_indices(len(active), 1), strict=True):
                pairs[active[a], active[b]][i] = own.pairs[:, a, b]
        return np.vstack(list(totals)), {pair: values.ravel() for pair, values in pairs.items()}

    def estimates(self, scenarios: Sequence[Scenarios], points: float, of: Estimate) -> np.ndarray:
        """The response averaged over the rows under each scenario, shape (paths, settings).

        Linear draws give it exactly. For the others, ``of`` estimates it from so many points, and
        if the budget leaves some of them out, those before stand in for them.
        """
        linear, parts = self.linear, []
        with one_blas_thread():
            if linear and linear.chosen:
                parts.append(np.hstack([linear.averages(scenario) for scenario in scenarios]))
            if not linear or linear.others:
                values = of(self.batches(points, chosen=linear.others if linear else None))
                count = len(linear.others if linear and linear.chosen else values)
                parts.append(values[np.arange(count) * len(values) // count])
        return np.vstack(parts)

    def averages(self, scenarios: Sequence[Scenarios]) -> np.ndarray:
        """`estimates` from the same rows under each scenario."""

        def estimate(function: Function, rng: np.random.Generator) -> np.ndarray:
            points = self._some_rows(function, rng)
            return np.hstack([average(function, points, scenario) for scenario in scenarios])

        points = sum(len(s.rows.X) * (1 if s.fixed.all() else self._num_rows) for s in scenarios)
        return self.estimates(scenarios, max(points, 1), _each(estimate))

    def at(self, rows: Rows) -> np.ndarray:
        """The response at whole rows, shape (paths, rows)."""
        return self.averages([Scenarios(rows, np.ones(np.hstack(rows[:2]).shape[1], bool))])

    def comparisons(self, settings: Scenarios) -> np.ndarray:
        """As `averages`, for the differences among many settings, of which a path tells few apart.

        They are compared on a few rows, which is exact unless the set columns interact with others.
        """

        def estimate(function: Function, rng: np.random.Generator) -> np.ndarray:
            own = columns_of(settings.rows, function.columns)
            _, first, which = np.unique(own, True, True, axis=0)
            points, fixed = self._some_rows(function, rng), settings.fixed[function.columns]
            few = _spread(points, fixed, max(_GRID_POINTS // len(first), 16), rng)
            return average(function, few, settings, first)[:, which.ravel()]

        points = len(settings.rows.X) if settings.fixed.all() else _GRID_POINTS
        return self.estimates([settings], points, _each(estimate))

    def curves(self, grid: Scenarios, rows: int | None = None) -> np.ndarray:
        """As `averages`, for many settings.

        The height comes from all rows at one setting, and the shape from a few ``rows`` at all,
        which is exact unless the set columns interact with the others.
        """
        count = len(grid.rows.X)
        most, middle = rows or max(_GRID_POINTS // count, 16), slice(count // 2, count // 2 + 1)

        def estimate(function: Function, rng: np.random.Generator) -> np.ndarray:
            points = self._some_rows(function, rng)
            few = _spread(points, grid.fixed[function.columns], most, rng)
            shape = average(function, few, grid)
            return shape - shape[:, middle] + average(function, points, grid, middle)

        points = np.inf if rows else count * most + self._num_rows  # or it is one of many curves
        return self.estimates([grid], points, _each(estimate))

    @cached_property
    def _of_process(self) -> list[Function]:
        """The draws are spread over the sets, so that each set has its share of so few."""
        every, made = self.posterior.thinned(latent=True), []
        active = stacked(every, "active")
        ranked = every[np.lexsort(active.T[np.argsort(active.var(0), kind="stable")])]
        count = min(_DRAWS, len(every))
        with one_blas_thread():
            for i, draw in enumerate(
                ranked[(2 * np.arange(count) + 1) * len(every) // (2 * count)]
            ):
                rng = np.random.default_rng(i).spawn(2)[0]
                paths = draw_paths(self.posterior, draw, _PATHS // count, rng)
                made.append(self._function([draw], paths))
        return made

    def _function(self, chosen: Sequence[Draw], paths: Paths | None = None) -> Function:
        outcome, noise = outcome_of(self.posterior, chosen), noise_variance(chosen)
        links: list[Callable] = [
            partial(outcome.response, variance=noise),
            lambda latent: outcome.mean(latent, noise)[None],
        ]
        if not outcome.linear:
            links = [Link(link, len(chosen), self._span) for link in links]
        paths = paths or Paths.of_trends(self.posterior, chosen)
        return Function(paths, stacked(chosen, "active") > 0, *links)

    @cached_property
    def _span(self) -> tuple[float, float]:
        """Of the latent means that are to be expected."""
        latent = stacked(self.posterior.thinned(8, latent=True), "latent")
        return latent.min() - np.ptp(latent) / 4, latent.max() + np.ptp(latent) / 4

    @property
    def _num_rows(self) -> int:
        return min(len(self.posterior.table.y), _AVERAGED_ROWS)

    def _some_rows(self, function: Function, rng: np.random.Generator) -> np.ndarray:
        table = self.posterior.table
        some = rng.choice(len(table.y), self._num_rows, replace=False)
        return columns_of(table.as_rows().take(some), function.columns)


def _each(estimate: Callable[[Function, np.random.Generator], np.ndarray]) -> Estimate:
    return lambda batches: np.vstack([estimate(*both) for both in _with_seeds(batches)])


def _with_seeds(batches: Sequence[Function]) -> Iterator[tuple[Function, np.random.Generator]]:
    return ((batch, np.random.default_rng(i).spawn(2)[1]) for i, batch in enumerate(batches))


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


def average(
    function: Function,
    points: np.ndarray,
    scenarios: Scenarios,
    which: np.ndarray | slice = slice(None),
) -> np.ndarray:
    """Over the points, shape (paths, settings)."""
    columns = function.columns
    fixed, settings = scenarios.fixed[columns], columns_of(scenarios.rows, columns)[which]
    if fixed.all():
        return function(settings)
    if not fixed.any():
        return np.repeat(function(points).mean(1, keepdims=True), len(settings), axis=1)
    moved = np.where(fixed, settings[:, None], points).reshape(-1, len(columns))
    return function(moved).reshape(-1, len(settings), len(points)).mean(2)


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
