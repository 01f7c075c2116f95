"""From settings and a table to the sampler's problem: defaults by size, priors and proposals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from vrnngp._compiled import x64
from vrnngp._data.encoding import Encoding
from vrnngp._data.frames import locate
from vrnngp._data.table import Table, prepare_table
from vrnngp._messages import suggestion
from vrnngp._model import size_priors
from vrnngp._model.base import Model
from vrnngp._model.default import LEAST_SLOPE, DefaultModel
from vrnngp._model.neighbors import MAX_EXACT_ROWS
from vrnngp._model.noise import NoiseTerms
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.continuous import Continuous
from vrnngp._model.observation.discrete import Binary, Count
from vrnngp._model.paper import PaperModel
from vrnngp._model.priors import SetPrior
from vrnngp._model.solvers.conditionals import MAX_UNROLLED
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._run import inputs
from vrnngp._run.limits import check_limits
from vrnngp._run.settings import ROW_SETTINGS, Settings, make_settings
from vrnngp._sampler.moves import MOVES
from vrnngp._sampler.problem import Controls, Problem, Spec, Start
from vrnngp._start.assembly import with_fixed_neighbors, with_widths
from vrnngp._start.associations import swap_partners
from vrnngp._start.optimization import Tick
from vrnngp._start.warm_start import warm_start
from vrnngp._threads import one_blas_thread

MAX_EXACT_GP_ROWS = 320
MAX_EXACT_PRIOR_ROWS = 256
MAX_ACTIVE = 32
_JUMP_SHARE, _STRAIGHT_SHARE = 0.1, 0.3  # of the proposals that are not swaps
_TABLE_SETTINGS = (
    "missing",
    "repeated_rows",
    "categorical",
    "na_values",
    "outcome",
    "noise",
    "target_transform",
    "input_transform",
    "adjust_for",
    *ROW_SETTINGS,
)
_SIZE_PRIORS = ("geometric", "inverse", "cubed_binomial")


class _Tier(NamedTuple):
    """The default preset's effort for tables of up to ``rows`` rows."""

    rows: float
    num_neighbors: int
    num_warmup: int
    num_samples: int
    max_samples: int
    set_moves: tuple[int, int]  # half the number of variables, within these bounds
    num_leapfrog_steps: int


_TIERS = (
    _Tier(MAX_EXACT_GP_ROWS, MAX_EXACT_GP_ROWS, 50, 100, 5000, (3, 4), 4),
    _Tier(4000, 12, 50, 100, 2500, (3, 3), 3),
    _Tier(30_000, 10, 40, 80, 1500, (2, 2), 3),
    _Tier(np.inf, 10, 30, 60, 400, (1, 1), 4),
)


def prepare(X: Any, y: Any, given: dict[str, Any]) -> tuple[Table, Settings, bool]:
    """The checked table, the explicit settings, and whether the warm start may narrow the block.

    Raises all the errors that come before any work.
    """
    settings = make_settings(given)
    narrow = settings.max_active is None
    keywords = {name: getattr(settings, name) for name in _TABLE_SETTINGS}
    table = prepare_table(X, y, **keywords)
    settings = resolve(settings, table)
    check_limits(settings, make_spec(settings, table).model, table)
    return table, settings, narrow


def resolve(settings: Settings, table: Table) -> Settings:
    """Settings with every default made explicit, as plain values that can be saved."""
    n, encoding = len(table.y), table.encoding
    d = len(encoding.candidates)
    tier = next(tier for tier in _TIERS if n <= tier.rows)
    paper = settings.preset == "paper"
    stretch = 2 if paper else 1
    m = 10 if paper else tier.num_neighbors
    if table.group is not None or table.time is not None:  # a third of them serve the noise
        m = max(m, min(m + 4, MAX_UNROLLED))
    m = min(settings.num_neighbors or m, n - 1)
    num_samples = settings.num_samples or min(
        stretch * tier.num_samples, settings.max_samples or 2**30
    )
    forced = sorted(set(locate(settings.always_include, encoding.names, "always_include")))
    for j in set(forced) - set(encoding.candidates):
        raise ValueError(f"always_include names {encoding.names[j]!r}, which is constant.")
    room = n - 3 if paper else n // 2
    usual = MAX_ACTIVE * (2 if settings.linear_probability else 1)
    max_active = min(settings.max_active or max(usual, len(forced) + 16), d, room)
    if len(forced) > max_active:
        raise ValueError(
            f"always_include names {len(forced)} variables, but max_active and the {n} rows "
            f"allow a set of {max_active} at most."
        )
    defaults = {
        "num_warmup": stretch * tier.num_warmup,
        "max_samples": settings.num_samples or max(tier.max_samples, 2 * num_samples),
        "num_set_moves": int(np.clip(d // 4, *tier.set_moves))
        * (1 if settings.linear_probability else 2),
        "num_leapfrog_steps": tier.num_leapfrog_steps,
        "neighbor_search": "exact" if n <= MAX_EXACT_ROWS else "approximate",
    }
    if paper:
        exact = n <= MAX_EXACT_PRIOR_ROWS or m == n - 1
        defaults["reference_prior"] = "exact" if exact else "approximate"
    if settings.reference_prior == "approximate" and m == n - 1:
        raise ValueError(f"reference_prior='approximate' needs num_neighbors below {n - 1}.")
    categorical = locate(settings.categorical, encoding.columns, "categorical")
    explicit: dict[str, Any] = {
        name: value for name, value in defaults.items() if getattr(settings, name) is None
    }
    return replace(
        settings,
        **explicit,
        num_neighbors=m,
        num_samples=num_samples,
        max_active=max_active,
        always_include=tuple(encoding.names[j] for j in forced),
        categorical=tuple(encoding.columns[j] for j in categorical),
        outcome=encoding.outcome,
        na_values=tuple(v if isinstance(v, str) else float(v) for v in settings.na_values),
        adjust_for=tuple(encoding.adjuster_names),
        groups=_role(table.group, encoding.group_column),
        time=_role(table.time, encoding.time_column),
        sample_weight=_role(table.weight, encoding.weight_column),
        prior_weights=_weights(settings.prior_weights, encoding, "prior_weights"),
        proposal_weights=_weights(settings.proposal_weights, encoding, "proposal_weights"),
        size_prior=_size_prior(settings.size_prior, len(encoding.names)),
    )


def make_spec(settings: Settings, table: Table) -> Spec:
    """The static choices of resolved settings, with a block that holds any allowed set."""
    widths = np.sort(np.bincount(table.encoding.column_variable))[::-1]
    exact = settings.num_neighbors == len(table.y) - 1
    # Few rows can lower max_active. Ignoring that here lets similar tables share compiled code.
    slots = max(settings.max_active or 0, MAX_ACTIVE if exact else 0)
    solver = NNGPSolver(settings.num_neighbors or 0, settings.neighbor_search == "exact")
    width = int(widths[:slots].sum())
    shape = ExactSolver() if exact else solver, settings.covariance, width, width
    observation = _observation(settings)
    model: Model = PaperModel(*shape, exact_prior=settings.reference_prior == "exact")
    if settings.preset != "paper":
        terms = NoiseTerms(groups=table.group is not None, time=table.time is not None)
        model = DefaultModel(
            *shape,
            noise_terms=terms if terms.parameters or table.weight is not None else None,
            num_adjusters=table.adjust.shape[1],
            least_slope=LEAST_SLOPE if settings.linear_probability else 0.0,
            gamma_prior=observation.gamma_prior,
            intercept_precision=observation.intercept_precision,
        )
    return Spec(
        model,
        observation,
        trend_moves=bool(settings.linear_probability),
        carries_z=exact and settings.outcome == "binary",
        widest=int(widths[0]),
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
    data = inputs.make_data(table, spec.model.solver)
    with x64(), one_blas_thread():
        prior = _set_prior(settings, encoding)
        partners = swap_partners(table.X[table.order[:2000]], encoding.column_variable)
        problem = Problem(data, prior, _controls(spec, settings, encoding, prior, partners), start)  # type: ignore[arg-type]
        start = start or warm_start(spec, problem, narrow, tick)
        spec = with_widths(spec, start.widths)
        data = with_fixed_neighbors(spec, data, start.neighbor_weights)
        return spec, jax.device_get(problem._replace(data=data, start=start))


def _observation(settings: Settings) -> Observation:
    if settings.outcome == "binary":
        return Binary()
    kind = Count if settings.outcome == "count" else Continuous
    return kind(robust=settings.noise == "robust", warped=settings.target_transform == "auto")


def _role(values: np.ndarray | None, column: Any) -> Any:
    """The column's name. A vector is kept with the table, not among the settings."""
    return "a vector" if values is not None and column is None else column


def _set_prior(settings: Settings, encoding: Encoding) -> SetPrior:
    candidates, paper = encoding.candidates, settings.preset == "paper"
    d = len(candidates)
    forced = np.array([encoding.names[j] in settings.always_include for j in candidates])
    weights = _for_candidates(settings.prior_weights, encoding)
    free = ~forced & (paper | (weights > 0))
    num_forced, num_free = int(forced.sum()), int(free.sum())
    most = min((settings.max_active or d) - num_forced, num_free)

    if settings.size_prior == "geometric":
        table = size_priors.geometric(num_free, num_forced, most, settings.expected_size)
    elif isinstance(settings.size_prior, str):
        table = getattr(size_priors, settings.size_prior)(d)
    else:
        with np.errstate(divide="ignore"):
            table = np.log(np.array(settings.size_prior))
    log_size = np.full(d + 1, -np.inf)
    sizes = slice(num_forced, num_forced + most + 1)
    log_size[sizes] = table[sizes]
    if paper:
        log_size[0] = -np.inf
    else:
        log_size[sizes] -= size_priors.log_mean_product(weights[free], most)
    if not np.isfinite(log_size).any():
        raise ValueError("size_prior gives no weight to any size that this table allows.")
    arrays: Any = log_size, weights, forced, np.float64(settings.linear_probability or 0)
    return SetPrior(*arrays)


def _controls(
    spec: Spec,
    settings: Settings,
    encoding: Encoding,
    prior: SetPrior,
    partners: tuple[np.ndarray, np.ndarray],
) -> Controls:
    movable = ~np.asarray(prior.forced)
    if settings.preset != "paper":
        movable &= np.asarray(prior.weights) > 0
    weights = _for_candidates(settings.proposal_weights, encoding)
    for j in np.flatnonzero(movable & (weights == 0)):
        name = encoding.names[encoding.candidates[j]]
        raise ValueError(f"proposal_weights is 0 for {name!r}, which could then never move.")
    shares = {"swap": settings.swap_probability or 0.0}
    shares["jump"] = 0 if settings.preset == "paper" else _JUMP_SHARE * (1 - shares["swap"])
    shares["straight"] = (
        _STRAIGHT_SHARE * (1 - shares["swap"]) * (spec.carries_z and spec.trend_moves)
    )
    shares["add_remove"] = 1 - sum(shares.values())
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


def _for_candidates(weights: Any, encoding: Encoding) -> np.ndarray:
    every = np.ones(len(encoding.names)) if weights is None else np.array(weights)
    return every[encoding.candidates]


def _weights(given: Any, encoding: Encoding, name: str) -> tuple[float, ...] | None:
    """One weight for each of the user's columns. Columns that a mapping leaves out get 1."""
    if given is None:
        return None
    if isinstance(given, str) and given == "equal":
        given = {}
    if isinstance(given, Mapping | pd.Series):
        by_position = dict(
            zip(locate(given.keys(), encoding.names, name), dict(given).values(), strict=True)
        )
        given = [by_position.get(j, 1.0) for j in range(len(encoding.names))]
    weights = _non_negative(given, name)
    if len(weights) != len(encoding.names):
        raise ValueError(f"{name} has {len(weights)} values for {len(encoding.names)} columns.")
    if not _for_candidates(weights, encoding).any():
        raise ValueError(f"{name} is 0 for every column that varies.")
    return weights


def _size_prior(given: Any, d: int) -> str | tuple[float, ...]:
    """A name, or the weights of the sizes 0 to d."""
    if isinstance(given, str):
        if given not in _SIZE_PRIORS:
            raise ValueError(f"Unknown size_prior {given!r}. {suggestion(given, _SIZE_PRIORS)}")
        return given
    weights = _non_negative(
        [given(k) for k in range(1, d + 1)] if callable(given) else given, "size_prior"
    )
    if len(weights) not in (d, d + 1):
        raise ValueError(
            f"size_prior has {len(weights)} values: give {d} for the sizes 1 to {d}, "
            f"or {d + 1} to start at the empty set."
        )
    return (0.0,) * (d + 1 - len(weights)) + weights


def _non_negative(given: Any, name: str) -> tuple[float, ...]:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{name} must be a list of finite numbers, none of them negative.")
    return tuple(values.tolist())
