"""The groups of a run in an earlier format, brought up to the present one a format at a time."""

from typing import Any

import numpy as np

from vrnngp._model.data import padded_length
from vrnngp._sampler.problem import Spec
from vrnngp._saving.storage import Arrays

_RECORD = "active_visits", "curved_visits", "center", "core", "stride"


def to_current(groups: dict[str, Arrays], version: int, spec: Spec, n: int) -> dict[str, Arrays]:
    """``spec`` is that of the run's settings, and n its number of rows."""
    if version < 2:
        groups = _from_format_1(groups, spec)
    return _from_format_2(groups, spec, n) if version < 3 else groups


def _from_format_2(groups: dict[str, Arrays], spec: Spec, n: int) -> dict[str, Arrays]:
    """There a low rank has no neighbours, no columns pad a table, and the tuning is never held."""
    start, states, draws = groups["start"], groups["states"], groups["draws"]
    (width, kernel_width), rank = start["widths"], start["rank"]
    sizes = {"rows": padded_length(n), "columns": 0, "width": width, "kernel_width": kernel_width}
    sizes |= {"charged": 0, "bend_places": 0, "bend_degree": 1}
    sizes |= {"rank": rank, "num_neighbors": 0 if rank else spec.model.solver.num_neighbors or 0}
    start = start | {f"size_{name}": np.asarray(size, np.int32) for name, size in sizes.items()}
    start |= {"revisable": np.asarray(False), "too_coarse": np.asarray(False)}
    sweeps = states["iteration"]
    record = {name: values for name, values in states.items() if name.startswith(_RECORD)}
    record |= {"sweeps_seen": sweeps.astype(float), "step_change": np.zeros(len(sweeps))}
    record |= {"row_means": states["latent"]} if rank and spec.observation.hides_z else {}
    states = states | record | {f"held_{name}": values for name, values in record.items()}
    states |= {"inclusion": states["active"].astype(float), "recalls": np.zeros_like(sweeps)}
    draws = draws and draws | {"inclusion": draws["active"].astype(float)}
    return groups | {"start": start, "states": states, "draws": draws}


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
    latent = {"latent": empty, "latent_value": empty, "outlying": empty > 0}
    latent |= {"warp": np.zeros(()), "outlier_weights": np.ones(1)}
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
    states |= {
        "active": chains["point.active"],
        "curved": chains["point.active"],
        "outlier_sums": np.zeros((count, 0)),
        "tuned_step_size": chains["tuning.step_size"],
        "active_visits": chains["tuning.visits"],
        "curved_visits": chains["tuning.visits"],
        "warp_step": np.ones(count),
        "core": np.tile(np.arange(free, dtype=np.int32), (count, 1)),
        "core_products": np.tile(np.eye(free), (count, 1, 1)),
        "stride": np.full(count, 0.5),
        "hmc_interval": np.ones(count, np.int32),
    }
    return {
        "start": start,
        "states": states,
        "draws": groups["draws"] and completed(groups["draws"]),
    }
