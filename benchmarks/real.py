"""Public tables as problems. They are read from the data folder."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import vrnngp
from benchmarks import tables
from benchmarks.problems import Problem

_IMPUTE = {"missing": "impute"}
# The file, its target, the columns that are no predictors, and the settings a user would give.
TABLES: dict[str, tuple[str, str, list[str], dict[str, Any]]] = {
    "airfoil": ("airfoil.dat", "TARGET", [], {}),
    "airquality": ("airquality_uci.csv", "CO(GT)", [], _IMPUTE),
    "ames": ("ames.csv", "price", ["Order", "PID"], _IMPUTE),
    "autompg": ("autompg.csv", "mpg", ["name"], _IMPUTE),
    "biochemists": ("biochemists.csv", "art", [], {"outcome": "count"}),
    "bodyfat": ("bodyfat.csv", "Bodyfat", ["Id"], {}),
    "ccpp": ("ccpp.csv", "PE", [], {}),
    "concrete": ("concrete.csv", "strength", [], {}),
    "dietox": ("dietox.csv", "Weight", [], _IMPUTE | {"groups": "Pig", "time": "week"}),
    "energy": ("energy.csv", "heating_load", [], {}),
    "eyedata": ("eyedata.csv", "y", [], {}),
    "nhanes": ("nhanes_pollutants.csv", "TELOMEAN", ["SEQN"], _IMPUTE),
    "niehs2": ("niehs2.csv", "y", ["Obs"], {"adjust_for": ["z1", "z2", "z3"]}),
    "pima": ("pima.csv", "type", [], {"outcome": "binary"}),
}


@cache
def load(name: str) -> Problem:
    """The rows that have a target."""
    file, target, dropped, settings = TABLES[name]
    sentinels = [-200] if name == "airquality" else []
    table = vrnngp.read_table(tables.data_file(file), na_values=sentinels)
    table = table.drop(columns=dropped).dropna(subset=target).reset_index(drop=True)
    if name == "dietox":  # pigs grow, so time is a candidate as well as the noise's clock
        table["week"] = table["Time"]
    y = table.pop(target)
    return tables.whole(table, (y == "Yes").astype(int) if name == "pima" else y, settings=settings)


def with_decoys(name: str, copies: int, seed: int, rows: int = 300) -> Problem:
    """Some of a table's rows, beside copies of their columns whose rows are shuffled."""
    problem, rng = load(name), np.random.default_rng(seed)
    chosen = np.sort(rng.permutation(len(problem.y))[:rows])
    X, y = problem.X.iloc[chosen], problem.y.iloc[chosen]
    shuffled = [X.iloc[rng.permutation(len(X))].set_axis(X.index) for _ in range(copies)]
    decoys = pd.concat([copy.add_prefix(f"decoy{k}_") for k, copy in enumerate(shuffled)], axis=1)
    X = pd.concat([X, decoys], axis=1)
    return replace(problem, X=X, y=y, X_test=X[:0], y_test=y[:0], inert=list(decoys))
