"""A study's problems, from the [data] section of its config."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems import Problem
from vrnngp import datasets

DATA_VARIABLE = "VRNNGP_DATA"  # the folder of the public tables


class MissingTableError(Exception):
    """A table is not at hand, so its problems are skipped."""


def find_table(data: dict[str, Any], given: str | None = None) -> Path | None:
    """The study's file: the one given, or else the one in the data folder."""
    if given:
        return Path(given)
    folder = os.environ.get(DATA_VARIABLE)
    path = Path(folder) / data["file"] if folder and "file" in data else None
    return path if path and path.exists() else None


def data_file(name: str) -> Path:
    if (path := find_table({"file": name})) is None:
        raise MissingTableError(f"set {DATA_VARIABLE} to a folder that holds {name}")
    return path


def source(data: dict[str, Any], path: Path | None) -> str:
    """Where the rows come from, in words."""
    if path is None and "fallback" in data:
        return "the 252-row table of the faraway package"
    if path is None and "generator" in data:
        return "simulated"
    path = path or data_file(data["file"])
    return f"{path.name}, {len(pd.read_csv(path))} rows"


def load(data: dict[str, Any], path: Path | None, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """The whole table, without its repeated rows, which would leak into the test rows."""
    if path is None and "fallback" in data:
        from faraway.datasets import fat

        table = fat.load()
        # Density gives body fat by a formula, and fat-free weight is computed from it.
        return table.drop(columns=["brozek", "siri", "density", "free", "adipos"]), table["siri"]
    if path is None and "generator" in data:
        X, y = getattr(datasets, data["generator"])(**data.get("arguments", {}), seed=seed)
        if "correlation" in data:
            # The last five columns become noisy copies of the first five, at this correlation.
            r, first, last = data["correlation"], X.columns[:5], X.columns[-5:]
            X[last] = r * X[first].to_numpy() + np.sqrt(1 - r**2) * X[last]
        return X, y
    table = pd.read_csv(path or data_file(data["file"]))
    table = table.drop(columns=data.get("drop", [])).drop_duplicates()
    return table.drop(columns=data["target"]), table[data["target"]]


def whole(X: pd.DataFrame, y: pd.Series, **known: Any) -> Problem:
    """The problem that holds nothing out."""
    known = {"truth": X.attrs.get("active"), "scale": float(y.std())} | known
    return Problem(X, y, X[:0], y[:0], **known)


def splits(data: dict[str, Any], path: Path | None, seed: int) -> Iterator[Problem]:
    """A fresh test table, the folds of a cross-validation, or one held-out share."""
    problem = whole(*load(data, path, seed), pair=tuple(data.get("pair", ())) or None)
    if "test_rows" in data:
        arguments = data.get("arguments", {}) | {"n": data["test_rows"]}
        X_test, y_test = load(data | {"arguments": arguments}, None, 10_000 + seed)
        yield replace(problem, X_test=X_test, y_test=y_test)
    else:
        yield from divide(problem, seed, data.get("folds"), data.get("test_share", 0))


def divide(
    problem: Problem, seed: int, folds: int | None = None, share: float = 0
) -> Iterator[Problem]:
    """Hold out each fold in turn, or else one share of the rows. A group is never split."""
    X, y, groups = problem.X, problem.y, problem.settings.get("groups")
    units = pd.factorize(X[groups])[0] if groups else np.arange(len(y))
    order = np.random.default_rng(seed).permutation(units.max() + 1)
    parts = np.array_split(order, folds) if folds else [order[: round(len(order) * share)]]
    for part in parts:
        test = np.isin(units, part)
        yield replace(problem, X=X[~test], y=y[~test], X_test=X[test], y_test=y[test])
