"""Known drivers among real columns, with their skew and their correlations."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.data import corpus, tables
from benchmarks.problems import Problem

NOISE = 0.5  # of the signal's standard deviation
FEWEST_VALUES, FEWEST_COLUMNS, MOST_COLUMNS = 20, 16, 50
TABLES = ("chem_proc_yield", "Hitters", "College", "ischemic_stroke", "brca")  # see `qualifies`
# One for each driver, of a standardised column that is clipped at 3.
CURVES: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda x: np.sin(2 * x),
    lambda x: np.cos(1.5 * x),
    lambda x: np.exp(-(x**2)),
    lambda x: np.tanh(2 * x),
    lambda x: np.abs(x - 0.3),
    lambda x: np.maximum(x, 0),
    lambda x: (x + 0.3) ** 2,
    lambda x: np.exp(-x / 2),
]


def measured_columns(name: str) -> pd.DataFrame:
    """The predictors that are numbers, have no gaps and take many values."""
    X = corpus.load(name)[0].select_dtypes("number").dropna(axis=1)
    return X.loc[:, X.nunique() >= FEWEST_VALUES].astype(float)


def qualifies(name: str) -> bool:
    return FEWEST_COLUMNS <= measured_columns(name).shape[1] <= MOST_COLUMNS


def plant(X: pd.DataFrame, seed: int) -> Problem:
    """The target is a sum of curves of equal variance in columns drawn by lot, and noise."""
    rng = np.random.default_rng(seed)
    X = X.iloc[rng.permutation(len(X))[: corpus.MOST_ROWS]].reset_index(drop=True)
    drivers = list(X.columns[rng.permutation(X.shape[1])[: len(CURVES)]])
    standard = ((X - X.mean()) / X.std()).clip(-3, 3)
    parts = [curve(standard[name].to_numpy()) for curve, name in zip(CURVES, drivers, strict=True)]
    signal = sum(part / part.std() for part in parts)
    y = pd.Series(rng.normal(signal, NOISE * np.std(signal)), name="y")
    return tables.whole(X, y, truth=drivers)


def make(name: str, seed: int) -> Problem:
    return plant(measured_columns(name), seed)
