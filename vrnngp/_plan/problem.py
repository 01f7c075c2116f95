"""From settings and a table to the sampler's problem: the model, priors and proposals."""

from typing import Any, NamedTuple

import jax
import numpy as np

from vrnngp._data.encoding import Encoding
from vrnngp._data.outcomes import KINDS
from vrnngp._data.table import Table, prepare_table
from vrnngp._model.base import Model
from vrnngp._model.default import DefaultModel
from vrnngp._model.paper import PaperModel
from vrnngp._model.priors import SetPrior
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._plan import inputs, padding
from vrnngp._plan.defaults import MAX_ACTIVE, bend_sizes, resolve
from vrnngp._plan.gap_noise import with_gap_noise
from vrnngp._plan.limits import check_limits
from vrnngp._plan.set_prior import for_candidates, make_set_prior
from vrnngp._plan.settings import ROW_SETTINGS, Settings, make_settings
from vrnngp._sampler.moves import MOVES
from vrnngp._sampler.problem import Controls, Problem, Spec, Start
from vrnngp._start.assembly import at_sizes
from vrnngp._start.associations import swap_partners
from vrnngp._start.optimization import Tick
from vrnngp._start.warm_start import warm_start
from vrnngp._support.device import x64
from vrnngp._support.threads import one_blas_thread

_USUAL_WIDEST = 12  # columns of one variable; tables within it share compiled code
_STRAIGHT_SHARE, _NEW_RANGE_SHARE = 0.5, 0.2  # beside the others, which add up to 1
_JUMP_SHARE = 0.1  # of the proposals that are not swaps; as many again move a pair
_TABLE_SETTINGS = (
    "missing",
    "repeated_rows",
    "categorical",
    "na_values",
    "outcome",
    "noise",
    "target_transform",
    "target_bounds",
    "input_transform",
    "adjust_for",
    *ROW_SETTINGS,
)


class Plan(NamedTuple):
    table: Table  # checked
    settings: Settings  # explicit
    narrow: bool  # whether the warm start may narrow the block


def prepare(X: Any, y: Any, given: dict[str, Any]) -> Plan:
    """Raises all the errors that come before any work."""
    settings = make_settings(given)
    return planned(read(X, y, settings), settings)


def read(X: Any, y: Any, settings: Settings) -> Table:
    return prepare_table(X, y, **{name: getattr(settings, name) for name in _TABLE_SETTINGS})


def planned(table: Table, given: Settings) -> Plan:
    if given.preset != "paper":
        table = with_gap_noise(table)
    if given.preset == "paper" and table.response is not None:
        raise ValueError(
            f"The target {table.encoding.target.name!r} has cells that give only a limit, which "
            "needs the default preset. preset='paper' is the published model, for exact values."
        )
    settings = resolve(given, table)
    check_limits(settings, make_spec(settings, table).model, table)
    return Plan(table, settings, given.max_active is None)


def make_spec(settings: Settings, table: Table) -> Spec:
    """The static choices of resolved settings, with a block that holds any allowed set."""
    widths = np.sort(np.bincount(table.encoding.column_variable))[::-1]
    exact = settings.num_neighbors == len(table.y) - 1
    # Few rows can lower max_active. Ignoring that here lets similar tables share compiled code.
    slots = max(settings.max_active or 0, MAX_ACTIVE if exact else 0)
    solver = NNGPSolver(settings.num_neighbors or 0, settings.neighbor_search == "exact")
    width = int(widths[:slots].sum())
    shape = ExactSolver() if exact else solver, settings.covariance, width, width
    observation = KINDS[table.encoding.outcome].observation(
        table.recorded, settings.noise == "robust", settings.target_transform == "auto"
    )
    model: Model = PaperModel(*shape, exact_prior=settings.reference_prior == "exact")
    if settings.preset != "paper":
        places, degree = bend_sizes(settings, len(table.y))
        model = DefaultModel(
            *shape,
            noise_terms=inputs.noise_terms(table),
            num_adjusters=table.adjust.shape[1],
            least_slope=observation.least_slope if settings.linear_probability else 0.0,
            gamma_prior=observation.gamma_prior,
            intercept_precision=observation.intercept_precision,
            bend_places=places,
            bend_degree=degree,
        )
    return Spec(
        model,
        observation,
        trend_moves=bool(settings.linear_probability),
        widest=max(_USUAL_WIDEST, int(widths[0])),
        adapt_masses=settings.masses == "adapt",
        adapt_proposals=settings.proposal_weights is None,
    )


def make_problem(
    settings: Settings,
    table: Table,
    narrow: bool,
    start: Start | None = None,
    tick: Tick = lambda: None,
) -> tuple[Spec, Problem]:
    """The sampler's inputs, as NumPy arrays. Runs the warm start unless one is given."""
    spec, encoding = make_spec(settings, table), table.encoding
    # Any solver but the exact GP may come of a low rank.
    data = inputs.make_data(table, NNGPSolver(1) if settings.max_rank else spec.model.solver)
    with x64(), one_blas_thread():
        prior = make_set_prior(settings, encoding)
        partners = swap_partners(table.X[table.order[:2000]], encoding.column_variable)
        controls = _controls(settings, spec, encoding, prior, partners)
        problem = Problem(data, prior, controls, start)  # type: ignore[arg-type]
        columns = padding.standard_columns(data) * (settings.preset != "paper")
        problem = padding.padded(problem, int(start.sizes.columns) if start else columns)
        start = start or warm_start(spec, problem, narrow, settings.max_rank or 0, tick)
        spec, data = at_sizes(spec, problem.data, start.sizes, start.neighbor_weights)
        return spec, jax.device_get(problem._replace(data=data, start=start))


def _controls(
    settings: Settings,
    spec: Spec,
    encoding: Encoding,
    prior: SetPrior,
    partners: tuple[np.ndarray, np.ndarray],
) -> Controls:
    movable = ~np.asarray(prior.forced)
    if settings.preset != "paper":
        movable &= np.asarray(prior.weights) > 0
    weights = for_candidates(settings.proposal_weights, encoding)
    for j in np.flatnonzero(movable & (weights == 0)):
        name = encoding.names[encoding.candidates[j]]
        raise ValueError(f"proposal_weights is 0 for {name!r}, which could then never move.")
    shares = {"swap": settings.swap_probability or 0.0}
    shares["jump"] = 0 if settings.preset == "paper" else _JUMP_SHARE * (1 - shares["swap"])
    shares["pair"] = shares["jump"]
    shares["add_remove"] = 1 - sum(shares.values())
    shares["straight"] = _STRAIGHT_SHARE * (spec.trend_moves and spec.observation.hides_z)
    shares["new_range"] = _NEW_RANGE_SHARE * bool(spec.model.bend_places)
    given = settings.masses if isinstance(settings.masses, tuple) else (1.0, 1.0)
    arrays: dict[str, Any] = {
        "max_active": np.asarray(settings.max_active, np.int32),
        "num_set_moves": np.asarray(settings.num_set_moves, np.int32),
        "move_probability": np.asarray(settings.move_probability, float),
        "move_shares": np.array([shares[name] for name in MOVES]),
        "proposal_weights": np.asarray(weights * movable),
        "partners": np.asarray(partners[0]),
        "partner_weights": np.asarray(partners[1]),
        "num_leapfrog_steps": np.asarray(settings.num_leapfrog_steps, np.int32),
        "step_size": np.asarray(settings.step_size or 0.0, float),
        "target_accept": np.asarray(settings.target_accept, float),
        "masses": np.array(given[::-1]),
    }
    return Controls(**arrays)
