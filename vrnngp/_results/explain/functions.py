"""The posterior of the mean response, as batches of `Paths`, and its averages over the table.

A setting is a row of [X adjust] with NaN in the columns that keep each fitted row's own value. Each
batch averages over rows of its own, so that their errors cancel.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from vrnngp._data.outcomes.draws import Chosen, stacked
from vrnngp._results.explain import sobol
from vrnngp._results.explain.linear import Linear
from vrnngp._results.explain.links import responses
from vrnngp._results.explain.paths import Paths, fitted_points, of_trends
from vrnngp._results.explain.process import draw_paths
from vrnngp._run.posterior import Draw, Posterior
from vrnngp._support.threads import one_blas_thread

BUDGET = 2**19  # draws times the points at which each is evaluated
_WITH_SPREAD = 4  # a point then costs about so many, as its link depends on its noise
BATCHES, _FEWEST_DRAWS = 20, 100  # without a process
_DRAWS, _PATHS = 40, 1000  # of a process, and all that they serve
MOST_ROWS = 1200  # that a batch averages over
_GRID_POINTS, _FEWEST_ROWS = 1600, 16  # many settings times the rows on which they are compared
_FEWEST_BATCHES = 5  # that hold a column, for their further rows to say anything


class Functions:
    """A response that is made of others overrides `linear`, `presence` and `batches`."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.table = posterior, posterior.table
        self.is_direct = posterior.is_direct
        self._batches: dict[tuple[int, bytes], list[Paths]] = {}
        self._shared: dict[int, np.ndarray] = {}

    @cached_property
    def linear(self) -> Linear | None:
        """The draws whose averages are exact, if there are any."""
        return Linear.of(self.posterior)

    @cached_property
    def presence(self) -> np.ndarray:
        """For each variable, the share of the draws whose response may depend on it."""
        return np.maximum(self.posterior.draws["active"].mean((0, 1)), self.posterior.drives_spread)

    def batches(
        self, points: float, count: int = BATCHES, chosen: Chosen | None = None
    ) -> Sequence[Paths]:
        """As many paths as the budget allows, if each is evaluated at so many points.

        Some ``chosen`` draws get their share of it. A process always has the same batches.
        """
        posterior = self.posterior
        if not posterior.is_direct:
            return self._of_process
        every = posterior.thinned()
        chosen = every if chosen is None else chosen
        points *= _WITH_SPREAD if posterior.drives_spread.any() else 1
        wanted = max(BUDGET / points, _FEWEST_DRAWS) * len(chosen) / len(every)
        chosen = chosen.thinned(int(np.ceil(wanted)))
        if (key := (count, chosen.places.tobytes())) not in self._batches:
            parts = [chosen[i] for i in np.array_split(range(len(chosen)), min(count, len(chosen)))]
            self._batches[key] = [responses(posterior, p, of_trends(posterior, p)) for p in parts]
        return self._batches[key]

    @cached_property
    def sample(self) -> Sequence[Paths]:
        """Batches of one draw each, for work that is dear."""
        return self.batches(np.inf, _FEWEST_DRAWS)

    @cached_property
    def latent(self) -> list[Paths]:
        """As many paths, of the mean on the model's own scale."""
        posterior, rng = self.posterior, np.random.default_rng(1)
        if posterior.is_direct:
            return [of_trends(posterior, posterior.thinned(_FEWEST_DRAWS))]
        count = _PATHS // len(self._process_draws)
        with one_blas_thread():
            return [draw_paths(posterior, draw, count, rng) for draw in self._process_draws]

    @cached_property
    def shares(self) -> tuple[np.ndarray, dict[tuple[int, int], np.ndarray]]:
        """Total shares, shape (paths, variables), and those of each pair that ever occurs."""
        with one_blas_thread():
            return sobol.of_variables(self.table, self.sample)

    def averages(
        self, settings: np.ndarray, rows: int = MOST_ROWS, points: float | None = None
    ) -> np.ndarray:
        """The response under each setting, over so many of the rows. Shape (paths, settings).

        A few rows tell the settings' differences exactly, unless set columns interact with others.
        Calls with the same ``points``, as in `batches`, get the same paths.
        """
        table, rng, free = self.table, np.random.default_rng(0), np.isnan(settings)
        pool, telling = min(len(table.y), MOST_ROWS), self._likely & free.any(0)

        def average(paths: Paths) -> np.ndarray:
            some = fitted_points(table, rng.choice(len(table.y), pool, False), paths.columns)
            return _average(paths, settings, some[_spanning(some[:, telling[paths.columns]], rows)])

        points = points or max(np.where(free.any(1), min(rows, pool), 1).sum(), 1)
        return self._estimates(settings, points, lambda some: np.vstack(list(map(average, some))))

    def changes(self, settings: np.ndarray, rows: int, further: int, points: float) -> np.ndarray:
        """As `averages` less the first, for settings of one variable, and 0 in paths without it.

        Rows that differed between batches would widen the interval, and all rows are too slow. So
        the paths share a few ``rows``, and ``further`` ones in all take turns to set their mean.
        """
        table, column = self.table, np.isnan(settings[0]).argmin()

        def change(paths: Paths, some: np.ndarray) -> np.ndarray:
            if column not in paths.columns:
                return np.zeros((paths.size, len(settings)))
            return _from_first(_average(paths, settings, fitted_points(table, some, paths.columns)))

        def estimate(batches: Sequence[Paths]) -> np.ndarray:
            shared = np.vstack([change(paths, self._shared_rows(rows)) for paths in batches])
            holds, holding = shared.any(1), sum(column in paths.columns for paths in batches)
            if len(table.y) > rows and holding >= _FEWEST_BATCHES and holds.any():
                turns = np.resize(table.order, (len(batches), max(further // len(batches), 1)))
                shared[holds] += (np.vstack(list(map(change, batches, turns))) - shared)[
                    holds
                ].mean(0)
            return shared

        return _from_first(self._estimates(settings, points, estimate))

    def _estimates(
        self, settings: np.ndarray, points: float, estimate: Callable[[Sequence[Paths]], np.ndarray]
    ) -> np.ndarray:
        """Exact for linear draws. Other draws that the budget leaves out repeat those before."""
        with one_blas_thread():
            if not (linear := self.linear):
                return estimate(self.batches(points))
            if not (count := len(linear.others)):
                return linear.averages(settings)
            others = estimate(self.batches(points, chosen=linear.others))
            others = others[np.arange(count) * len(others) // count]
            return np.vstack([linear.averages(settings), others])

    def _shared_rows(self, count: int) -> np.ndarray:
        if count not in self._shared:
            pool = self.table.order[: 100 * count]
            points = fitted_points(self.table, pool, np.flatnonzero(self._likely))
            self._shared[count] = pool[_spanning(points, count)]
        return self._shared[count]

    @cached_property
    def _likely(self) -> np.ndarray:
        """Which columns of [X adjust] most paths read."""
        likely = self.presence[self.table.encoding.column_variable] > 0.5
        return np.pad(likely, (0, self.table.adjust.shape[1]), constant_values=True)

    @cached_property
    def _of_process(self) -> list[Paths]:
        pairs = zip(self._process_draws, self.latent, strict=True)
        return [responses(self.posterior, [draw], paths) for draw, paths in pairs]

    @cached_property
    def _process_draws(self) -> Sequence[Draw]:
        """They are spread over the sets, so that each set has its share of so few."""
        every = self.posterior.thinned(latent=True)
        active, count = stacked(every, "active"), min(_DRAWS, len(every))
        ranked = every[np.lexsort(active.T[np.argsort(active.var(0), kind="stable")])]
        return ranked[(2 * np.arange(count) + 1) * len(every) // (2 * count)]


def few_rows(num_settings: int) -> int:
    """On which so many settings are compared."""
    return max(_GRID_POINTS // num_settings, _FEWEST_ROWS)


def summarize(values: np.ndarray, level: float) -> np.ndarray:
    """Mean, lower and upper over the first axis. These quantiles cover rightly from few draws."""
    bounds = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return np.stack([values.mean(0), *bounds])


def _average(paths: Paths, settings: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Over the points. Settings that the paths cannot tell apart are evaluated once."""
    own, firsts = settings[:, paths.columns], dict[bytes, int]()
    alike = [firsts.setdefault(setting.tobytes(), i) for i, setting in enumerate(own)]
    distinct = np.array(list(firsts.values()))
    own, which = own[distinct], distinct.searchsorted(alike)
    counts = np.where(np.isnan(own).any(1), len(points), 1)
    starts, own = counts.cumsum() - counts, own.repeat(counts, 0)
    moved = np.where(np.isnan(own), points[np.arange(len(own)) - starts.repeat(counts)], own)
    return (np.add.reduceat(paths(moved), starts, axis=1) / counts)[:, which]


def _from_first(values: np.ndarray) -> np.ndarray:
    """Exactly 0 in a path whose values differ by rounding alone."""
    moves = np.ptp(values, axis=1) > 1e-13 * np.abs(values).max(1)
    return np.where(moves[:, None], values - values[:, :1], 0)


def _spanning(points: np.ndarray, count: int) -> np.ndarray:
    """Which few shuffled points stand for all: the first in each cell of a k-d tree."""
    from scipy.spatial import KDTree

    if len(points) <= count or points.shape[1] == 0:
        return np.arange(min(count, len(points)))
    order = KDTree(points, leafsize=max(len(points) // count // 2, 1)).indices
    return np.minimum.reduceat(order, np.arange(count) * len(points) // count)
