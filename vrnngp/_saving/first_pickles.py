"""The pickles of version 0.1.0, which name its internal classes, as records of format 1."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from vrnngp._sampler.pytrees import concatenate
from vrnngp._saving.storage import Arrays, Record

_MODULES = (
    *("_data.encoding", "_data.table", "_kernel", "_model.marginal", "_model.priors", "_run"),
    *("_results.diagnostics", "_sampler.adaptation", "_sampler.moves.proposal", "_settings"),
    *("_sampler.problem", "_sampler.sweep", "_sampler.target"),
)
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


class _StandIn:
    """A plain tuple in place of a named one, and else a holder of attributes."""

    def __new__(cls, *fields: Any) -> Any:
        return fields if fields else object.__new__(cls)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return _StandIn


def lend_old_modules() -> Callable[[], None]:
    """Let pickle find a stand-in for every class of those modules, until the result is called.

    `pickle.load` has no other hook, and some of the names belong to other classes today.
    """
    paths = [f"vrnngp.{name}" for name in _MODULES]
    present = {path: sys.modules[path] for path in paths if path in sys.modules}
    sys.modules.update({path: _OldModule(path) for path in paths})

    def take_back() -> None:
        sys.modules.update(present)
        for path in set(paths) - present.keys():
            del sys.modules[path]

    return take_back


def record_of(run: Any) -> Record:
    table, old = vars(run.table), run.table.encoding
    encoding = vars(old) | {"variables": list(map(vars, old.variables)), "target": vars(old.target)}
    description = {"settings": vars(run.settings), "notes": table["notes"], "encoding": encoding}
    groups = {
        "table": {name: table[name] for name in ("X", "y", "rows", "order")},
        "start": _by_name("start", vars(run.kernel)["_problem"][3]),
        "states": _by_name("states", run.states),
        "draws": concatenate(run.pieces, axis=1),
    }
    return Record(description, groups, version=1)


def _by_name(place: str, values: Any) -> Arrays:
    fields = values.items() if place == "z" else zip(_FIELDS[place].split(), values, strict=False)
    arrays: Arrays = {}
    for name, value in fields:
        if isinstance(value, tuple | dict):
            arrays |= {f"{name}.{inner}": a for inner, a in _by_name(name, value).items()}
        else:
            arrays[name] = value
    return arrays
