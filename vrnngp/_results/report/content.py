"""What the report says, gathered from a fit as plain values."""

import platform
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._results import effects, tables
from vrnngp._results.display import model_lines
from vrnngp._results.explain.functions import summarize
from vrnngp._results.findings import Findings
from vrnngp._run.run import Run
from vrnngp._support.version import __version__

LEVEL = 0.9
MOST_CURVES = 8
_GRID, _MOST_LEVELS, _MOST_POINTS = 40, 12, 300
_LIBRARIES = "jax", "numpyro", "numpy", "scipy", "pandas"


class Driver(NamedTuple):
    """A selected column, or similar columns of which one is a driver, the likeliest first."""

    names: tuple[Name, ...]
    probability: float
    share: np.ndarray  # mean, lower and upper


class Curve(NamedTuple):
    """A driver's average effect, and some fitted rows. All are in the user's units."""

    names: tuple[Name, ...]
    variable: Variable  # the first of them, which is on the axis
    grid: np.ndarray  # numbers or levels
    response: np.ndarray  # mean, lower and upper, shape (3, grid)
    x: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class Content:
    target: str
    response: str  # what the curves show
    num_rows: int
    columns: pd.DataFrame  # probability, mcse, and the importance's mean, lower and upper
    drivers: list[Driver]
    curves: list[Curve]
    pairs: pd.DataFrame
    converged: bool
    verdict: str
    checks: pd.DataFrame
    notes: list[str]
    outliers: pd.DataFrame | None  # value and probability; None if the model has no outliers
    model: list[str]  # what it holds besides the drivers' effects
    settings: dict[str, Any]
    versions: dict[str, str]


def content_of(findings: Findings) -> Content:
    run, table, drivers = findings.run, findings.table, _drivers(findings)
    target, classes = str(table.encoding.target.name), table.encoding.classes
    columns = [tables.inclusion_probabilities(run), tables.inclusion_errors(run)]
    return Content(
        target=target,
        response=target if classes is None else f"the probability that {target} is {classes[1]}",
        num_rows=len(table.y),
        columns=pd.concat([*columns, effects.importance(findings, LEVEL)], axis=1),
        drivers=drivers,
        curves=[_curve(findings, driver.names) for driver in drivers[:MOST_CURVES]],
        pairs=effects.interactions(findings, LEVEL),
        converged=run.verdict.converged,
        verdict=str(run.verdict),
        checks=findings.check_table(),
        notes=findings.notes(),
        outliers=_outliers(run),
        model=model_lines(run),
        settings=asdict(run.settings) | {"draws in each chain": run.num_draws},
        versions={"vrnngp": __version__, "Python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
    )


def _drivers(findings: Findings) -> list[Driver]:
    """The largest first. A set's share is the sum of its members', draw by draw."""
    encoding, found = findings.encoding, list(findings.shared_evidence)
    probabilities = dict(tables.inclusion_probabilities(findings.run).items())
    grouped = {name for names, _ in found for name in names}
    found += [((name,), p) for name, p in probabilities.items() if p > 0.5 and name not in grouped]
    numbers = {encoding.names[j]: number for number, j in enumerate(encoding.candidates)}
    drivers = []
    for names, probability in found:
        share = findings.functions.shares[0][:, [numbers[n] for n in names]].sum(1).clip(0, 1)
        ranked = tuple(sorted(names, key=lambda name: -probabilities[name]))
        drivers.append(Driver(ranked, probability, summarize(share, LEVEL)))
    return sorted(drivers, key=lambda driver: -driver.share[0])


def _curve(findings: Findings, names: tuple[Name, ...]) -> Curve:
    """The others of a set follow the first: moved alone, it would show a part of their effect."""
    table, encoding = findings.table, findings.encoding
    positions = [encoding.names.index(name) for name in names]
    variable, own = encoding.variables[positions[0]], table.block(positions[0])
    x, given = variable.decode(own), ~variable.gaps(own) | (variable.levels is not None)
    if variable.levels is not None:
        grid = np.sort(pd.Series(x).value_counts().index[:_MOST_LEVELS].to_numpy(object))
    elif len(grid := np.unique(x[given])) > 2:
        low, high = variable.encode(grid[[0, -1]])
        grid = variable.decode(np.linspace(low, high, _GRID))
    X = np.zeros((len(grid), table.X.shape[1]))
    for columns in map(encoding.columns_of, positions):
        X[:, columns] = variable.encode(grid) @ np.linalg.lstsq(own, table.X[:, columns])[0]
    X[:, encoding.columns_of(positions[0])] = variable.encode(grid)
    rows = Rows(X, np.zeros((len(grid), table.adjust.shape[1])))
    shown = table.order[given[table.order]][:_MOST_POINTS]
    response = effects.averaged(findings, rows, names, LEVEL)
    return Curve(names, variable, grid, response, x[shown], _observed(table)[shown])


def _outliers(run: Run) -> pd.DataFrame | None:
    if "outlier_weights" not in run.draws:
        return None
    rows = (
        tables.outlier_probabilities(run).to_frame("probability").assign(value=_observed(run.table))
    )
    return rows[rows["probability"] > 0.5].sort_values("probability", ascending=False)


def _observed(table: Table) -> np.ndarray:
    return table.encoding.target.decode(table.y[:, None])
