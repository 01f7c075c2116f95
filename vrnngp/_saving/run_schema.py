"""A run's posterior, and apart from it the state of its chains, as groups of named arrays."""

from dataclasses import asdict
from typing import Any, get_args, get_type_hints

import numpy as np

from vrnngp._data.table import Table
from vrnngp._model.observation.base import Gauge
from vrnngp._model.solvers.base import Described
from vrnngp._model.spread import Spread
from vrnngp._model.terms.basis import Basis
from vrnngp._plan.settings import Settings
from vrnngp._run.form import Form
from vrnngp._run.monotone import trend_of
from vrnngp._run.run import Chains, Run
from vrnngp._run.trends import Lines, Terms
from vrnngp._saving.bends import BentLines
from vrnngp._saving.storage import Arrays, Description
from vrnngp._start.assembly import Sizes


def to_record(run: Run) -> tuple[Description, dict[str, Arrays]]:
    """What JSON can hold, and the groups."""
    form, trend = run.form, run.form.trend
    description = {
        "width": form.width,
        "num_neighbors": form.num_neighbors,
        "solver": form.solver._asdict(),
        "faults": form.faults,
        "remarks": form.remarks,
        "bends": asdict(trend) if isinstance(trend, BentLines) else None,
    }
    known = {"neighbor_weights": form.neighbor_weights, "outlier_chances": run.outlier_chances}
    return description, {
        "model": _flat(form.gauge._asdict() | known | {"spread": form.spread}),
        "basis": _flat(trend.basis._asdict()) if isinstance(trend, Terms) else {},
        "draws": run.draws,
        "latents": _flat({"latent": run.latents}),
        "chains": _flat(run.chains._asdict()) if run.chains else {},
    }


def from_record(
    table: Table, settings: Settings, given: Description, groups: dict[str, Arrays]
) -> Run:
    trend = trend_of(_nested(Basis, groups["basis"]), table) if groups["basis"] else Lines()
    form = Form(
        BentLines(**given["bends"]) if given["bends"] else trend,
        _nested(Gauge, groups["model"]),
        given["width"],
        given["num_neighbors"],
        groups["model"]["neighbor_weights"],
        Described(**given["solver"]),
        tuple(given["faults"]),
        tuple(given["remarks"]),
        _nested(Spread, groups["model"], "spread."),
    )
    chains = _nested(Chains, groups["chains"])
    if chains:
        chains = chains._replace(
            start=chains.start._replace(sizes=Sizes(*map(int, chains.start.sizes)))
        )
    pieces = (groups["draws"],) if groups["draws"] else ()
    rows = groups["latents"].get("latent"), groups["model"].get("outlier_chances")
    return Run(table, settings, form, chains, pieces, *rows)


def _flat(fields: dict[str, Any], prefix: str = "") -> Arrays:
    """Named tuples give names such as states.position.theta. None is left out."""
    arrays: Arrays = {}
    for name, value in fields.items():
        if isinstance(value, tuple):
            arrays |= _flat(value._asdict(), f"{prefix}{name}.")  # type: ignore[attr-defined]
        elif value is not None:
            arrays[prefix + name] = np.asarray(value)
    return arrays


def _nested(kind: Any, arrays: Arrays, prefix: str = "") -> Any:
    """The named tuple that `_flat` took apart, or None if it was left out."""
    if not any(name.startswith(prefix) for name in arrays):
        return None
    fields = {}
    for name, hint in get_type_hints(kind).items():
        inner = next((t for t in (hint, *get_args(hint)) if hasattr(t, "_fields")), None)
        fields[name] = (
            _nested(inner, arrays, f"{prefix}{name}.") if inner else arrays.get(prefix + name)
        )
    return kind(**fields)
