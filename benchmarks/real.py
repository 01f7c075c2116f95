"""Public tables as problems. They are read from the data folder."""

from functools import cache
from typing import Any

import vrnngp
from benchmarks import tables
from benchmarks.problems import Problem

_IMPUTE = {"missing": "impute"}
# The file, its target, the columns that are no predictors, and the settings a user would give.
TABLES: dict[str, tuple[str, str, list[str], dict[str, Any]]] = {
    "ames": ("ames.csv", "price", ["Order", "PID"], _IMPUTE),
    "biochemists": ("biochemists.csv", "art", [], {"outcome": "count"}),
    "concrete": ("concrete.csv", "strength", [], {}),
    "nhanes": ("nhanes_pollutants.csv", "TELOMEAN", ["SEQN"], _IMPUTE),
    "niehs2": ("niehs2.csv", "y", ["Obs"], {"adjust_for": ["z1", "z2", "z3"]}),
    "pima": ("pima.csv", "type", [], {"outcome": "binary"}),
}


@cache
def load(name: str) -> Problem:
    """The rows that have a target."""
    file, target, dropped, settings = TABLES[name]
    table = vrnngp.read_table(tables.data_file(file))
    table = table.drop(columns=dropped).dropna(subset=target).reset_index(drop=True)
    y = table.pop(target)
    return tables.whole(table, (y == "Yes").astype(int) if name == "pima" else y, settings=settings)
