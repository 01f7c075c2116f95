"""The train/test splits of a study."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp import datasets

DATA_VARIABLE = "VRNNGP_DATA"  # the folder of the public tables


class MissingTableError(Exception):
    """A study's table is not at hand, so the study is skipped."""


class Split(NamedTuple):
    """Errors are divided by ``scale``, the target's standard deviation."""

    fold: int
    X: pd.DataFrame
    y: pd.Series
    X_test: pd.DataFrame
    y_test: pd.Series
    scale: float


def data_file(name: str) -> Path:
    if (path := find_table({"file": name})) is None:
        raise MissingTableError(f"set {DATA_VARIABLE} to a folder that holds {name}")
    return path


def find_table(data: dict[str, Any], given: str | None = None) -> Path | None:
    """The study's file: the one given, or else the one in the data folder."""
    if given:
        return Path(given)
    folder = os.environ.get(DATA_VARIABLE)
    path = Path(folder) / data["file"] if folder and "file" in data else None
    return path if path and path.exists() else None


def source(data: dict[str, Any], path: Path | None) -> str:
    """Where the rows come from, in words."""
    if path is not None:
        return f"{path.name}, {len(pd.read_csv(path))} rows"
    if "fallback" in data:
        return "the 252-row table of the faraway package"
    if "generator" in data:
        return "simulated"
    raise MissingTableError(f"set {DATA_VARIABLE} to a folder that holds {data['file']}")


def load(data: dict[str, Any], path: Path | None, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """The whole table, without its repeated rows, which would leak into the test rows."""
    if path is not None:
        table = pd.read_csv(path).drop(columns=data.get("drop", [])).drop_duplicates()
        return table.drop(columns=data["target"]), table[data["target"]]
    if "fallback" in data:
        from faraway.datasets import fat

        table = fat.load()
        # Density gives body fat by a formula, and fat-free weight is computed from it.
        return table.drop(columns=["brozek", "siri", "density", "free", "adipos"]), table["siri"]
    X, y = getattr(datasets, data["generator"])(**data.get("arguments", {}), seed=seed)
    if "correlation" in data:
        # The last five columns become noisy copies of the first five, at this correlation.
        r, first, last = data["correlation"], X.columns[:5], X.columns[-5:]
        X[last] = r * X[first].to_numpy() + np.sqrt(1 - r**2) * X[last]
    return X, y


def splits(data: dict[str, Any], path: Path | None, seed: int) -> Iterator[Split]:
    """A fresh test table, the folds of a cross-validation, or one held-out share."""
    X, y = load(data, path, seed)
    scale = float(y.std())
    if "test_rows" in data:
        arguments = data.get("arguments", {}) | {"n": data["test_rows"]}
        yield Split(0, X, y, *load(data | {"arguments": arguments}, None, 10_000 + seed), scale)
        return
    order = np.random.default_rng(seed).permutation(len(y))
    held_out = [order[: round(len(y) * data.get("test_share", 0))]]
    for fold, test in enumerate(
        np.array_split(order, data["folds"]) if "folds" in data else held_out
    ):
        train = np.setdiff1d(order, test)
        yield Split(fold, X.iloc[train], y.iloc[train], X.iloc[test], y.iloc[test], scale)
