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
from vrnngp._results import effects, tables
from vrnngp._results.decisions import contributions, sensitivity
from vrnngp._results.display import effect_texts, model_lines
from vrnngp._results.explain import partial
from vrnngp._results.explain.functions import summarize
from vrnngp._results.explained import Explained, explained
from vrnngp._results.findings import LEVEL, Findings
from vrnngp._results.report import method
from vrnngp._support.messages import advice
from vrnngp._support.version import __version__

MOST_CURVES = 8
_STEPS, _WINDING_STEPS, _MOST_LEVELS = 12, 30, 12  # of a curve
_CURVE_ROWS, _PREDICTING_DRAWS = 32, 40
_EXTREMES, _MOST_REASONS = 2, 5  # rows at each end, and columns for each
_LIBRARIES = "jax", "numpyro", "numpy", "scipy", "pandas"


class Effect(NamedTuple):
    """As the printed fit has it."""

    change: str
    size: str
    interval: str
    shape: str


class Driver(NamedTuple):
    """A selected column, or columns that stand in for each other, the likeliest first."""

    names: tuple[Name, ...]
    probability: float
    share: np.ndarray  # mean, lower and upper
    effect: Effect | None = None  # of a single column


class Curve(NamedTuple):
    """A driver's average effect, and partial residuals. All are in the user's units."""

    names: tuple[Name, ...]
    variable: Variable  # the first of them, which is on the axis
    grid: np.ndarray  # numbers or levels
    stretch: np.ndarray  # for each of those, the number of its stretch of data
    response: np.ndarray  # mean, lower and upper, shape (3, grid)
    x: np.ndarray
    y: np.ndarray


class Extreme(NamedTuple):
    """A row with one of the highest or lowest targets, and why the model expects that."""

    label: object
    observed: float
    predicted: float
    baseline: float  # the table's mean prediction
    reasons: list[tuple[Name, float]]  # the largest contributions
    rest: float


@dataclass(frozen=True)
class Content:
    target: str
    response: str  # what the curves show
    num_rows: int
    columns: pd.DataFrame  # probability, mcse, and the importance's mean, lower and upper
    drivers: list[Driver]
    forced: list[Name]  # these are among the drivers, but were not found
    sets: list[Driver]  # stand-ins, of which some are selected
    curves: list[Curve]
    limits: bool  # whether the dots lack rows that give only a limit
    pooled: bool  # whether the curves' dots are means of rows
    pairs: pd.DataFrame
    clear_pairs: pd.DataFrame
    extremes: list[Extreme]
    priors: pd.DataFrame  # the columns' probabilities under other priors, or NaN
    converged: bool
    verdict: str
    checks: pd.DataFrame
    explained: Explained
    residuals: np.ndarray  # prediction, place in the table and residual, shape (3, some rows)
    notes: list[str]
    outliers: pd.DataFrame | None  # value and probability; None if the model has no outliers
    model: list[str]  # what it holds besides the drivers' effects
    method: str
    settings: dict[str, Any]
    versions: dict[str, str]


def content_of(findings: Findings) -> Content:
    run, table, drivers = findings.run, findings.table, _drivers(findings)
    target, checks = str(table.encoding.target.name), findings.check_table()
    pairs = effects.interactions(findings, LEVEL)
    listed = {frozenset(driver.names) for driver in drivers}
    columns = [tables.inclusion_probabilities(run), tables.inclusion_errors(run)]
    return Content(
        target=target,
        response=findings.response_label,
        num_rows=len(table.y),
        columns=pd.concat([*columns, effects.importance(findings, LEVEL)], axis=1),
        drivers=drivers,
        forced=findings.forced,
        sets=[_driver(findings, *s) for s in findings.shared_evidence if set(s[0]) not in listed],
        curves=[_curve(findings, driver.names) for driver in drivers[:MOST_CURVES]],
        limits=bool(np.isnan(findings.residuals).any()),
        pooled=findings.pooled,
        pairs=pairs,
        clear_pairs=effects.clear_pairs(findings, pairs),
        extremes=_extremes(findings) if drivers else [],
        priors=sensitivity.sensitivity(findings).drop(findings.forced),
        converged=run.verdict.converged,
        verdict=advice(str(run.verdict)),
        checks=checks.assign(advice=checks["advice"].map(advice)),
        explained=explained(findings),
        residuals=_residuals(findings),
        notes=list(map(advice, findings.notes())),
        outliers=_outliers(findings),
        model=list(map(advice, model_lines(run))),
        method=method.paragraph(findings),
        settings=asdict(run.settings) | {"draws in each chain": run.num_draws},
        versions={"vrnngp": __version__, "Python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
    )


def _drivers(findings: Findings) -> list[Driver]:
    """The selected columns, and the sets that have none. The largest comes first."""
    probabilities = tables.inclusion_probabilities(findings.run)
    found = [_driver(findings, (name,), p) for name, p in probabilities.items() if p > 0.5]
    selected = {driver.names[0] for driver in found}
    found += [_driver(findings, *s) for s in findings.shared_evidence if selected.isdisjoint(s[0])]
    return sorted(found, key=lambda driver: -driver.share[0])


def _driver(findings: Findings, names: tuple[Name, ...], probability: float) -> Driver:
    """A set's share is the sum of its members', draw by draw."""
    encoding = findings.encoding
    numbers = encoding.candidates.searchsorted([encoding.names.index(name) for name in names])
    numbers = numbers[np.argsort(-findings.run.probabilities[numbers], kind="stable")]
    share = summarize(findings.functions.shares[0][:, numbers].sum(1).clip(0, 1), LEVEL)
    driver = Driver(encoding.candidate_names(numbers), probability, share)
    if len(names) > 1:
        return driver
    position = encoding.candidates[numbers[0]]
    shape = findings.effects["shape"].iloc[position]
    return driver._replace(effect=Effect(*effect_texts(findings, position), shape))


def _curve(findings: Findings, names: tuple[Name, ...]) -> Curve:
    """The others of a set follow the first: moved alone, it would show a part of their effect."""
    table, encoding = findings.table, findings.encoding
    positions = [encoding.names.index(name) for name in names]
    variable, own = encoding.variables[positions[0]], table.block(positions[0])
    x, residuals = effects.column_rows(findings, positions[0])
    simple = findings.effects["shape"].iloc[positions[0]] in ("rising", "falling")
    grid, stretch = _grid(variable, x, _STEPS if simple else _WINDING_STEPS)
    X = np.zeros((len(grid), table.X.shape[1]))
    for columns in map(encoding.columns_of, positions):
        X[:, columns] = variable.encode(grid) @ np.linalg.lstsq(own, table.X[:, columns])[0]
    X[:, encoding.columns_of(positions[0])] = variable.encode(grid)
    rows = Rows(X, np.zeros((len(grid), table.adjust.shape[1])))
    response = effects.averaged(findings, rows, names, LEVEL, _CURVE_ROWS)
    dots = partial.dots(x, residuals, grid, response[0], findings.pooled)
    return Curve(names, variable, grid, stretch, response, *dots)


def _grid(variable: Variable, x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The commonest levels, or even steps as the model sees them over each stretch of data."""
    if variable.levels is not None:
        levels = np.sort(pd.Series(x).value_counts().index[:_MOST_LEVELS].to_numpy(object))
        return levels, np.arange(len(levels))
    ends = variable.encode(partial.stretches(x).ravel())
    parts = []
    for low, high in ends.reshape(-1, 2, variable.width):
        steps = np.ceil(count * (high - low)[0] / (np.ptp(ends[:, 0]) or 1))
        parts.append(variable.decode(np.linspace(low, high, int(steps) + 1)))
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))


def _extremes(findings: Findings) -> list[Extreme]:
    """Outliers aside. Of rows with equal targets, those that are predicted furthest out."""
    regular = np.flatnonzero(findings.evidence.regular & np.isfinite(findings.residuals))
    keys = -findings.residuals[regular], findings.observed[regular]
    ranked, count = regular[np.lexsort(keys)][::-1], min(_EXTREMES, len(regular) // 2)
    if count == 0:
        return []
    positions = np.append(ranked[:count], ranked[::-1][:count])
    table = contributions.of_fitted_rows(findings, positions, _PREDICTING_DRAWS)
    baseline, found = table.attrs["baseline"], []
    for position, (label, row) in zip(positions, table.iterrows(), strict=True):
        largest = row.iloc[np.argsort(-row.abs().to_numpy(), kind="stable")[:_MOST_REASONS]]
        largest = largest[largest.abs() > 0.02 * row.abs().max()]
        reasons, rest = list(largest.items()), row.sum() - largest.sum()
        observed = float(findings.observed[position])
        found.append(Extreme(label, observed, baseline + row.sum(), baseline, reasons, rest))
    return found


def _outliers(findings: Findings) -> pd.DataFrame | None:
    if "outlier_weights" not in findings.run.draws:
        return None
    rows = tables.outlier_probabilities(findings.run).to_frame("probability")
    rows = rows.assign(value=findings.observed)
    return rows[rows["probability"] > 0.5].sort_values("probability", ascending=False)


def _residuals(findings: Findings) -> np.ndarray:
    evidence, shown = findings.evidence, findings.table.order[: partial.MOST_DOTS]
    return np.array([evidence.response, findings.table.rows + 1, evidence.residuals])[:, shown]
