"""The sampler's problem at given `Sizes`: its solver, neighbours, terms and padding."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.base import Model
from vrnngp._model.data import Data, gather, padded_length
from vrnngp._model.noise import Slope, lines, only_groups
from vrnngp._model.observation.base import Gauge
from vrnngp._model.priors import SetPrior
from vrnngp._model.solvers.base import Solver
from vrnngp._model.solvers.colouring import make_batches
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.independent import IndependentSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._model.solvers.sloped import SlopedSolver
from vrnngp._model.spread import Spread
from vrnngp._model.terms.basis import Basis, all_features
from vrnngp._model.terms.prior import TermPrior
from vrnngp._sampler.problem import Controls, Library, Position, Problem, Spec, Sums, Tuning
from vrnngp._start import padding
from vrnngp._support.compiled import kept
from vrnngp._support.device import x64


class Sizes(NamedTuple):
    """What the pilot run settles of the model. Tables that agree in these can share a program."""

    width: int  # of the process's block of columns, and 0 for no process
    slots: int  # for terms


class Start(NamedTuple):
    """All that the pilot run has found, but for the chains' positions."""

    sizes: Sizes
    neighbor_weights: np.ndarray  # (d,): the fixed metric of the neighbour search
    gauge: Gauge
    tuning: Tuning
    spread: Spread | None = None
    blur: np.ndarray | None = None  # in place of that of the basis
    sums: Sums | None = None


class Begun(NamedTuple):
    """What the pilot run hands on."""

    start: Start
    positions: Position
    hurried: bool  # whether time cut it short
    # Of a condensed table, whose chains draw neither:
    z: np.ndarray | None = None
    outlier_chances: np.ndarray | None = None


@dataclass(frozen=True)
class Setup:
    """A table and its settings in the model's terms, without padding."""

    spec: Spec  # with the solver that a process would get, and room for any set
    data: Data
    set_prior: SetPrior
    controls: Controls
    basis: Basis | None
    linear_probability: float
    unpaired: tuple[int, ...] = ()  # the variables that are in no pair
    # The data with large groups in the trend, where only a process would need them there.
    for_neighbors: Callable[[], Data] | None = None
    condenses: bool = False
    is_sample: bool = False  # of a table that does

    @cached_property
    def num_variables(self) -> int:
        """With the padding."""
        return self._columns or len(self.set_prior.weights)

    def assemble(self, start: Start) -> tuple[Spec, Problem]:
        model, data = self.without_rows(start) if self.condenses else self.with_rows(start)
        if model.solver.num_neighbors and self.spec.observation.redraws_rows:
            data = data._replace(
                batches=make_batches(np.asarray(data.neighbors), int(data.num_rows))
            )
        prior, controls, library = self.set_prior, self.controls, self._library(start, len(data.y))
        if self._columns:
            data, prior, controls = padding.with_variables(data, prior, controls, self._columns)
        problem = Problem(data, prior, controls, library, start.gauge, start.tuning, start.sums)
        return replace(self.spec, model=model), problem

    def with_rows(self, start: Start) -> tuple[Model, Data]:
        model, data = self._with_spread(start, self.data_at(start))
        return with_solver(
            model, data, start.sizes.width, start.neighbor_weights, self.spec.observation.exact
        )

    def without_rows(self, start: Start) -> tuple[Model, Data]:
        """All long tables can then share a program."""
        model, data = self._with_spread(start, self.data_at(start).take(np.arange(0)))
        model = replace(model, solver=IndependentSolver(), width=start.sizes.width)
        return model, data._replace(columns=data.columns[:0])

    def _with_spread(self, start: Start, data: Data) -> tuple[Model, Data]:
        if start.spread and self.basis:
            return start.spread.added_to(self.basis, self.spec.model, data)
        return self.spec.model, data

    @cached_property
    def _columns(self) -> int:
        rows = 0 if self.condenses else int(self.data.num_rows)
        return padding.standard_columns(len(self.data.variable), rows) if self.basis else 0

    def data_at(self, start: Start) -> Data:
        return self._with_groups if start.sizes.width else self.data

    @cached_property
    def _with_groups(self) -> Data:
        return self.for_neighbors() if self.for_neighbors else self.data

    def basis_at(self, start: Start) -> Basis | None:
        if self.basis is None or start.blur is None:
            return self.basis
        return self.basis._replace(blur=start.blur)

    def _library(self, start: Start, rows: int) -> Library | None:
        if (basis := self.basis_at(start)) is None:
            return None
        index, count, most = basis.makeup, basis.num_features, int(self.set_prior.max_active)
        prior = TermPrior.of(basis, self.linear_probability, most, start.sizes.width > 0)
        prior = prior._replace(unpaired=np.isin(range(len(basis.blur)), self.unpaired))  # type: ignore[arg-type]
        if self._columns:
            index, prior = padding.with_terms(index, prior, self._columns)
            count = padding.num_features(self._columns, basis.curves.num_tables)
        X = np.asarray(self.data.columns).T[: min(int(self.data.num_rows), rows)]
        return Library(all_features(basis, X, (count, rows)), index, prior)  # type: ignore[arg-type]


def with_solver(
    model: Model, data: Data, width: int, weights: np.ndarray, exact: bool = True
) -> tuple[Model, Data]:
    """Without a process, the solver is the cheapest that the noise allows.

    Where neighbours do not follow the set, they are found under a distance with these weights.
    """
    n, context, solver = int(data.num_rows), np.asarray(data.context), model.solver
    if independent := not width and has_simple_noise(model, data):
        sloped = any(isinstance(term, Slope) for term in model.noise_terms)
        kind = SlopedSolver if sloped else IndependentSolver
        solver = kind(only_groups(model.noise_terms, context))
    rows = (
        padding.standard_rows(n, independent, exact) if model.fixes_neighbors else padded_length(n)
    )
    data = (data if width else data._replace(columns=data.columns[:0])).head(n, rows)
    model = replace(model, solver=solver, width=width)
    if solver.num_neighbors and model.fixes_neighbors:
        with x64():
            data = data._replace(neighbors=_fixed_neighbors(model, data, weights * (width > 0)))
    return model, data


def has_simple_noise(model: Model, data: Data) -> bool:
    """Whether rows share no more than the effects of one factor."""
    context = np.asarray(data.context)
    return bool(only_groups(model.noise_terms, context) or not lines(model.noise_terms, context))


def process_solver(num_neighbors: int, n: int, exact_search: bool) -> Solver:
    return ExactSolver() if num_neighbors >= n - 1 else NNGPSolver(num_neighbors, exact_search)


def merged(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """Each row's first ``count`` distinct neighbours from the two."""
    for column in first.T:
        second = np.where(second == column[:, None], -1, second)
    both = np.hstack([first, second])
    return np.take_along_axis(both, np.argsort(both < 0, axis=1, kind="stable")[:, :count], 1)


def line_neighbors(m: int, num_lines: int, has_process: bool) -> int:
    """How many of a row's neighbours lie along each line of the shared noise."""
    return max(1, m // (num_lines + 2 * has_process))


def _fixed_neighbors(model: Model, data: Data, weights: np.ndarray) -> Any:
    m, shared = model.solver.num_neighbors or 0, lines(model.noise_terms, np.asarray(data.context))
    neighbors = np.full((len(data.y), m), -1, np.int32)
    if model.width:
        neighbors = np.asarray(_weighted_neighbors(model.solver, model.width, data, weights))
    for line in shared:
        later = 1e-9 * np.arange(len(line))[:, None] / len(line)  # among ties, the latest rows
        along = NNGPSolver(line_neighbors(m, len(shared), model.width > 0), len(line) < 2048)
        neighbors = merged(np.asarray(_neighbors(along, line + later, data.num_rows)), neighbors, m)
    return neighbors


@partial(kept, static_argnums=(0, 1))
def _weighted_neighbors(solver: Solver, width: int, data: Data, weights: Array) -> Array:
    block = gather(data, weights > 0, width)
    return solver.neighbors(block.X * weights[block.variable], block.used.sum(), data.present)


@partial(kept, static_argnums=0)
def _neighbors(solver: Solver, X: Array, num_rows: Array) -> Array:
    return solver.neighbors(X, jnp.array(X.shape[1]), jnp.arange(len(X)) < num_rows)
