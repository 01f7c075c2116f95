"""Targets as they are recorded: a simulated family with a case for each kind.

    python -m benchmarks.targets --results FOLDER [--seeds 10] [--only capped ratings ...]

Each fit is appended to FOLDER/targets.jsonl, and one that is there already is not run again.
Seeds count from 1000. Those below served while the methods were developed.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import vrnngp
from benchmarks import records
from benchmarks.records import Record
from vrnngp._plan.problem import prepare

FIRST_SEED = 1000
ROWS, NEW_ROWS, COLUMNS, NOISE = 200, 1000, 20, 0.4
_TOTAL = ROWS + NEW_ROWS
_TIED = 4  # the inert column that follow-up and exposure are tied to
_SHAPES: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda x: np.sin(1.5 * x),
    lambda x: np.abs(x),
    lambda x: np.tanh(2 * x),
    lambda x: np.logaddexp(0, 3 * x),
]


class Latent(NamedTuple):
    """The drivers are the first four columns, and have equal parts in a signal of variance 1."""

    X: np.ndarray
    parts: np.ndarray
    rng: np.random.Generator

    @property
    def signal(self) -> np.ndarray:
        return self.parts.sum(1)

    def noisy(self) -> np.ndarray:
        return self.signal + NOISE * self.rng.normal(size=_TOTAL)


class Case(NamedTuple):
    recorded: Any  # what the fit is given
    true: np.ndarray | None  # what intervals should cover, where there are any
    scale: tuple[float, float] = (-np.inf, np.inf)
    settings: dict[str, Any] = {}  # noqa: RUF012
    columns: dict[str, np.ndarray] = {}  # noqa: RUF012


def latent(seed: int) -> Latent:
    rng = np.random.default_rng(seed)
    X = 0.2**0.5 * rng.normal(size=(_TOTAL, 1)) + 0.8**0.5 * rng.normal(size=(_TOTAL, COLUMNS))
    parts = np.column_stack([shape(X[:, j]) for j, shape in enumerate(_SHAPES)])
    parts = (parts - parts.mean(0)) / parts.std(0)
    return Latent(X, parts / parts.sum(1).std(), rng)


def plain(made: Latent) -> Case:
    y = 50 + 10 * made.noisy()
    return Case(y, y)


def capped(made: Latent) -> Case:
    z = made.noisy()
    y = np.minimum(100 + 10 * (z - np.quantile(z, 0.6)), 100)
    return Case(y, y, (-np.inf, 100))


def below_limit(made: Latent) -> Case:
    """Two laboratories, whose limits hide 30% and 50%."""
    y = np.exp(0.8 * made.noisy())
    limits = made.rng.choice(np.quantile(y, [0.3, 0.5]), _TOTAL)
    cells = [f"<{limit}" if v < limit else v for v, limit in zip(y, limits, strict=True)]
    return Case(np.array(cells, object), y, (0, np.inf))


def lifetimes(made: Latent) -> Case:
    """Weibull, of which 40% outlast their follow-up."""
    life = made.signal - NOISE * (made.rng.gumbel(size=_TOTAL) - np.euler_gamma) * 6**0.5 / np.pi
    watched = 0.8 * made.X[:, _TIED] + 0.3 * made.rng.normal(size=_TOTAL)
    watched += np.quantile(life - watched, 0.6)
    recorded, ended = np.exp(np.minimum(life, watched)), life <= watched
    return Case(recorded, np.exp(life), (0, np.inf), {"event": "event"}, {"event": ended})


def proportions(made: Latent) -> Case:
    y = made.rng.binomial(20, expit(2.5 * made.noisy())) / 20
    return Case(y, y, (0, 1))


def ratings(made: Latent) -> Case:
    z = made.noisy()
    y = 1 + np.searchsorted(np.quantile(z, [0.1, 0.3, 0.6, 0.85]), z)
    return Case(y, y, (1, 5), {"outcome": "ordinal"})


def exposure(made: Latent) -> Case:
    years = np.exp(0.8 * made.X[:, _TIED] + 0.5 * made.rng.normal(size=_TOTAL))
    y = made.rng.poisson(4 * years * np.exp(0.7 * made.signal))
    return Case(y, y, (0, np.inf), {"exposure": "years"}, {"years": years})


def crossed(made: Latent) -> Case:
    labels = {"tool": made.rng.integers(8, size=_TOTAL), "day": made.rng.integers(20, size=_TOTAL)}
    y = made.noisy() + sum(0.6 * made.rng.normal(size=20)[codes] for codes in labels.values())
    return Case(y, y, settings={"groups": list(labels)}, columns=labels)


def mostly_zeros(made: Latent) -> Case:
    z = made.noisy()
    y = 10 * np.maximum(z - np.quantile(z, 0.85), 0)
    return Case(y, y, (0, np.inf))


def two_part(made: Latent) -> Case:
    """Two columns decide whether, and the other two how much."""
    whether, amount = (
        made.parts[:, pair].sum(1) + NOISE * made.rng.normal(size=_TOTAL)
        for pair in ([0, 1], [2, 3])
    )
    y = (whether > 0) * np.exp(amount)
    return Case(y, y, (0, np.inf), {"outcome": "two_part"})


def classes(made: Latent) -> Case:
    """The greatest of three utilities, of which two have two drivers each."""
    utilities = np.column_stack(
        [made.parts[:, :2].sum(1), made.parts[:, 2:].sum(1), 0 * made.signal]
    )
    utilities += NOISE / 2**0.5 * made.rng.normal(size=utilities.shape)
    return Case(np.array(["a", "b", "c"])[utilities.argmax(1)], None)


KINDS = {
    kind.__name__: kind
    for kind in (
        *(plain, capped, below_limit, lifetimes, proportions, ratings, exposure, crossed),
        *(mostly_zeros, two_part, classes),
    )
}


def simulated(kind: str, seed: int, **effort: Any) -> Record:
    made = latent(seed)
    case, names = KINDS[kind](made), [f"x{j + 1}" for j in range(COLUMNS)]
    table = pd.DataFrame(made.X, columns=names).assign(**case.columns)
    began = time.process_time()
    fit = vrnngp.fit(
        table[:ROWS], case.recorded[:ROWS], seed=seed, progress=False, **case.settings, **effort
    )
    found = len(set(fit.selected) & set(names[:4]))
    record = {"cpu": time.process_time() - began, "draws": fit.num_draws, "found": found / 4}
    record |= {"inert": len(fit.selected) - found, "converged": fit.converged}
    record["failed_checks"] = int((~fit.checks()["passed"]).sum())
    if case.true is not None:
        new, true, (low, high) = table[ROWS:], case.true[ROWS:], case.scale
        predicted = fit._prediction_table(new, 0.9)[["mean", "lower", "upper"]].to_numpy()
        mean, lower, upper = predicted.T
        record["coverage"] = np.mean((lower <= true) & (true <= upper))
        record["r2"] = 1 - np.mean((true - mean) ** 2) / true.var()
        record["off_scale"] = int((~((low <= predicted) & (predicted <= high))).sum())
    return record


def false_bounds(kind: str, seed: int, **_: Any) -> Record:
    """On 40 tables, of four shapes and four sizes. The rounded have steps of 0.1 to 1 sd."""
    inferred = 0
    for i in range(40):
        made = latent(40 * seed + i)
        z, n = made.noisy(), (50, 100, 200, 1000)[i // 4 % 4]
        even = (z.argsort().argsort() + 0.5) / _TOTAL
        y = (z, np.exp(0.4 * z), even, ndtri(even) + made.rng.standard_t(3, _TOTAL))[i % 4]
        y = 100 + y / y.std() / (0.1, 0.2, 0.3, 0.5, 1)[i % 5]
        y = y.round() if kind == "rounded" else y
        inferred += prepare(made.X[:n], y[:n], {}).settings.target_bounds is not None
    return {"inferred": inferred}


def summary(found: list[Record]) -> str:
    frame = pd.DataFrame(found)
    rules = {"found": "mean", "inert": "mean", "converged": "sum", "coverage": "mean"}
    rules |= {"r2": "median", "off_scale": "sum", "failed_checks": "sum", "cpu": "median"}
    rules |= {"inferred": "sum"}
    tables = []
    for _, part in frame.groupby("method", sort=False):
        own = {name: rule for name, rule in rules.items() if name in part and part[name].count()}
        table = part.groupby("kind", sort=False).agg({"seed": "count"} | own)
        tables.append(
            table.rename(columns={"seed": "runs"}).to_string(float_format="{:.4g}".format)
        )
    return "\n\n".join(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--only", nargs="+", choices=[*KINDS, "clean", "rounded"])
    parser.add_argument("--max-samples", type=int, help="a cap on the draws, to save time")
    options = parser.parse_args()
    effort = {"max_samples": options.max_samples} if options.max_samples else {}
    seeds, log = (
        range(options.first_seed, options.first_seed + options.seeds),
        options.results / "targets.jsonl",
    )
    jobs: list[tuple[Callable, str, int]] = [
        (false_bounds, k, seeds[0]) for k in ("clean", "rounded")
    ]
    jobs += [(simulated, kind, seed) for seed in seeds for kind in KINDS]
    warnings.simplefilter("ignore")
    for measure, kind, seed in jobs:
        record = {"kind": kind, "method": measure.__name__, "seed": seed}
        if kind in (options.only or [kind]) and records.key(record) not in records.read(log):
            records.append(log, record | effort | measure(kind, seed, **effort))
    print(summary(list(records.read(log).values())))


if __name__ == "__main__":
    main()
