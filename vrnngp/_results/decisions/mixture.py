"""bkmr's three summaries of a mixture of exposures (Bobb et al. 2018), on the mean response.

overall      all exposures at a quantile, against all at their medians
single       one from its lower to its upper quartile, with the others at a quantile
interaction  that change with the others at their upper quartiles, less that at their lower
"""

from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import locate
from vrnngp._data.encoding import Encoding
from vrnngp._results.explain.functions import few_rows, summarize
from vrnngp._results.findings import Findings
from vrnngp._results.tables import ESTIMATE
from vrnngp._support.messages import Setting

_QUANTILES = np.arange(25, 76, 5) / 100
_LOW, _MEDIAN, _HIGH = _QUARTILES = 0, 5, 10  # their positions


def mixture_effects(findings: Findings, columns: Any, level: float) -> pd.DataFrame:
    """A row for each contrast: summary, variable, quantile, mean, lower and upper."""
    table, encoding = findings.table, findings.encoding
    exposures = _exposures(encoding, columns)
    names = [encoding.names[j] for j in exposures]
    together = np.full((len(_QUANTILES), len(encoding.column_input)), np.nan)
    for j in exposures:
        variable, block = encoding.variables[j], table.block(j)
        values = np.quantile(variable.decode(block[~variable.gaps(block)]), _QUANTILES)
        together[:, encoding.columns_of(j)] = variable.encode(values)
    own = np.equal.outer(exposures, encoding.column_input)[:, None, None]
    apart = np.where(own, together[[_LOW, _HIGH]], together[list(_QUARTILES), None])
    settings = np.vstack([together, apart.reshape(-1, together.shape[1])])

    held = min(len(exposures), round(findings.probabilities.sum()))  # by a typical draw
    responses = findings.functions.averages(settings, few_rows(len(together) + 6 * held))
    overall, steps = np.hsplit(responses, [len(_QUANTILES)])
    single = np.diff(steps.reshape(-1, *apart.shape[:3]))[..., 0]  # (paths, exposures, quartiles)
    contrasts = [
        overall - overall[:, [_MEDIAN]],
        single.reshape(len(single), -1),
        single[..., -1] - single[..., 0],
    ]
    labels: list[tuple] = [("overall", None, q) for q in _QUANTILES]
    labels += [("single", name, _QUANTILES[i]) for name in names for i in _QUARTILES]
    labels += [("interaction", name, np.nan) for name in names]
    result = pd.DataFrame(labels, columns=["summary", "variable", "quantile"], dtype=object)
    result[ESTIMATE] = summarize(np.hstack(contrasts), level).T
    return result.astype({"summary": str, "quantile": float})


def _exposures(encoding: Encoding, columns: Any) -> list[int]:
    """By default, every candidate that holds plain numbers."""
    variables = encoding.variables
    if columns is None:
        numeric = (v.width and v.levels is None and v.calendar is None for v in variables)
        if not (positions := [j for j, usable in enumerate(numeric) if usable]):
            raise ValueError("No column holds numbers, so there is no mixture. Use contrast.")
        return positions
    given = list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]
    positions = list(dict.fromkeys(locate(given, encoding.input_names, "columns")))
    if not positions:
        raise ValueError("columns is empty. Name the exposures, or leave it out for all.")
    for j in positions:
        variable = encoding.inputs[j]
        faults = {
            f"is in {Setting('adjust_for')}, and so no part of the mixture": j >= len(variables),
            "is constant": variable.width == 0,
            "is a category, and has no quantiles": variable.levels is not None,
        }
        if fault := next((words for words, holds in faults.items() if holds), None):
            raise ValueError(f"columns names {variable.name!r}, which {fault}.")
    return positions
