"""Opens the pickles of version 0.1.0, which name its internal classes. Nothing else imports this.

Such a pickle asks for ``vrnngp._result.Fit`` before any of the others, so importing this module
is in time to give each a stand-in. Their contents are then read as a record of format 1.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from vrnngp._results import fit
from vrnngp._sampler.pytrees import concatenate
from vrnngp._saving import records, storage

_CLASSES = {
    "_data.encoding": "Encoding Variable",
    "_data.table": "Table",
    "_kernel": "VRNNGPKernel",
    "_model.marginal": "Conjugate",
    "_model.priors": "SetPrior",
    "_results.diagnostics": "Verdict",
    "_run": "Run",
    "_sampler.adaptation": "Tuning",
    "_sampler.moves.proposal": "Guide",
    "_sampler.problem": "Controls Data Problem Spec Start",
    "_sampler.sweep": "ChainState",
    "_sampler.target": "Point",
    "_settings": "Settings",
}
# The named tuples' fields, by where in a run each one sits.
_FIELDS = {
    "start": "active theta log_density relevance gradients offsets neighbor_weights width "
    "num_modes mode_sets mode_thetas mode_roots",
    "states": "z rng_key iteration num_warmup point gradient tuning log_density accept_prob "
    "step_size diverging set_moves_accepted failed_factorizations",
    "point": "active theta neighbors log_density conjugate",
    "conjugate": "dof scatter shift factor",
    "tuning": "step_size averaging gradients visits log_rho_sum guide",
    "averaging": "0 1 2 3 4",
    "guide": "weights log_rho",
}


class Fit:
    """Becomes a `vrnngp.Fit` as it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        run = records.from_record(_record(state["_run"]))
        self.__class__ = fit.Fit  # type: ignore[assignment]
        fit.Fit.__init__(self, run, state["interrupted"])  # type: ignore[arg-type]


class _StandIn:
    """A plain tuple in place of a named one, and else a holder of attributes."""

    def __new__(cls, *fields: Any) -> Any:
        return fields if fields else object.__new__(cls)


def _record(run: Any) -> storage.Record:
    table = vars(run.table)
    encoding = vars(table["encoding"])
    description = {
        "settings": vars(run.settings),
        "notes": table["notes"],
        "encoding": {
            "variables": [vars(variable) for variable in encoding["variables"]],
            "target": vars(encoding["target"]),
            "named": encoding["named"],
        },
    }
    groups = {
        "table": {name: table[name] for name in ("X", "y", "rows", "order")},
        "start": _by_name("start", vars(run.kernel)["_problem"][3]),
        "states": _by_name("states", run.states),
        "draws": concatenate(run.pieces, axis=1),
    }
    return storage.Record(description, groups, version=1)


def _by_name(place: str, values: Any) -> storage.Arrays:
    fields = values.items() if place == "z" else zip(_FIELDS[place].split(), values, strict=False)
    arrays: storage.Arrays = {}
    for name, value in fields:
        if isinstance(value, tuple | dict):
            arrays |= {f"{name}.{inner}": a for inner, a in _by_name(name, value).items()}
        else:
            arrays[name] = value
    return arrays


def _make_room(path: str, name: str) -> None:
    """Let pickle find a class at its old path, and build it from its old fields."""
    try:
        module = import_module(path)
    except ModuleNotFoundError:
        module = sys.modules[path] = ModuleType(path)
    current = vars(module).setdefault(name, _StandIn)
    if issubclass(current, tuple):  # still in use, perhaps with other fields
        usual = current.__new__

        def lenient(cls: type, *fields: Any, **named: Any) -> tuple:
            try:
                return usual(cls, *fields, **named)
            except TypeError:
                if named:
                    raise
                return fields

        current.__new__ = lenient


for _path, _names in _CLASSES.items():
    for _name in _names.split():
        _make_room(f"vrnngp.{_path}", _name)
