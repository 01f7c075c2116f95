"""Settings made explicit for one table: the defaults by size, and columns by name."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.encoding import Encoding
from vrnngp._data.given import factors
from vrnngp._data.outcomes import KINDS
from vrnngp._data.table import Table
from vrnngp._model.solvers.conditionals import MAX_UNROLLED
from vrnngp._model.solvers.neighbors import MAX_EXACT_ROWS
from vrnngp._model.terms.makers import BOUNDED_LINE
from vrnngp._plan.set_prior import for_candidates, read_groups
from vrnngp._plan.settings import Settings
from vrnngp._support.messages import Setting, suggestion

MAX_EXACT_GP_ROWS = 320
MAX_EXACT_PRIOR_ROWS = 256
MAX_ACTIVE = 32
_SIZE_PRIORS = ("geometric", "inverse", "cubed_binomial")


class _Tier(NamedTuple):
    """The default preset's effort for tables of up to ``rows`` rows."""

    rows: float
    num_neighbors: int
    num_warmup: int
    num_samples: int
    max_samples: int
    num_set_moves: int


_TIERS = (
    _Tier(5120, 12, 10, 100, 8000, 4),
    _Tier(30_000, 10, 5, 60, 1500, 2),
    _Tier(np.inf, 10, 2, 48, 600, 1),
)


def resolve(settings: Settings, table: Table) -> Settings:
    """Settings with every default made explicit, as plain values that can be saved."""
    n, encoding = len(table.y), table.encoding
    d = len(encoding.candidates)
    paper, condense = settings.preset == "paper", _condenses(settings, table)
    tier = next(tier for tier in _TIERS if n <= tier.rows or condense)
    stretch = 2 if paper else 1
    m = 10 if paper else tier.num_neighbors
    only_a_map = table.group is None and table.time is None and tier is not _TIERS[0]
    if table.shares_noise and not only_a_map:  # a third of them serve the noise
        m = max(m, min(m + 4, MAX_UNROLLED))
    exact = not paper and n <= MAX_EXACT_GP_ROWS
    m = min(settings.num_neighbors or (n if exact else m), n - 1)
    num_samples = settings.num_samples or min(
        stretch * tier.num_samples, settings.max_samples or 2**30
    )
    forced = sorted(set(locate(settings.always_include, encoding.names, "always_include")))
    for j in set(forced) - set(encoding.candidates):
        raise ValueError(
            f"{Setting('always_include')} names {encoding.names[j]!r}, which is constant."
        )
    usual = max(MAX_ACTIVE * (1 if paper else 2), len(forced) + 16)
    max_active = min(settings.max_active or usual, d, n - 3 if paper else n - 1)
    if len(forced) > max_active:
        raise ValueError(
            f"{Setting('always_include')} names {len(forced)} variables, but "
            f"{Setting('max_active')} and the {n} rows allow a set of {max_active} at most."
        )
    defaults = {
        "num_warmup": stretch * tier.num_warmup,
        "max_samples": settings.num_samples or max(tier.max_samples, 2 * num_samples),
        "num_set_moves": stretch * tier.num_set_moves,
        "max_rank": BOUNDED_LINE,
        "neighbor_search": "exact" if n <= MAX_EXACT_ROWS else "approximate",
    }
    if paper:
        exact = n <= MAX_EXACT_PRIOR_ROWS or m == n - 1
        defaults["reference_prior"] = "exact" if exact else "approximate"
    if settings.reference_prior == "approximate" and m == n - 1:
        raise ValueError(
            f"reference_prior='approximate' needs {Setting('num_neighbors')} below {n - 1}."
        )
    categorical = locate(settings.categorical, encoding.columns, "categorical")
    explicit: dict[str, Any] = {
        name: value for name, value in defaults.items() if getattr(settings, name) is None
    }
    for keyword, column in encoding.role_columns.items():
        if getattr(settings, keyword) is not None:  # a vector is kept with the table
            explicit[keyword] = "a vector" if column is None else column
    return replace(
        settings,
        **explicit,
        condense=condense,
        num_neighbors=m,
        num_samples=num_samples,
        max_active=max_active,
        always_include=tuple(encoding.names[j] for j in forced),
        categorical=tuple(encoding.columns[j] for j in categorical),
        cyclic=settings.cyclic and _periods(dict(settings.cyclic), encoding),
        **KINDS[encoding.outcome].choice(encoding),
        na_values=tuple(float(v) if isinstance(v, Real) else str(v) for v in settings.na_values),
        adjust_for=tuple(n for n in encoding.adjuster_names if n not in encoding.location),
        location=encoding.location,
        varying=encoding.varying,
        monotone=tuple(zip(dict(encoding.monotone), dict(settings.monotone).values(), strict=True)),
        # Groups and times that were found are no settings: the same call finds them again.
        groups=None if settings.groups is None else factors.as_setting(encoding.factors),
        column_groups=read_groups(settings.column_groups, encoding),
        prior_weights=_weights(settings.prior_weights, encoding, "prior_weights"),
        proposal_weights=_weights(settings.proposal_weights, encoding, "proposal_weights"),
        size_prior=_size_prior(settings.size_prior, len(encoding.names)),
    )


def _condenses(settings: Settings, table: Table) -> bool:
    """A z that is hidden in any row cannot be held still."""
    is_exact = KINDS[table.encoding.outcome].observation(table.recorded, False, False).exact
    can = is_exact and settings.preset != "paper"
    if settings.condense and not can:
        raise ValueError(
            f"{Setting('condense', True)} needs the default preset, and a target that is measured "
            "exactly in every row."
        )
    return can and len(table.y) > _TIERS[0].rows if settings.condense is None else settings.condense


def _periods(given: Mapping[Name, float], encoding: Encoding) -> tuple[tuple[Name, float], ...]:
    placed = zip(locate(given, encoding.columns, "cyclic"), given.values(), strict=True)
    return tuple((encoding.columns[j], period) for j, period in sorted(placed))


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
    if not for_candidates(weights, encoding).any():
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
