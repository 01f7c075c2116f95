"""What the draws say about rows, old and new. Results reach the model through this alone.

Everything here is NumPy, on the sampler's standardised scale, with fitted rows in the table's
order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._data.encoding import Rows
from vrnngp._data.outcomes.draws import Chosen, noise_variance, stacked
from vrnngp._data.outcomes.mixture import Draw, Scale
from vrnngp._data.table import Table
from vrnngp._model.base import Model
from vrnngp._model.data import Data
from vrnngp._model.noise import Noise, lines
from vrnngp._model.observation.warp import Warp
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.independent import IndependentSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._model.terms.basis import Basis
from vrnngp._plan.inputs import RowTerms, make_data
from vrnngp._plan.problem import make_spec
from vrnngp._plan.settings import Settings
from vrnngp._run.form import Form
from vrnngp._run.trends import Lines, Terms, alone, fixed_coefficients, of_fixed
from vrnngp._sampler.sweep import STATISTICS
from vrnngp._start.assembly import line_neighbors, merged, process_solver, with_solver
from vrnngp._start.padding import longer
from vrnngp._support.compiled import kept
from vrnngp._support.device import x64

MAX_DENSE_ROWS = 1200  # the default preset predicts from all rows up to here,
DEFAULT_NEIGHBORS = 60  # and from this many above
_LATENT_VALUES = 1e6  # beyond this, z is kept for some draws only,
_FEWEST_LATENTS = 6  # but for at least about this many a chain
NO_LEVERAGE = 50_000  # rows, from which leaving one out is taken not to change the coefficients


class Moments(NamedTuple):
    """Of the latent response at some rows. Arrays have shape (draws, rows)."""

    mean: np.ndarray
    variance: np.ndarray  # of that mean: what is unknown about the function there
    noise: np.ndarray  # the variance that a new observation adds


def latent_stride(num_chains: int, num_draws: int, n: int) -> int:
    """z is kept for every so many draws. Doubling keeps a subset, however the run was split."""
    most, stride = max(2 * _FEWEST_LATENTS, _LATENT_VALUES // (num_chains * n)), 1
    while num_draws > most * stride:
        stride *= 2
    return stride


@dataclass(frozen=True)
class Posterior:
    table: Table
    settings: Settings
    form: Form
    draws: dict[str, np.ndarray]
    latents: np.ndarray | None  # None where z is y
    outlier_chances: np.ndarray | None  # in the sampler's order, as the latents are
    _made: dict[tuple[int, int], Draw] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Model:
        return self._of_rows[0]

    @property
    def is_direct(self) -> bool:
        """Whether a draw's coefficients give its whole mean response, with nothing to krige."""
        return not self.form.width

    @property
    def basis(self) -> Basis:
        """Of a fit that has terms."""
        assert isinstance(self.form.trend, Terms)
        return self.form.trend.basis

    @cached_property
    def drives_spread(self) -> np.ndarray:
        """Whether the size of the noise depends on each variable."""
        if spread := self.form.spread:
            return np.isin(self.basis.makeup.factors, spread.features).sum(1) > 0
        return np.zeros(len(self.table.encoding.candidates), bool)

    @cached_property
    def latent_span(self) -> tuple[float, float]:
        """Of the latent means that are to be expected."""
        latent = stacked(self.thinned(8, latent=True), "latent")
        return latent.min() - np.ptp(latent) / 4, latent.max() + np.ptp(latent) / 4

    @cached_property
    def terms(self) -> RowTerms:
        return RowTerms.of(self.table, self._groups_in_trend)

    @cached_property
    def fixed(self) -> np.ndarray:
        return self.terms.fixed(self.table.as_rows())

    @cached_property
    def kept(self) -> np.ndarray:
        """The indices, in each chain, of the draws that have a latent response."""
        return np.arange(0, self.draws["gamma"].shape[1], self._stride)

    @property
    def outlier_probabilities(self) -> np.ndarray:
        chances = self.outlier_chances
        return np.zeros(len(self.table.y)) if chances is None else chances[self._places].clip(0, 1)

    def thinned(self, count: int | None = None, latent: bool = False) -> Chosen:
        """Evenly spaced draws of all chains, or all. With ``latent``, of those that have a z."""
        chains, draws = self.draws["gamma"].shape
        places = np.mgrid[:chains, : draws : self._stride if latent else 1].reshape(2, -1).T
        every = Chosen(self.draws, self.draw, self._latent, self._stride, places)
        return every.thinned(count or len(every))

    def draw(self, chain: int, index: int) -> Draw:
        """One that is not in `kept` has the z of the last that is."""
        if (key := (int(chain), int(index))) not in self._made:
            draw = {name: a[key] for name, a in self.draws.items() if name not in STATISTICS}
            draw["latent"] = self._latent(*key)
            self._made[key] = self.form.trend.completed(self, draw, key)
        return self._made[key]

    def scale(self, chosen: Sequence[Draw]) -> Scale:
        knots, ladder = map(np.asarray, self.form.gauge)
        warp = Warp(stacked(chosen, "warp", 0.0), knots)
        return Scale(warp, ladder, stacked(chosen, "outlier_weights", [1.0]))

    def column_ranges(self, draw: Draw) -> np.ndarray:
        """For each encoded column, and infinite outside the kernel."""
        ranges = np.where(self.model.members(draw), draw["rho"], np.inf)
        return ranges[self.table.encoding.column_variable]

    def context(self, rows: Rows) -> np.ndarray:
        """What the noise terms read of these rows."""
        known, spread = self.terms.context(rows), self.form.spread
        return spread.context(self.basis, known, np.nan_to_num(rows.X)) if spread else known

    def noise_function(
        self, chosen: Sequence[Draw], columns: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """From the ``columns`` of the drivers of spread to a new row's noise, (draws, rows).

        That is for its mean response, so it has the `levelling`.
        """
        assert self.form.spread is not None
        noise, features = self._noise(chosen), self.form.spread.features
        slopes = np.hstack([noise.values[name] for name in noise.terms[-1].reads[: len(features)]])
        usual, own = noise_variance(chosen), noise.values["sigma2"] * noise.variances["own"]
        values = alone(self.basis, features, columns)
        return lambda X: usual + own * np.expm1(slopes @ values(X * self._undirected[columns]))

    def levelling(self, chosen: Sequence[Draw], rows: Rows) -> np.ndarray | float:
        """The change in the rows' noise if the columns of ``monotone`` are put at their means.

        Through a link the noise moves the mean response, and could turn it round.
        """
        if self._undirected[self.drives_spread[self.table.encoding.column_variable]].all():
            return 0.0
        noise, levelled = self._noise(chosen), rows._replace(X=rows.X * self._undirected)
        after, before = (noise.unshared(self.context(own)) for own in (levelled, rows))
        return noise.values["sigma2"] * (after - before)

    def means(self, chosen: Sequence[Draw], rows: Rows) -> np.ndarray:
        """Of the trend and the fixed columns, shape (draws, rows)."""
        trend = self.form.trend.function(chosen, np.arange(rows.X.shape[1]))
        return trend(rows.X) + of_fixed(fixed_coefficients(chosen), self.terms.fixed(rows))

    def residuals(self, chosen: Sequence[Draw]) -> np.ndarray:
        """What those leave of z."""
        return stacked(chosen, "latent") - self.means(chosen, self.table.as_rows())

    def needs_kriging(self, rows: Rows) -> np.ndarray:
        """Which rows the fitted ones tell of beyond the coefficients."""
        if not self.is_direct:
            return np.ones(len(rows.X), bool)
        noise, context = self.model.noise(self.draw(0, 0)), self.context(rows)
        return np.zeros(len(rows.X), bool) | (noise.unshared(context) != noise.variance(context))

    def krige(
        self,
        chosen: Sequence[Draw],
        rows: Rows,
        num_neighbors: int | None = None,
        variances: bool = True,
    ) -> Moments:
        """At up to a few thousand rows, from all fitted rows or from the nearest.

        Without ``variances``, the variance of the mean is left at 0.
        """
        mean, context = self.means(chosen, rows), self.context(rows)
        variance, of_draws = np.zeros(mean.shape), self._noise(chosen)
        noise = variance + of_draws.values["sigma2"] * of_draws.unshared(context)
        if self.needs_kriging(rows).any():
            shift, whole = self._kriged(chosen, rows.X, context, num_neighbors, variances)
            mean, variance = mean + shift, (whole - noise).clip(1e-16) * variances
        return Moments(mean, variance, noise)

    def leave_one_out(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each fitted row's latent response, given all other rows."""
        trend = self.form.trend if len(self.table.y) < NO_LEVERAGE else Lines()
        loose = trend.loose(self, draw, np.arange(self.table.X.shape[1]))
        B = loose.columns(self.table.X, self.fixed)
        residual = self.residuals([draw])[0] + B @ loose.coefficients
        solved, diagonal = self.solve(draw, np.column_stack([B, residual]))
        root = np.linalg.cholesky(B.T @ solved[:, :-1] + np.eye(B.shape[1]))
        shared = solved[:, :-1] @ np.linalg.inv(root).T
        pull = solved[:, -1] - shared @ np.linalg.solve(root, B.T @ solved[:, -1])
        precision = np.maximum(diagonal - (shared**2).sum(1), 1e-12 * diagonal)
        return draw["latent"] - pull / precision, draw["sigma2"] / precision

    def solve(self, draw: Draw, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K^-1 times columns over the fitted rows, and the diagonal of K^-1."""
        if self._is_diagonal:
            context = self.context(self.table.as_rows())
            diagonal = np.ones(len(values)) / self.model.noise(draw).variance(context)
            return values * diagonal[:, None], diagonal
        count = values.shape[1]
        width = 1 if count <= 1 else count + -count % 128
        padded = longer(values[self.table.order], len(self._data.y), width)
        with x64():
            solved, diagonal = map(
                np.asarray, _solve(self.model, self._data, *self._of_K(draw), padded)
            )
        return solved[self._places, :count], diagonal[self._places]

    def _kriged(
        self,
        chosen: Sequence[Draw],
        X: np.ndarray,
        context: np.ndarray,
        m: int | None,
        variances: bool,
    ) -> np.ndarray:
        """The residual's mean and an observation's variance, shape (2, draws, rows)."""
        model, count, data = self._predicting(m), len(X), self._data
        index = np.arange(count + -count % (128 if count <= 512 else 512)).clip(max=count - 1)
        X, context = X[index, : len(data.columns)], context[:, index]
        found = {}  # fetched at the end, so that the device need not wait between draws
        metric, neighbors = None, np.zeros((0, 0), np.int32)
        with x64():
            new = jax.device_put((X, context))
            for i in sorted(range(len(chosen)), key=lambda i: chosen[i]["active"].tobytes()):
                draw = chosen[i]
                weights = self.form.neighbor_weights if model.fixes_neighbors else draw["active"]
                if model.solver.num_neighbors and (metric is None or (weights != metric).any()):
                    metric = weights
                    neighbors = self._nearest(X, context, weights, model.solver.num_neighbors)
                residual = longer(self.residuals([draw])[0, self.table.order], len(data.y))
                given = model, variances, data, *self._of_K(draw)
                found[i] = _krige(*given, residual, *new, neighbors)
            moments = np.stack([found[i] for i in range(len(chosen))], 1)[..., :count]
        moments[1] *= stacked(chosen, "sigma2")[:, None]
        return moments

    @cached_property
    def _of_rows(self) -> tuple[Model, Data]:
        model, form = make_spec(self.settings, self.table).model, self.form
        exact_search = self.settings.neighbor_search == "exact"
        solver = process_solver(form.num_neighbors, len(self.table.y), exact_search)
        data = make_data(self.table, self._groups_in_trend)
        if form.spread:
            model, data = form.spread.added_to(self.basis, model, data)
        return with_solver(replace(model, solver=solver), data, form.width, form.neighbor_weights)

    @cached_property
    def _data(self) -> Data:
        with x64():
            return jax.device_put(self._of_rows[1])

    @cached_property
    def _undirected(self) -> np.ndarray:
        """The columns of X that are not of ``monotone``."""
        return ~np.isin(self.table.encoding.column_variable, self.table.encoding.directed)

    @property
    def _is_diagonal(self) -> bool:
        return self.model.solver == IndependentSolver()

    @property
    def _groups_in_trend(self) -> bool:
        return np.shape(self.draws.get("group_effects", ()))[-1] > 0

    @cached_property
    def _places(self) -> np.ndarray:
        return np.argsort(self.table.order)

    @cached_property
    def _stride(self) -> int:
        chains, draws = self.draws["gamma"].shape
        return 1 if self.latents is None else latent_stride(chains, draws, len(self.table.y))

    def _latent(self, chain: np.ndarray | int, index: np.ndarray | int) -> np.ndarray:
        if self.latents is None:
            return np.broadcast_to(self.table.y, (*np.shape(chain), len(self.table.y)))
        return self._latents[chain, index // self._stride]

    @cached_property
    def _latents(self) -> np.ndarray:
        shape = len(self.draws["gamma"]), len(self.kept), len(self.table.y)
        return np.broadcast_to(np.asarray(self.latents)[..., self._places], shape)

    @property
    def _shared(self) -> list[str]:
        return ["gamma", *(parameter.name for parameter in self.model.layout.shared)]

    def _noise(self, chosen: Sequence[Draw]) -> Noise:
        """Of all these draws at once, along the first axis."""
        names = "sigma2", *self._shared
        return self.model.noise({name: stacked(chosen, name)[:, None] for name in names})

    def _of_K(self, draw: Draw) -> tuple[np.ndarray, Draw]:
        """The process's members, and the parameters."""
        return self.model.members(draw), {name: draw[name] for name in ("rho", *self._shared)}

    def _predicting(self, num_neighbors: int | None) -> Model:
        """The model with the solver that predictions use."""
        model, n = self.model, len(self.table.y)
        if isinstance(model.solver, IndependentSolver) or not (
            num_neighbors or model.fixes_neighbors
        ):
            return model
        if num_neighbors is None and n > MAX_DENSE_ROWS and model.solver.num_neighbors:
            num_neighbors = max(DEFAULT_NEIGHBORS, model.solver.num_neighbors)
        exact = num_neighbors is None or num_neighbors >= n
        return replace(model, solver=ExactSolver() if exact else NNGPSolver(num_neighbors or 0))

    def _nearest(
        self, X: np.ndarray, context: np.ndarray, weights: np.ndarray, m: int
    ) -> np.ndarray:
        from scipy.spatial import KDTree

        def search(old: np.ndarray, new: np.ndarray, count: int) -> np.ndarray:
            return KDTree(old[: len(self.table.y)]).query(new, list(range(1, count + 1)))[1]

        (model, data), found = self._of_rows, np.full((len(X), m), -1)
        if model.width:
            scale = np.asarray(weights, float)[np.asarray(data.variable)]
            used = np.flatnonzero(scale) if scale.any() else [0]
            found = search(
                np.asarray(data.columns)[used].T * scale[used], X[:, used] * scale[used], m
            )
        shared = lines(model.noise_terms, np.hstack([data.context, context]))
        for line in shared:
            old, new = np.split(line, [len(data.y)])
            found = merged(
                search(old, new, line_neighbors(m, len(shared), model.width > 0)), found, m
            )
        return found.astype(np.int32)


@partial(kept, static_argnums=(0, 1))
def _krige(
    model: Model,
    variances: bool,
    data: Data,
    members: Array,
    values: dict,
    residual: Array,
    X: Array,
    context: Array,
    neighbors: Array,
) -> Array:
    block = model.gather(data, members)
    old = Points(block.X, data.num_rows, data.neighbors, data.context)
    X = jnp.pad(X, ((0, 0), (0, 1))).at[:, block.column].get(mode="clip")  # unused columns are 0
    new = Points(X, len(X), neighbors, context)
    return jnp.stack(
        model.solver.krige(old, model.covariance(block, values), residual, new, variances)
    )


@partial(kept, static_argnums=0)
def _solve(
    model: Model, data: Data, members: Array, values: dict, columns: Array
) -> tuple[Array, Array]:
    factor = model.factor(data, members, values)
    return factor.solve(columns), 1 / factor.leave_one_out(columns[:, 0])[1]
