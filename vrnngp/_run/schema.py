"""A run's start, chain states and draws as groups of named arrays."""

from typing import Any

import jax

from vrnngp._compiled import x64
from vrnngp._data.table import Table
from vrnngp._run.plan import make_problem
from vrnngp._run.run import Run
from vrnngp._run.settings import Settings
from vrnngp._run.storage import Arrays
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.problem import Start
from vrnngp._sampler.sweep import ChainState, initial_state


def to_record(run: Run) -> dict[str, Arrays]:
    start = run.kernel.problem.start._asdict()
    return {"start": start, "states": _by_name(run.states), "draws": run.draws}


def from_record(table: Table, settings: Settings, groups: dict[str, Arrays], version: int) -> Run:
    kernel = SweepKernel(*make_problem(settings, table, False, Start(**groups["start"])))  # type: ignore[arg-type]
    with x64():
        layout = jax.eval_shape(
            lambda key, problem: initial_state(key, kernel.spec, problem, 0),
            groups["states"]["rng_key"][0],
            kernel.problem,
        )
    leaves = [
        groups["states"][name][(slice(None), *map(slice, a.shape))]
        for name, a in _by_name(layout).items()
    ]
    states = jax.tree.unflatten(jax.tree.structure(layout), leaves)
    return Run(table, settings, kernel, states, (groups["draws"],) if groups["draws"] else ())


def _by_name(states: ChainState) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(states)
    }
