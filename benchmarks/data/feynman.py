"""Ye and Li's selection problems (arXiv 2509.07121), from the equations in feynman.csv."""

import re

import numpy as np
import pandas as pd

from benchmarks.data import tables
from benchmarks.problems import TEST_ROWS, Problem, held_out, named

ROWS, INERT_PER_INPUT = 500, 50
NUM_DEVELOP, NUM_REPORT = 12, 24
_FUNCTIONS = ("exp", "sqrt", "sin", "cos", "tanh", "arcsin", "pi")


def equations(develop: bool = False) -> pd.DataFrame:
    """One fixed shuffle gives the equations to develop on, and then those to report."""
    table = pd.read_csv(tables.data_file("feynman.csv"), dtype=str)
    shuffled = table.iloc[np.random.default_rng(0).permutation(len(table))]
    return shuffled[:NUM_DEVELOP] if develop else shuffled[NUM_DEVELOP:][:NUM_REPORT]


def make(equation: pd.Series, ratio: float, seed: int) -> Problem:
    """``ratio`` is the signal's variance over the noise's. The drivers come first."""
    names, lows, highs = zip(*(part.split(":") for part in equation["inputs"].split()), strict=True)
    rng, copies = np.random.default_rng(seed), 1 + INERT_PER_INPUT
    low, high = (np.tile(np.array(ends, float), copies) for ends in (lows, highs))
    X = named(rng.uniform(low, high, (ROWS + TEST_ROWS, len(low))))
    signal = _evaluate(equation["formula"], dict(zip(names, X.to_numpy().T, strict=False)))
    y = signal + rng.normal(0, signal[:ROWS].std() / np.sqrt(ratio), len(signal))
    return held_out(X, y, ROWS, truth=list(X.columns[: len(names)]))


def _evaluate(formula: str, inputs: dict[str, np.ndarray]) -> np.ndarray:
    known = {name: getattr(np, name) for name in _FUNCTIONS} | {"ln": np.log} | inputs
    if set(re.findall(r"[^\W\d]\w*|[^\w\s.+*/()-]", formula)) - set(known):
        raise ValueError(f"{formula!r} is not arithmetic on its inputs.")
    return eval(formula, {"__builtins__": {}}, known)
