"""A run's start, chain states and draws as groups of named arrays.

The names here are those of the file, and stay when the sampler's classes change. theta is stored
by the names of its parameters.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from vrnngp._data.table import Table
from vrnngp._model.data import Members
from vrnngp._model.observation.base import Gauge, Latent
from vrnngp._model.parameters import Layout
from vrnngp._plan.problem import make_problem, make_spec
from vrnngp._plan.settings import Settings
from vrnngp._run.run import Run
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.problem import Modes, Sizes, Start
from vrnngp._sampler.sweep import ChainState
from vrnngp._sampler.tuning.adaptation import Tuning
from vrnngp._sampler.tuning.guidance import Record
from vrnngp._sampler.tuning.spread import Spread
from vrnngp._saving.migrations import to_current
from vrnngp._saving.storage import Arrays


class _Theta(str):
    """The name of an array whose last axis is theta."""


class _Optional(str):
    """The name of an array that most runs do not have."""


_OWN = _Optional("observation_parameters")
_LATENT = Latent("latent", "latent_value", "outlying", "warp", "outlier_weights", _OWN)  # type: ignore[arg-type]
_START: Any = {
    "modes": {
        "members": Members(active="mode_active", curved="mode_curved"),
        "thetas": _Theta("mode"),
        "roots": "mode_roots",
        "warps": "mode_warps",
        "shares": "mode_shares",
    },
    "relevance": "relevance",
    "gradients": _Theta("gradients"),
    "offsets": _Theta("offsets"),
    "neighbor_weights": "neighbor_weights",
    "sizes": Sizes(*(f"size_{name}" for name in Sizes._fields)),
    "gauge": {"knots": "knots", "ladder": "ladder"},
    "latent": _LATENT,
    "revisable": "revisable",
    "too_coarse": "too_coarse",
}


def _record(prefix: str) -> dict[str, Any]:
    return {
        "sweeps": f"{prefix}sweeps_seen",
        "visits": Members(active=f"{prefix}active_visits", curved=f"{prefix}curved_visits"),
        "spread": {
            "center": _Theta(f"{prefix}center"),
            "weights": _Theta(f"{prefix}center_weights"),
            "core": f"{prefix}core",
            "products": f"{prefix}core_products",
            "stride": f"{prefix}stride",
        },
        "step_change": f"{prefix}step_change",
        "row_means": _Optional(f"{prefix}row_means"),
    }


_STATE: Any = {
    "rng_key": "rng_key",
    "iteration": "iteration",
    "num_warmup": "num_warmup",
    "members": Members(active="active", curved="curved"),
    "theta": _Theta("theta"),
    "latent": _LATENT,
    "outlier_sums": "outlier_sums",
    "inclusion": "inclusion",
    "hmc_interval": "hmc_interval",
    "recalls": "recalls",
    "tuning": {
        "step_size": "tuned_step_size",
        "averaging": tuple(f"averaging_{i}" for i in range(5)),
        "gradients": _Theta("gradients"),
        "warp_step": "warp_step",
        "record": _record(""),
        "held": _record("held_"),
    },
    "log_density": "log_density",
    "accept_prob": "accept_prob",
    "step_size": "step_size",
    "diverging": "diverging",
    "set_moves_accepted": "set_moves_accepted",
    "failed_factorizations": "failed_factorizations",
}
_CLASSES: dict[str, Any] = {
    "modes": Modes,
    "gauge": Gauge,
    "tuning": Tuning,
    "record": Record,
    "held": Record,
    "spread": Spread,
}


def to_record(run: Run) -> dict[str, Arrays]:
    layout = run.kernel.spec.model.layout
    last: Any = {f"draw.{name}": values for name, values in run.states.z.items()}
    return {
        "start": _write(_START, run.kernel.problem.start, layout),
        "states": _write(_STATE, run.states, layout) | last,
        "draws": run.draws,
        "latents": {} if run.latents is None else {"latent": run.latents},
    }


def from_record(table: Table, settings: Settings, groups: dict[str, Arrays], version: int) -> Run:
    spec, places = make_spec(settings, table), groups["start"].get("size_bend_places", 0)
    spec = replace(spec, model=replace(spec.model, bend_places=int(places)))
    groups, layout = to_current(groups, version, spec, len(table.y)), spec.model.layout
    start, saved = Start(**_read(_START, groups["start"], layout)), groups["states"]
    last: Any = {name[5:]: values for name, values in saved.items() if name.startswith("draw.")}
    return Run(
        table,
        settings,
        SweepKernel(*make_problem(settings, table, False, start)),
        ChainState(z=last, **_read(_STATE, saved, layout)),
        (groups["draws"],) if groups["draws"] else (),
        groups.get("latents", {}).get("latent"),
    )


def _write(names: Any, value: Any, layout: Layout) -> Arrays:
    if isinstance(names, _Theta):
        return {f"{names}.{name}": part for name, part in layout.unflatten(value).items()}
    if isinstance(names, str):
        return {} if value is None else {str(names): np.asarray(value)}
    pairs = (
        [(name, getattr(value, field)) for field, name in names.items()]
        if isinstance(names, dict)
        else zip(names, value, strict=True)
    )
    return {key: a for name, part in pairs for key, a in _write(name, part, layout).items()}


def _read(names: Any, arrays: Arrays, layout: Layout) -> Any:
    if isinstance(names, _Theta):
        shared = np.stack([arrays[f"{names}.{p.name}"] for p in layout.shared], -1)
        own = [arrays[f"{names}.{layout.each.name}"]] if layout.each else []
        return np.concatenate([shared, *own], -1)
    if isinstance(names, str):
        return arrays.get(names) if isinstance(names, _Optional) else arrays[names]
    if isinstance(names, dict):
        parts = {field: _read(name, arrays, layout) for field, name in names.items()}
        return {k: _CLASSES[k](**part) if k in _CLASSES else part for k, part in parts.items()}
    values = (_read(name, arrays, layout) for name in names)
    return getattr(names, "_make", tuple)(values)
