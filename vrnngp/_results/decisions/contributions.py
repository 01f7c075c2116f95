"""Why a row's prediction differs from the table's mean prediction.

The inputs get the Shapley values of the mean response, with the fitted rows as the background.
They come from whole functions, and are then made to add up to what `predict` gives. A row's group,
time, weight, exposure and place each get what stating it adds to the prediction.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, as_frame
from vrnngp._data.encoding import Encoding, NewTable, Rows
from vrnngp._data.new_rows import GAP
from vrnngp._data.outcomes.binary import class_values
from vrnngp._results import prediction
from vrnngp._results.decisions import shapley
from vrnngp._results.explain import held
from vrnngp._results.explain.paths import Paths, fitted_points, matrix_of
from vrnngp._results.findings import Findings
from vrnngp._results.prediction import RowOptions
from vrnngp._results.predictive.forecast import mean_of
from vrnngp._support.threads import one_blas_thread

# By their fields of `Rows`.
_TERMS = {"time": "time", "weight": "weight", "offset": "exposure", "place": "location"}
_BACKGROUNDS = 120  # over all functions
_CONTROLS = 1800  # the same
_AVERAGED_ROWS = 10_000  # the mean prediction of a longer table is that of so many


def contributions(
    findings: Findings, new: NewTable, index: pd.Index, num_draws: int | None = None
) -> pd.DataFrame:
    """Rows by columns, with NaN in unusable rows. ``attrs["baseline"]`` is the mean prediction."""
    encoding, fitted = findings.encoding, _fitted(findings, findings.table.order[:_AVERAGED_ROWS])
    terms, stages = _predictions(findings, new, num_draws)
    means = _predictions(findings, fitted, num_draws)[1].mean(1, keepdims=True)
    stages = stages - means
    values, doubt = _shapley_values(findings, new.rows)
    values *= _unit(encoding)
    # The rest is Monte Carlo error, and in a row with unknown values what averaging them changes.
    unknown = doubt * (new.cells > 0)
    doubt = np.where(unknown.sum(1, keepdims=True) > 0.1 * doubt.sum(1)[:, None], unknown, doubt)
    values += (stages[0] - values.sum(1))[:, None] * doubt / doubt.sum(1, keepdims=True)

    every = np.full((len(index), values.shape[1] + len(terms)), np.nan)
    every[new.usable] = np.hstack([values, np.diff(stages, axis=0).T])
    names = pd.Index([*encoding.input_names, *terms], name="variable", tupleize_cols=False)
    places = {name: j for j, name in enumerate(encoding.columns)}
    order = np.argsort([places.get(name, len(places)) for name in names], kind="stable")
    table = pd.DataFrame(every[:, order], index, names[order])
    table.attrs["baseline"] = float(means[-1, 0])
    return table


def of_new_rows(findings: Findings, X: Any, options: RowOptions) -> pd.DataFrame:
    """`contributions` of a table as `predict` reads it, or of one row of it."""
    if isinstance(X, pd.Series) and not X.index.intersection(findings.encoding.names).empty:
        X = pd.DataFrame([X]).infer_objects()
    return contributions(findings, prediction.read(findings, X, options), as_frame(X)[0].index)


def of_fitted_rows(
    findings: Findings, positions: np.ndarray, num_draws: int | None = None
) -> pd.DataFrame:
    """`contributions` of the rows at these positions among the fitted ones."""
    return contributions(
        findings, _fitted(findings, positions), findings.table.labels[positions], num_draws
    )


def _fitted(findings: Findings, positions: np.ndarray) -> NewTable:
    """As if they had been given to `predict`."""
    table = findings.table
    rows = table.as_rows()._replace(gap_noise=None).take(positions)
    return NewTable(rows, np.ones(len(positions), bool), GAP * table.gaps[positions])


def _unit(encoding: Encoding) -> float:
    """A prediction's change for one of the response, which may be a rate or a probability."""
    first, *others = class_values(encoding)
    return (others[0] - first if len(others) == 1 else 1) * (encoding.exposure or 1)


def _predictions(
    findings: Findings, new: NewTable, num_draws: int | None
) -> tuple[list[Name], np.ndarray]:
    """From the inputs alone, and after each term."""
    bare = held.rows_at(findings.table, matrix_of(new.rows)).rows
    if bare.offset is not None:  # the average exposure, since one unit may be next to nothing
        bare = bare._replace(offset=np.zeros_like(bare.offset))
    terms = dict(_stated(findings.encoding, bare, new.rows))
    stages = (
        NewTable(rows, np.ones(len(rows.X), bool), new.cells) for rows in (bare, *terms.values())
    )
    return list(terms), np.array([mean_of(findings, stage, num_draws) for stage in stages])


def _stated(encoding: Encoding, bare: Rows, rows: Rows) -> Iterator[tuple[Name, Rows]]:
    """``bare`` becomes ``rows``, one term after another."""

    def label(name: Name | None, role: str) -> Name:
        return f"({role})" if name is None or name in encoding.input_names else name

    for i, factor in enumerate(encoding.factors):
        stated = np.arange(len(encoding.factors)) <= i
        bare = bare._replace(group=np.where(stated, rows.group, bare.group))  # type: ignore[arg-type]
        yield label(factor.name, f"groups: {factor.name}"), bare
    columns = encoding.time_column, encoding.weight_column, encoding.exposure_column, None
    for field, name in zip(_TERMS, columns, strict=True):
        if (values := getattr(rows, field)) is not None:
            bare = bare._replace(**{field: values})
            yield label(name, _TERMS[field]), bare


def _mean(paths: Paths, points: np.ndarray) -> np.ndarray:
    return paths(points).mean(0)


def _shapley_values(findings: Findings, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the functions, shape (rows, inputs), and a measure of its error.

    Over the fitted rows, each input's value averages 0. So each function also explains some of
    those, and their mean is subtracted, which cancels the luck of its few backgrounds.
    """
    table, encoding, rng = findings.table, findings.encoding, np.random.default_rng(0)
    functions, matrix = findings.functions.sample, matrix_of(rows)
    backgrounds, controls = (
        np.resize(rng.permutation(len(table.y)), (len(functions), -(-total // len(functions))))
        for total in (_BACKGROUNDS, _CONTROLS)
    )
    first, second = np.zeros((2, len(rows.X), len(encoding.inputs)))
    with one_blas_thread():
        for paths, background, control in zip(functions, backgrounds, controls, strict=True):
            if len(columns := paths.columns) == 0:
                continue
            inputs, owner = np.unique(encoding.column_input[columns], return_inverse=True)
            points = np.vstack([fitted_points(table, control, columns), matrix[:, columns]])
            starts = fitted_points(table, background, columns)
            steps = shapley.walks(partial(_mean, paths), points, starts, owner, rng)
            steps = (steps[len(control) :] - steps[: len(control)].mean(0)) / len(functions)
            first[:, inputs] += steps
            second[:, inputs] += steps**2
    doubt = np.sqrt((second - first**2 / len(functions)).clip(0))
    varies = np.array([variable.width > 0 for variable in encoding.inputs])
    return first, np.where(doubt.any(1, keepdims=True), doubt, varies)
