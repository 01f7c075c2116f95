"""The settings of a fit, and the checks that need no table. docs/settings.md describes them."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._data.given.settings import DIRECTIONS, ROLES, TableSettings
from vrnngp._data.outcomes import COMPOSED, KINDS
from vrnngp._model.covariance import CORRELATIONS
from vrnngp._model.terms.prior import USUAL_LINEAR_PROBABILITY
from vrnngp._support.messages import Setting, listing, suggestion

Weights = Sequence[float] | Mapping[Name, float]


@dataclass(frozen=True)
class Settings(TableSettings):
    """The defaults are those of the default preset. None leaves a value to the table's size."""

    preset: str = "default"
    # The model
    spread: str = "auto"
    dependence: str = "auto"
    expected_size: float | None = None
    prior_weights: Weights | None = None
    column_groups: Any = None
    size_prior: str | Sequence[float] | Callable[[int], float] = "geometric"
    max_active: int | None = None
    linear_probability: float = USUAL_LINEAR_PROBABILITY
    remainder: bool | str = "auto"
    condense: bool | None = None
    covariance: str = "blend"
    num_neighbors: int | None = None
    max_rank: int | None = None
    neighbor_search: str | None = None
    reference_prior: str | None = None
    # The sweep
    num_set_moves: int | None = None
    move_probability: float = 1.0
    swap_probability: float = 0.3
    proposal_weights: Weights | str | None = None
    num_leapfrog_steps: int = 3
    step_size: float | None = None
    target_accept: float = 0.8
    masses: str | tuple[float, float] = "adapt"
    # The run
    seed: int = 0
    num_chains: int = 4
    num_warmup: int | None = None
    num_samples: int | None = None
    max_samples: int | None = None
    chain_method: str = "auto"


RUN_SETTINGS = ("seed", "num_chains", "num_warmup", "num_samples", "max_samples", "chain_method")

# Together these leave the target and the inputs as they are, and give every term a curve.
_AS_THEY_ARE = {
    "outcome": "continuous",
    "noise": "normal",
    "target_transform": "none",
    "input_transform": "none",
}
_THEN = {"target_bounds": None, "linear_probability": 0.0}
PLAIN_MODEL: dict[str, Any] = (
    _AS_THEY_ARE | _THEN | {"spread": "constant", "dependence": "none", "max_rank": 0}
)
_PAPER = PLAIN_MODEL | {
    "size_prior": "inverse",
    "cyclic": None,
    "covariance": "matern52",
    "num_leapfrog_steps": 2,
}

_OF_COLUMNS = "adjust_for", "cyclic", "location", "varying", "monotone"
_CHOICES = {
    "preset": ("default", "paper"),
    "missing": ("error", "drop", "impute"),
    "input_transform": ("auto", "none"),
    "outcome": ("auto", *COMPOSED),
    "noise": ("robust", "normal"),
    "spread": ("auto", "constant"),
    "dependence": ("auto", "none"),
    "target_transform": ("auto", "none", "log"),
    "repeated_rows": ("auto", "keep", "drop"),
    "covariance": CORRELATIONS,
    "neighbor_search": ("exact", "approximate"),
    "reference_prior": ("exact", "approximate"),
    "chain_method": ("auto", "threads", "sequential", "vectorized", "parallel"),
}
_SMALLEST_COUNT = {
    "seed": 0,
    "num_warmup": 0,
    "max_rank": 0,
    "num_chains": 1,
    "num_samples": 1,
    "max_samples": 1,
    "max_active": 1,
    "num_neighbors": 1,
    "num_set_moves": 1,
    "num_leapfrog_steps": 1,
}
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "expected_size": (lambda x: 0 < x < math.inf, "above 0"),
    "step_size": (lambda x: 0 < x < math.inf, "above 0"),
    "target_accept": (lambda x: 0 < x < 1, "between 0 and 1"),
    "move_probability": (lambda x: 0 < x <= 1, "above 0 and at most 1"),
    "linear_probability": (lambda x: 0 <= x < 1, "at least 0 and below 1"),
    "swap_probability": (lambda x: 0 <= x < 1, "at least 0 and below 1"),
}


def make_settings(given: Mapping[str, Any]) -> Settings:
    """Check the user's keywords and fill in the preset's."""
    known = [field.name for field in fields(Settings)]
    for name in given:
        if name not in known:
            raise ValueError(f"Unknown setting {name!r}. {suggestion(name, known)}")
    values = {name: _checked(name, value) for name, value in given.items() if value is not None}
    if "target_bounds" in given:
        values["target_bounds"] = _bounds(given["target_bounds"])
    if values.items() >= _AS_THEY_ARE.items():
        values = _THEN | values
    settings = Settings(**(_for_the_paper(values) if values.get("preset") == "paper" else values))

    if settings.preset != "paper" and (settings.reference_prior or settings.masses != "adapt"):
        name = "reference_prior" if settings.reference_prior else "masses"
        raise ValueError(f"{name} is a setting of {Setting('preset', 'paper')} only.")
    if settings.preset == "paper" and CORRELATIONS[settings.covariance].parameters:
        raise ValueError(
            f"covariance={settings.covariance!r} needs the default preset, for its priors."
        )
    if settings.expected_size is not None and settings.size_prior != "geometric":
        raise ValueError(
            f"{Setting('expected_size')} needs size_prior='geometric', the default preset's."
        )
    if (settings.max_samples or math.inf) < (settings.num_samples or 0):
        raise ValueError(f"{Setting('max_samples')} must be at least {Setting('num_samples')}.")
    return settings


def _for_the_paper(values: dict[str, Any]) -> dict[str, Any]:
    """Refuse what the published model lacks. There, "auto" has nothing to choose from."""
    values = {k: v for k, v in values.items() if not (k in PLAIN_MODEL and v == "auto")}
    values["cyclic"] = values.get("cyclic") or None
    if values.get("remainder") is False:
        raise ValueError(
            f"{Setting('remainder', False)} needs the default preset. The paper's has a process."
        )
    if "step_size" in values:  # which is meant for the published masses
        values.setdefault("masses", (1.0, 1.0))
    for name, value in values.items():
        changed = name in PLAIN_MODEL and value != PLAIN_MODEL[name]
        if changed or name in ROLES or (name in _OF_COLUMNS and value):
            given = Setting(name, value) if changed else Setting(name)
            raise ValueError(
                f"{given} needs the default preset. {Setting('preset', 'paper')} is the published "
                "model: a continuous target with independent normal noise of one size."
            )
    return _PAPER | values


def whole_number(name: str, value: Any, smallest: int) -> int:
    """``value`` as an int, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < smallest:
        raise ValueError(
            f"{Setting(name)} must be a whole number of at least {smallest}, not {value!r}."
        )
    if int(value) >= (2**63 if name == "seed" else 2**30):
        raise ValueError(f"{Setting(name, int(value))} is too large.")
    return int(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _bounds(given: Any) -> Any:
    """A config has no None, so there "none" and infinities serve."""

    def is_none(value: Any) -> bool:
        return value is None or (isinstance(value, str) and value.lower() == "none")

    if is_none(given) or (isinstance(given, str) and given == "auto"):
        return None if is_none(given) else given
    pair = tuple(given) if np.iterable(given) and not isinstance(given, str | Mapping) else ()
    if len(pair) == 2 and all(is_none(end) or isinstance(end, Real) for end in pair):
        ends = zip(pair, (-math.inf, math.inf), strict=True)
        low, high = (far if is_none(end) else float(end) for end, far in ends)
        if low < high:
            bounds = tuple(end if math.isfinite(end) else None for end in (low, high))
            return None if bounds == (None, None) else bounds
    raise ValueError(
        f"{Setting('target_bounds')} must be 'auto', None, or (low, high) with low below high and "
        f"None for an open end, not {given!r}."
    )


def _periods(given: Any) -> tuple[tuple[Name, float], ...]:
    try:
        pairs = dict(given).items()
    except (TypeError, ValueError):
        raise ValueError(
            f"cyclic must map columns to their periods, such as {{'hour': 24}}, not be {given!r}."
        ) from None
    for name, period in pairs:
        if not (_is_number(period) and 0 <= period < math.inf):
            raise ValueError(
                f"{Setting('cyclic')} must give {name!r} a period above 0, or 0 for no cycle, not "
                f"{period!r}."
            )
    return tuple((name, float(period)) for name, period in pairs)


def _directions(given: Any) -> tuple[tuple[Name, str], ...]:
    with suppress(TypeError, ValueError):
        if set(dict(given).values()) <= set(DIRECTIONS):
            return tuple(dict(given).items())
    raise ValueError(
        f"{Setting('monotone')} must map columns to 'rising' or 'falling', not be {given!r}."
    )


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        kinds = [kind.setting for kind in KINDS.values()] * (name == "outcome")
        choices = dict.fromkeys([*_CHOICES[name], *kinds])
        if not (isinstance(value, str) and value in choices):
            raise ValueError(
                f"{Setting(name)} must be one of {listing(choices, 9)}, not {value!r}."
            )
    if name == "remainder":
        if not (isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "auto")):
            raise ValueError(
                f"{Setting('remainder')} must be 'auto', True or False, not {value!r}."
            )
        return value if isinstance(value, str) else bool(value)
    if name == "condense":
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{Setting(name)} must be True or False, not {value!r}.")
        return bool(value)
    if name == "cyclic":
        return _periods(value)
    if name == "monotone":
        return _directions(value)
    if name in _SMALLEST_COUNT:
        return whole_number(name, value, _SMALLEST_COUNT[name])
    if name in _RANGES:
        holds, wording = _RANGES[name]
        if not (_is_number(value) and holds(value)):
            raise ValueError(f"{Setting(name)} must be a number {wording}, not {value!r}.")
        return float(value)
    if name in ("always_include", "categorical", "adjust_for", "location", "varying", "na_values"):
        return tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)
    if name == "masses" and not (isinstance(value, str) and value == "adapt"):
        pair = tuple(value) if np.iterable(value) else ()
        if len(pair) != 2 or not all(_is_number(m) and 0 < m < math.inf for m in pair):
            raise ValueError(
                f"masses must be 'adapt' or two positive numbers (rho, gamma), not {value!r}."
            )
        return tuple(map(float, pair))
    if name == "size_prior" and np.iterable(value) and not isinstance(value, str):
        return tuple(value)
    return value
