"""A run's start, chain states and draws as groups of named arrays.

The names here are those of the file, and stay when the sampler's classes change. theta is stored
by the names of its parameters.
"""

from typing import Any

import numpy as np

from vrnngp._data.table import Table
from vrnngp._model.data import Members
from vrnngp._model.observation.base import Gauge, Latent
from vrnngp._model.parameters import Layout
from vrnngp._plan.problem import make_problem, make_spec
from vrnngp._plan.settings import Settings
from vrnngp._run.run import Run
from vrnngp._sampler.adaptation import Tuning
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.moves.proposal import Guide
from vrnngp._sampler.problem import Modes, Spec, Start
from vrnngp._sampler.spread import Spread
from vrnngp._sampler.sweep import ChainState
from vrnngp._saving.storage import Arrays


class _Theta(str):
    """The name of an array whose last axis is theta."""


_LATENT = Latent("latent", "latent_value", "outlying", "warp", "outlier_weights")  # type: ignore[arg-type]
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
    "widths": "widths",
    "rank": "rank",
    "gauge": {"knots": "knots", "ladder": "ladder"},
    "latent": _LATENT,
}
_STATE: Any = {
    "rng_key": "rng_key",
    "iteration": "iteration",
    "num_warmup": "num_warmup",
    "members": Members(active="active", curved="curved"),
    "theta": _Theta("theta"),
    "latent": _LATENT,
    "outlier_sums": "outlier_sums",
    "tuning": {
        "step_size": "tuned_step_size",
        "averaging": tuple(f"averaging_{i}" for i in range(5)),
        "gradients": _Theta("gradients"),
        "visits": Members(active="active_visits", curved="curved_visits"),
        "warp_step": "warp_step",
        "guide": {
            "weights": "guide_weights",
            "spread": {
                "center": _Theta("center"),
                "weights": _Theta("center_weights"),
                "core": "core",
                "products": "core_products",
                "stride": "stride",
                "acceptance": "redraw_acceptance",
            },
            "interest": "interest",
            "births": "birth_rates",
            "deaths": "death_rates",
            "extra_moves": "extra_moves",
            "num_redraws": "num_redraws",
            "hmc_interval": "hmc_interval",
        },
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
    "guide": Guide,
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
    spec = make_spec(settings, table)
    groups, layout = _from_format_1(groups, spec) if version == 1 else groups, spec.model.layout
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
        return {names: np.asarray(value)}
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
        return arrays[names]
    if isinstance(names, dict):
        parts = {field: _read(name, arrays, layout) for field, name in names.items()}
        return {k: _CLASSES[k](**part) if k in _CLASSES else part for k, part in parts.items()}
    values = (_read(name, arrays, layout) for name in names)
    return getattr(names, "_make", tuple)(values)


def _from_format_1(groups: dict[str, Arrays], spec: Spec) -> dict[str, Arrays]:
    """There every active variable is curved, z is y, and theta is one array."""
    old, chains, layout = groups["start"], groups["states"], spec.model.layout
    count, width = len(chains["iteration"]), int(old["width"])

    def by_name(name: str, theta: np.ndarray) -> Arrays:
        order = ("gamma", "tau", "roughness") if layout.each else ("gamma", "rho")
        parts = {key: theta[..., i] for i, key in enumerate(order)}
        parts |= {"rho": theta[..., 3:]} if layout.each else {}
        return {f"{name}.{key}": part for key, part in parts.items()}

    def completed(draws: Arrays) -> Arrays:
        none = np.zeros((*draws["gamma"].shape, 0))
        more = {"curved": draws["active"], "group_effects": none} if layout.each else {}
        return draws | more | {"adjust_beta": none}

    empty = np.zeros(0)
    latent = dict(zip(_LATENT, (empty, empty, empty > 0, np.zeros(()), np.ones(1)), strict=True))
    free = min(len(layout.flatten({}, len(old["active"]))), len(layout.shared) + width)
    real = np.arange(len(old["mode_sets"])) < old["num_modes"]
    start: Any = old | latent | by_name("mode", old["mode_thetas"])
    start |= by_name("gradients", old["gradients"]) | by_name("offsets", old["offsets"])
    start |= {
        "mode_active": old["mode_sets"],
        "mode_curved": old["mode_sets"],
        "mode_roots": old["mode_roots"][:, :free, :free],
        "mode_warps": np.zeros(len(real)),
        "mode_shares": real * np.append(1.0, np.full(len(real) - 1, 1e-3)),
        "widths": np.array([width, width], np.int32),
        "rank": np.zeros((), np.int32),
        "knots": np.array([-1.0, 1.0, 0.0, -0.5, 0.5]),
        "ladder": np.zeros(1),
    }
    last = completed({name[2:]: a for name, a in chains.items() if name.startswith("z.")})
    states: Any = chains | {name: np.stack([a] * count) for name, a in latent.items()}
    states |= {f"draw.{name}": a for name, a in last.items()}
    states |= by_name("theta", chains["point.theta"]) | by_name(
        "gradients", chains["tuning.gradients"]
    )
    states |= by_name("center", chains["point.theta"])
    states |= by_name("center_weights", np.ones_like(chains["point.theta"]))
    states |= {f"averaging_{i}": chains[f"tuning.averaging.{i}"] for i in range(5)}
    rates = chains["tuning.guide.weights"][:, None] * np.array([[1.0], [0.0]])
    states |= {
        "active": chains["point.active"],
        "curved": chains["point.active"],
        "outlier_sums": np.zeros((count, 0)),
        "tuned_step_size": chains["tuning.step_size"],
        "active_visits": chains["tuning.visits"],
        "curved_visits": chains["tuning.visits"],
        "warp_step": np.ones(count),
        "guide_weights": chains["tuning.guide.weights"],
        "core": np.tile(np.arange(free, dtype=np.int32), (count, 1)),
        "core_products": np.tile(np.eye(free), (count, 1, 1)),
        "stride": np.full(count, 0.5),
        "redraw_acceptance": np.zeros(count),
        "num_redraws": np.zeros(count, np.int32),
        "birth_rates": rates,
        "death_rates": rates,
        "extra_moves": np.zeros(count, np.int32),
        "hmc_interval": np.ones(count, np.int32),
        "interest": chains["tuning.guide.weights"],
    }
    return {
        "start": start,
        "states": states,
        "draws": groups["draws"] and completed(groups["draws"]),
    }
