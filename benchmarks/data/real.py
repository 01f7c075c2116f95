"""Public tables as problems. They are read from the data folder."""

from functools import cache
from typing import Any

import vrnngp
from benchmarks.data import tables
from benchmarks.problems import Problem

# The file, its target, the columns that are no predictors, and the settings a user would give.
TABLES: dict[str, tuple[str, str, list[str], dict[str, Any]]] = {
    "ames": ("ames.csv", "price", ["Order", "PID"], {}),
    "biochemists": ("biochemists.csv", "art", [], {"outcome": "count"}),
    "concrete": ("concrete.csv", "strength", [], {}),
    "energy": ("energy.csv", "heating_load", [], {}),
    "nhanes": ("nhanes_pollutants.csv", "TELOMEAN", ["SEQN"], {}),
    "niehs2": ("niehs2.csv", "y", ["Obs"], {"adjust_for": ["z1", "z2", "z3"]}),
    "pima": ("pima.csv", "type", [], {"outcome": "binary"}),
}
# The workshop's published answer, in which x1 is too faint to count as missed.
_KNOWN = {"niehs2": {"truth": ["x1", "x4", "x6", "x11", "x12", "x14"], "unclear": ["x1"]}}


@cache
def load(name: str) -> Problem:
    """The rows that have a target."""
    file, target, dropped, settings = TABLES[name]
    table = vrnngp.read_table(tables.data_file(file))
    table = table.drop(columns=dropped).dropna(subset=target).reset_index(drop=True)
    y = table.pop(target)
    y = (y == "Yes").astype(int) if name == "pima" else y
    return tables.whole(table, y, settings=settings, **_KNOWN.get(name, {}))
