"""The numbers and sentences that read the same in print and in the report."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable
from vrnngp._results import tables
from vrnngp._results.findings import LEVEL, POSSIBLE, Findings
from vrnngp._results.groups import slope_spreads
from vrnngp._run.run import Run
from vrnngp._support.messages import listing

MOST_NAMES, _MOST_TERMS = 10, 6  # in a line


class Effect(NamedTuple):
    """Only the shape is given for a column that no path holds."""

    change: str = ""
    size: str = ""
    interval: str = ""
    shape: str = ""


def effect(findings: Findings, name: Name) -> Effect:
    position = findings.encoding.names.index(name)
    size, lower, upper, shape, low, high = findings.effects.iloc[position]
    if low is None:
        return Effect(shape=shape)
    values = rounded([size, lower, upper], max(upper - lower, abs(size) / 50), "+")
    ends = _ends(findings.encoding.variables[position], low, high)
    return Effect(" to ".join(ends), values[0], " to ".join(values[1:]), shape)


def rounded(values: list[float], spread: float, sign: str = "") -> list[str]:
    """To two significant digits of ``spread``."""
    if not (np.isfinite([*values, spread]).all() and spread > 0):
        return [f"{value:{sign}.3g}" for value in values]
    decimals = 1 - math.floor(math.log10(spread))
    if not -6 <= decimals <= 6:
        digits = np.log10(max(np.abs(values).max() / spread, 1)).astype(int) + 2
        return [f"{value:{sign}.{digits}g}" for value in values]
    kept = [round(value, decimals) for value in values]
    return [f"{value:{sign}.{max(decimals, 0)}f}" if value else "0" for value in kept]


def model_lines(findings: Findings) -> Iterator[str]:
    """What the model holds besides the columns' effects, where there is something to say."""
    run, encoding = findings.run, findings.encoding
    if run.form.spread and len(run.form.spread.features):
        yield _spread(run)
    yield from _structure(findings)
    yield from findings.outcome.description
    if skewed := [v.name for v in encoding.variables if v.transformed]:
        yield f"Skewed columns, fitted on a compressed scale: {listing(skewed)}."
    marks = {
        v.name: run.draws["beta"][..., encoding.columns_of(j).start + 1]
        for j, v in enumerate(encoding.variables)
        if v.gappy and v.levels is None
    }
    if telling := [name for name, slopes in marks.items() if abs(np.sign(slopes).mean()) > LEVEL]:
        yield f"A gap itself tells of the target in {listing(telling)}."
    if len(shares := tables.noise_shares(run, LEVEL).drop("rows")):
        interval = f" ({LEVEL:.0%} interval)" * (not run.settings.condense)
        yield f"Share of the noise{interval}: {_estimates(shares, '.0%')}."
    if len(slopes := tables.adjustments(run, LEVEL)):
        yield f"Adjusted for ({LEVEL:.0%} interval): {_estimates(slopes, '.3g')}."


def chances(probabilities: pd.Series) -> str:
    """Such as "x4 1.00, x2 0.31"."""
    ranked = probabilities.sort_values(ascending=False, kind="stable")
    return listing((f"{name} {p:.2f}" for name, p in ranked.items()), MOST_NAMES, str)


def _ends(variable: Variable, low: object, high: object) -> list[str]:
    if variable.levels is not None:
        return [str(low), str(high)]
    ends = np.array([low, high], float)
    if (shown := variable.shown(ends)).dtype.kind == "M":
        days = np.ptp(shown) > np.timedelta64(3, "D")
        return list(pd.DatetimeIndex(shown).strftime("%Y-%m-%d" if days else "%Y-%m-%d %H:%M"))
    if np.allclose(ends, ends.round(), 0, 1e-6 * np.ptp(ends)) and np.abs(ends).max() < 1e9:
        return [f"{value:z.0f}" for value in ends]
    return rounded(ends.tolist(), np.ptp(ends) / 3)


def _structure(findings: Findings) -> Iterator[str]:
    encoding = findings.encoding
    pairs = {
        " and ".join(map(str, encoding.candidate_names(k))): p for k, p in findings.pairs.items()
    }
    if together := {names: p for names, p in pairs.items() if p > 0.5}:
        yield f"Columns that act together: {chances(pd.Series(together))}."
    if encoding.varying:
        spreads = _estimates(tables.described(slope_spreads(findings.run), LEVEL), ".3g")
        yield (
            f"Slopes that vary by {encoding.factors[0].name}, with their standard deviation "
            f"({LEVEL:.0%} interval): {spreads}. Their probabilities above are of a common effect."
        )
    if stated := findings.run.settings.monotone:
        yield f"Directions that were stated: {', '.join(f'{n} {way}' for n, way in stated)}."


def _spread(run: Run) -> str:
    posterior, likely = run.posterior, tables.spread_probabilities(run)
    term, context = posterior.model.noise_terms[-1], posterior.context(run.table.as_rows())
    logs = [run.draws[name].mean() for name in term.reads] @ context[-len(term.reads) :]
    ratio = np.exp(np.ptp(np.quantile(logs, [0.05, 0.95])) / 2)
    return (
        f"Drivers of spread: {chances(likely[likely >= POSSIBLE])}. The noise is {ratio:.1f} times "
        "as large in the noisiest tenth of the rows as in the quietest."
    )


def _estimates(table: pd.DataFrame, form: str) -> str:
    each = (
        f"{name} {mean:{form}}" + f" ({low:{form}} to {high:{form}})" * pd.notna(low)
        for name, mean, low, high in table.itertuples()
    )
    return listing(each, _MOST_TERMS, str)
