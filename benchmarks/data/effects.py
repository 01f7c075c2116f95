"""Simulated tables on which to see whether the printed answer is true."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import vrnngp
from benchmarks.data import tables
from benchmarks.problems import DRIVERS, Problem, named
from benchmarks.records import Record

ROWS, COLUMNS = 120, 8
# Of a standard normal column, with the words that would be true of each and of its negative.
CURVES: list[tuple[Callable[[np.ndarray], np.ndarray], str, str]] = [
    (lambda x: x, "rising", "falling"),
    (lambda x: 1.4 * np.tanh(1.5 * x), "rising", "falling"),
    (lambda x: 1.5 * np.exp(x / 2), "rising", "falling"),
    (lambda x: 0.7 * (x - 0.3) ** 2, "valley", "peak"),
    (lambda x: 1.4 * np.sin(2.2 * x), "wavy", "wavy"),
]


def make(seed: int) -> Problem:
    """Four drivers of unequal strength among correlated columns, and an adjuster that only adds."""
    rng = np.random.default_rng(seed)
    values = 0.55 * rng.standard_normal((ROWS, 1)) + 0.835 * rng.standard_normal((ROWS, COLUMNS))
    X = named(values)
    X["z"] = 0.5 * X["x1"] + rng.standard_normal(ROWS)
    curves = [CURVES[i] for i in rng.integers(len(CURVES), size=len(DRIVERS))]
    sizes = rng.uniform(0.25, 1, len(curves)) * rng.choice([-1, 1], len(curves))
    product = 0.5 * (seed % 2)

    def mean(X: pd.DataFrame) -> np.ndarray:
        parts = [size * curves[j][0](X.iloc[:, j]) for j, size in enumerate(sizes)]
        return (sum(parts) + product * X["x1"] * X["x2"] + 0.5 * X["z"]).to_numpy()

    y = mean(X) + rng.uniform(0.2, 0.8) * rng.standard_normal(ROWS)
    shapes = [curve[1 if size > 0 else 2] for curve, size in zip(curves, sizes, strict=True)]
    known = {"mean": mean, "shapes": shapes, "pair": ("x1", "x2") if product else None}
    y = pd.Series(y, name="y")
    return tables.whole(X, y, truth=DRIVERS, settings={"adjust_for": "z"}, **known)


def truthfulness(fit: "vrnngp.Fit", problem: Problem) -> Record:
    """Counts. An effect is the mean change from a column's lower quartile to its upper."""
    X, summary, effects = problem.X, fit.summary(), []
    for name in summary.index:
        low, high = (problem.mean(X.assign(**{name: q})) for q in X[name].quantile([0.25, 0.75]))
        effects.append((high - low).mean())
    true, lower, upper = np.array(effects), summary["effect_lower"], summary["effect_upper"]
    covered, signed = (lower <= true) & (true <= upper), (lower > 0) | (upper < 0)
    said = summary["shape"][DRIVERS].str.split(",").str[0]
    pairs = fit.interactions().query("probability > 0.5")
    claimed = [set(pair) for pair in zip(pairs["first"], pairs["second"], strict=True)]
    found = set(problem.pair or ()) in claimed
    tallies = {
        "drivers_covered": covered[DRIVERS],
        "inert_covered": covered.drop(DRIVERS),
        "signs": (np.sign(true) == np.sign(lower))[signed],
        "shapes": (said == problem.shapes)[~said.isin(["unclear", "none"])],
        "pairs": [found] * bool(problem.pair),
        "false_pairs": [len(claimed) > found],
        "alarms": ~fit.checks().loc[["adjusters", "formula"], "passed"],
    }
    return {"effects": {name: [sum(flags), len(flags)] for name, flags in tallies.items()}}
