"""From settings and a table to the sampler's problem: the model, priors and proposals."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vrnngp._data.given.source import Source
from vrnngp._data.outcomes import COMPOSED, KINDS
from vrnngp._data.reading.prepare import prepare_table
from vrnngp._data.table import Table
from vrnngp._model.base import Model
from vrnngp._model.default import DefaultModel
from vrnngp._model.paper.model import PaperModel
from vrnngp._model.priors import SetPrior
from vrnngp._model.terms import prior as term_prior
from vrnngp._model.terms.basis import Basis
from vrnngp._plan import inputs
from vrnngp._plan.defaults import MAX_ACTIVE, resolve
from vrnngp._plan.dependence import with_dependence
from vrnngp._plan.gap_noise import with_gap_noise
from vrnngp._plan.limits import check_limits
from vrnngp._plan.set_prior import for_candidates, make_set_prior
from vrnngp._plan.settings import Settings, make_settings
from vrnngp._sampler.problem import Controls, Spec
from vrnngp._start.assembly import Setup, process_solver
from vrnngp._start.associations import swap_partners
from vrnngp._start.warm_start import Wishes
from vrnngp._support.messages import Setting
from vrnngp._support.threads import one_blas_thread


class Plan(NamedTuple):
    table: Table  # checked
    settings: Settings  # explicit
    narrow: bool  # whether the pilot run may keep less room than max_active could fill

    @property
    def wishes(self) -> Wishes:
        """Terms without curves leave every curve to the remainder."""
        settings, room = self.settings, 0 if self.narrow else self.settings.max_active or 0
        needed = settings.remainder == "auto" and settings.max_rank == 0
        spread = settings.spread == "auto" and make_spec(settings, self.table).observation.exact
        return Wishes(needed or settings.remainder, spread, settings.target_accept, room)


def prepare(X: Any, y: Any, given: dict[str, Any]) -> Plan:
    """The plan of a target that takes one fit. Raises all the errors that come before any work."""
    settings = make_settings(given)
    return planned(read(Source.of(X, settings.na_values), y, settings), settings)


def read(source: Source, y: Any, settings: Settings) -> Table:
    """The table, with any drift or clusters that its rows show."""
    with one_blas_thread():
        table = prepare_table(source, y, settings)
        if settings.dependence == "none":
            return table
        kind = (KINDS | COMPOSED)[table.encoding.outcome]
        return with_dependence(table, source, kind.quantities(table.y))


def planned(table: Table, given: Settings) -> Plan:
    if given.preset != "paper":
        with one_blas_thread():
            table = with_gap_noise(table)
    if given.preset == "paper" and table.response is not None:
        raise ValueError(
            f"The target {table.encoding.target.name!r} has cells that give only a limit, which "
            f"needs the default preset. {Setting('preset', 'paper')} is the published model, for "
            "exact values."
        )
    settings = resolve(given, table)
    check_limits(settings, make_spec(settings, table).model, table)
    _proposal_weights(settings, table, make_set_prior(settings, table.encoding))
    return Plan(table, settings, given.max_active is None)


def make_spec(settings: Settings, table: Table) -> Spec:
    """The static choices of resolved settings, with a block that holds any allowed set."""
    widths = np.sort(np.bincount(table.encoding.column_variable))[::-1]
    m, n = settings.num_neighbors or 0, len(table.y)
    solver = process_solver(m, n, settings.neighbor_search == "exact")
    # Few rows can lower max_active. Ignoring that here lets similar tables share compiled code.
    slots = max(settings.max_active or 0, 0 if solver.num_neighbors else MAX_ACTIVE)
    shape = solver, settings.covariance, int(widths[:slots].sum())
    observation = KINDS[table.encoding.outcome].observation(
        table.recorded, settings.noise == "robust", settings.target_transform == "auto"
    )
    model: Model = PaperModel(*shape, exact_prior=settings.reference_prior == "exact")
    if settings.preset != "paper":
        model = DefaultModel(
            *shape,
            noise_terms=inputs.noise_terms(table),
            num_adjusters=table.adjust.shape[1],
            gamma_prior=observation.gamma_prior,
            intercept_precision=observation.intercept_precision,
            has_scale=observation.has_scale,
        )
    return Spec(model, observation, settings.masses == "adapt", settings.proposal_weights is None)


def make_setup(settings: Settings, table: Table, basis: Basis | None = None) -> Setup:
    """A run that goes on gives the basis that it began with."""
    spec, encoding, pooled = make_spec(settings, table), table.encoding, inputs.pools_groups(table)
    data = inputs.make_data(table, not pooled)
    if basis is None and settings.preset != "paper":
        variables = [encoding.variables[j] for j in encoding.candidates]
        is_number = np.array([v.levels is None and not v.cyclic for v in variables])
        waves = [[cycle.count for cycle in v.cycles] for v in variables]
        rows = len(table.y) * spec.observation.information
        variances = term_prior.variances(rows, spec.observation.largest_size)
        X = np.asarray(data.columns).T[: len(table.y)]
        with one_blas_thread():
            curves = inputs.most_curves(table).clip(max=settings.max_rank or 0)
            basis = Basis.of(X, encoding.column_variable, is_number, curves, variances, waves)
    prior = make_set_prior(settings, encoding)
    controls = _controls(settings, table, prior)
    rest = encoding.directed, partial(inputs.make_data, table) if pooled else None
    return Setup(
        spec,
        data,
        prior,
        controls,
        basis,
        settings.linear_probability,
        *rest,
        bool(settings.condense),
    )


def _proposal_weights(settings: Settings, table: Table, prior: SetPrior) -> np.ndarray:
    """0 for the variables that cannot enter the process or leave it."""
    movable = ~prior.forced if settings.preset == "paper" else (prior.weights > 0) | prior.forced
    # An interaction could turn a monotone effect round.
    movable = movable & ~np.isin(range(len(movable)), table.encoding.directed)
    weights = for_candidates(settings.proposal_weights, table.encoding)
    for j in np.flatnonzero(movable & ~prior.forced & (weights == 0)):
        (name,) = table.encoding.candidate_names([int(j)])
        raise ValueError(f"proposal_weights is 0 for {name!r}, which could then never move.")
    return np.asarray(np.where(weights > 0, weights, 1.0) * movable)


def _controls(settings: Settings, table: Table, prior: SetPrior) -> Controls:
    partners = swap_partners(table.X[table.order[:2000]], table.encoding.column_variable)
    masses = settings.masses if isinstance(settings.masses, tuple) else (1.0, 1.0)
    arrays: dict[str, Any] = {
        "num_set_moves": np.asarray(settings.num_set_moves, np.int32),
        "move_probability": np.asarray(settings.move_probability, float),
        "swap_probability": np.asarray(settings.swap_probability, float),
        "proposal_weights": _proposal_weights(settings, table, prior),
        "partners": partners[0],
        "partner_weights": partners[1],
        "num_leapfrog_steps": np.asarray(settings.num_leapfrog_steps, np.int32),
        "step_size": np.asarray(settings.step_size or 0.0, float),
        "masses": np.array(masses[::-1]),
    }
    return Controls(**arrays)
