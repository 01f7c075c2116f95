"""Whether the printed answer is true, and how long it and the report take.

    python -m benchmarks.effects [--tables 40] [--results results]

A run resumes from its log, and ends by printing the figures.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import vrnngp
from benchmarks import records
from benchmarks.records import Record
from benchmarks.suites import FIRST_SEED
from vrnngp._results.effects import clear_pairs

ROWS, LONG_ROWS, COLUMNS, DRIVERS = 120, 500, 8, 4
# Of a standard normal column, with the words that would be true of each and of its negative.
CURVES: list[tuple[Callable[[np.ndarray], np.ndarray], str, str]] = [
    (lambda x: x, "rising", "falling"),
    (lambda x: 1.4 * np.tanh(1.5 * x), "rising", "falling"),
    (lambda x: 1.5 * np.exp(x / 2), "rising", "falling"),
    (lambda x: 0.7 * (x - 0.3) ** 2, "valley", "peak"),
    (lambda x: 1.4 * np.sin(2.2 * x), "wavy", "wavy"),
]


class Simulated(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    mean: Callable[[pd.DataFrame], np.ndarray]
    shapes: list[str]
    interacts: bool  # whether x1 and x2 do


def simulate(seed: int, rows: int = ROWS) -> Simulated:
    """Four drivers of unequal strength among correlated columns, and an adjuster that only adds."""
    rng = np.random.default_rng(seed)
    values = 0.55 * rng.standard_normal((rows, 1)) + 0.835 * rng.standard_normal((rows, COLUMNS))
    X = pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(COLUMNS)])
    X["z"] = 0.5 * X["x1"] + rng.standard_normal(rows)
    curves = [CURVES[i] for i in rng.integers(len(CURVES), size=DRIVERS)]
    sizes = rng.uniform(0.25, 1, DRIVERS) * rng.choice([-1, 1], DRIVERS)
    product = 0.5 * (seed % 2)

    def mean(X: pd.DataFrame) -> np.ndarray:
        parts = [size * curves[j][0](X.iloc[:, j]) for j, size in enumerate(sizes)]
        return (sum(parts) + product * X["x1"] * X["x2"] + 0.5 * X["z"]).to_numpy()

    y = mean(X) + rng.uniform(0.2, 0.8) * rng.standard_normal(rows)
    shapes = [curve[1 if size > 0 else 2] for curve, size in zip(curves, sizes, strict=True)]
    return Simulated(X, y, mean, shapes, bool(product))


def truthfulness(seed: int) -> Record:
    X, y, mean, shapes, interacts = simulate(seed)
    fit = vrnngp.fit(X, y, adjust_for="z", seed=seed, progress=False)
    summary, truth = fit.summary(), []
    for name in summary.index:
        low, high = (mean(X.assign(**{name: value})) for value in X[name].quantile([0.25, 0.75]))
        truth.append((high - low).mean())
    pairs = clear_pairs(fit._findings, fit.interactions())
    claimed = set(zip(pairs["first"], pairs["second"], strict=True))
    true = {("x1", "x2")} if interacts else set()
    return {
        "truth": truth,
        "lower": summary["effect_lower"].tolist(),
        "upper": summary["effect_upper"].tolist(),
        "shapes": [shapes, summary["shape"].str.split(",").str[0].tolist()[:DRIVERS]],
        "pairs": [len(true), len(claimed & true), len(claimed - true)],
        "alarms": int((~fit.checks().loc[["adjusters", "formula"], "passed"]).sum()),
        "converged": fit.converged,
    }


def waiting(seed: int) -> Record:
    """Processor seconds straight after the fit. The report starts from nothing that was printed."""
    X, y, *_ = simulate(seed, LONG_ROWS)
    fit, record = vrnngp.fit(X, y, adjust_for="z", seed=seed, progress=False), {}
    with tempfile.TemporaryDirectory() as folder:
        tasks = {"printing": repr, "report": lambda fit: fit.report(os.path.join(folder, "r.html"))}
        for name, task in tasks.items():
            fresh = vrnngp.Fit(fit._run)
            fresh.checks()  # as `fit` does
            began = time.process_time()
            task(fresh)
            record[name] = time.process_time() - began
    return record


def figures(tables: list[Record], times: list[Record]) -> list[str]:
    truth, lower, upper = (np.array([r[k] for r in tables]) for k in ("truth", "lower", "upper"))
    covered, signed = (lower <= truth) & (truth <= upper), (lower > 0) | (upper < 0)
    right = np.sign(truth) == np.sign(lower)
    true, said = np.hstack([r["shapes"] for r in tables])
    told = ~np.isin(said, ["unclear", "none"])
    pairs, found, false = np.sum([r["pairs"] for r in tables], axis=0)
    additive = len(tables) * len(list(combinations(range(DRIVERS), 2))) - pairs
    lines = [
        f"{len(tables)} tables of {ROWS} rows, of which {sum(r['converged'] for r in tables)} "
        "converged.",
        f"90% intervals cover {covered[:, :DRIVERS].mean():.1%} of the drivers' effects, and "
        f"{covered[:, DRIVERS:].mean():.1%} of the inert columns'.",
        f"The sign is right in {right[signed].sum()} of the {signed.sum()} that exclude 0.",
        f"A shape is named for {told.sum()} of {told.size} drivers, rightly for "
        f"{(true == said).sum()}.",
        f"The report names {found} of {pairs} true pairs, and {false} others, where {additive} "
        "pairs of drivers only add.",
        f"False alarms of the checks adjusters and formula: {sum(r['alarms'] for r in tables)}.",
    ]
    for task in ("printing", "report") if times else ():
        seconds = ", ".join(f"{r[task]:.1f}" for r in times)
        lines.append(f"{LONG_ROWS} rows, {task}: {seconds} s of processor time.")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=40)
    parser.add_argument("--timed", type=int, default=2, help="tables of 500 rows")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--results", type=Path, default=Path("results"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    log, found = options.results / "effects.jsonl", []
    for job, count in ((truthfulness, options.tables), (waiting, options.timed)):
        found.append([])
        for seed in range(options.first_seed, options.first_seed + count):
            record: Record = {"kind": job.__name__, "method": "default", "seed": seed}
            if records.key(record) not in records.read(log):
                records.append(log, record | job(seed))
            found[-1].append(records.read(log)[records.key(record)])
    print("\n".join(figures(*found)))


if __name__ == "__main__":
    main()
