"""How the mean response depends on the columns: shares of its variance, effects and contrasts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.completion import stratified
from vrnngp._data.encoding import Rows
from vrnngp._results import tables
from vrnngp._results.explain import held, scenarios
from vrnngp._results.explain.functions import MOST_ROWS, few_rows, summarize
from vrnngp._results.findings import Findings
from vrnngp._results.predictive import unknowns
from vrnngp._results.predictive.forecast import band_of

_DIGITS = 6  # of a share: what lies beyond is rounding error, which would be printed


def importance(findings: Findings, level: float) -> pd.DataFrame:
    shares = summarize(findings.functions.shares[0], level).round(_DIGITS)
    columns = (tables.by_column(findings.encoding, values) for values in shares)
    return pd.concat(columns, axis=1, keys=tables.ESTIMATE)


def interactions(findings: Findings, level: float) -> pd.DataFrame:
    totals, pairs = findings.functions.shares
    names = map(findings.encoding.candidate_names, pairs)
    table = pd.DataFrame(list(names), columns=["first", "second"])
    values = np.reshape(list(pairs.values()), (len(pairs), len(totals)))
    table[tables.ESTIMATE] = summarize(values.T, level).T.round(_DIGITS)
    table["probability"] = np.array([findings.pairs.get(pair, 0.0) for pair in pairs], float)
    return table.sort_values("mean", ascending=False, kind="stable", ignore_index=True)


def effect(
    findings: Findings,
    variables: Sequence[Name],
    at: Mapping[Name, Any],
    average: bool,
    level: float,
) -> pd.DataFrame:
    grid = held.grid(findings.table, variables, at)
    if average:
        values = averaged(findings, grid.points.rows, grid.names, level)
    else:
        values = band_of(findings, grid.points, level)
    return pd.DataFrame(values.T, grid.index, tables.ESTIMATE)


def effect_by(
    findings: Findings,
    variables: Sequence[Name],
    by: Name,
    at: Mapping[Name, Any],
    average: bool,
    level: float,
) -> pd.DataFrame:
    """The `effect` at each of the `held.strata` of one more column, which ends the index."""
    strata, names = held.strata(findings.table, by), findings.encoding.input_names
    others = locate(variables, names, "The effect") + locate(at, names, "at")
    if names.index(strata.name) in others:
        raise ValueError(f"by names {strata.name!r}, which is already varied or held.")
    each = [effect(findings, variables, {**at, by: value}, average, level) for value in strata]
    table = pd.concat(each, keys=strata, names=[strata.name])
    return table.reorder_levels([*range(1, table.index.nlevels), 0])


def averaged(
    findings: Findings, rows: Rows, names: Sequence[Name], level: float, effort: int | None = None
) -> np.ndarray:
    """Mean, lower and upper of the table's average response, with ``names`` as in each row.

    The height comes from all rows at one setting, and the shape from a few at all. One of many
    curves states that number as its ``effort``, and gets the fewest paths.
    """
    settings = scenarios.settings_of(findings.encoding, rows, names)
    few, middle = effort or few_rows(len(settings)), [len(settings) // 2]
    points = np.inf if effort else len(settings) * few + min(len(findings.table.y), MOST_ROWS)
    shape = findings.functions.averages(settings, few, points)
    height = findings.functions.averages(settings[middle], MOST_ROWS, points)
    return summarize(shape - shape[:, middle] + height, level)


def column_rows(findings: Findings, position: int) -> tuple[np.ndarray, np.ndarray]:
    """An input's values in the user's units, and those rows' residuals, in a shuffled order."""
    table, variable = findings.table, findings.encoding.inputs[position]
    block = table.block(position)[table.order]
    given = ~variable.gaps(block) | (variable.levels is not None)
    return variable.decode(block)[given], findings.residuals[table.order][given]


def contrast(findings: Findings, given: Mapping[str, Any], level: float) -> pd.Series:
    """From the first setting to the second, less the same for any further pair."""
    asked, count, settings = scenarios.read(findings.encoding, given), unknowns.COMPLETIONS, []
    for scenario in asked:
        rows = scenario.row
        if scenario.cells.any():
            seed = next(i for i, other in enumerate(asked) if scenario.same_row(other))
            made = findings.table.completer.draw(rows, scenario.cells, stratified(count, seed))
            rows = Rows.joined([r for k in range(count) for r in unknowns.versions(made, k)])
        settings.append(scenarios.settings_of(findings.encoding, rows, scenario.names))
    averages = findings.functions.averages(np.vstack(settings))
    responses = []  # each of shape (completions, paths)
    for values in np.split(averages.T, np.cumsum(list(map(len, settings)))[:-1]):
        values = values.reshape(min(count, len(values)), -1, values.shape[1]).swapaxes(0, 1)
        responses.append(values[0] + unknowns.offsets(values))
    first, *others = (b - a for a, b in zip(responses[::2], responses[1::2], strict=True))
    change = (first - sum(others)).ravel()
    return pd.Series(summarize(change, level), tables.ESTIMATE, name="contrast")
