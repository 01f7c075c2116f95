"""What the columns explain, apart from what a row's group and its neighbours in time tell of it."""

from typing import NamedTuple

import numpy as np

from vrnngp._results.explain.paths import matrix_of, values_at
from vrnngp._results.findings import Findings
from vrnngp._support.threads import one_blas_thread

_MOST_ROWS = 2000


class Explained(NamedTuple):
    """Shares of the variation in rows that are left out."""

    whole: float
    columns: float
    others: str  # what explains the rest, and empty if rows share nothing


def explained(findings: Findings) -> Explained:
    table = findings.table
    whole = next(check.value for check in findings.checks if check.name == "r_squared")
    others = ["other rows of the same group"] * (table.group is not None)
    others += ["neighbours in time"] * (table.time is not None)
    others += ["neighbouring places"] * (table.place is not None)
    columns = min(_of_columns(findings), whole) if others and np.isfinite(whole) else whole
    return Explained(whole, columns, " and ".join(others))


def _of_columns(findings: Findings) -> float:
    """R² for rows of new groups at other times, on the scale of the check's own.

    The function has seen these rows, which makes its squared errors too small by twice its
    posterior variance, as in Mallows's Cp. Groups and drift leave its height open, so that is free.
    """
    table, evidence = findings.table, findings.evidence
    some = table.order[evidence.regular[table.order]][:_MOST_ROWS]
    rows, recorded = table.as_rows().take(some), findings.outcome.known_rows.all()
    weights = np.ones(len(some)) if rows.weight is None else rows.weight
    with one_blas_thread():
        functions = findings.functions
        batches = functions.batches(np.inf, 1) if recorded else functions.latent
        paths = values_at(batches, matrix_of(rows))
    observed = evidence.latent[:, some]
    if recorded:
        unit = findings.outcome.per_unit(np.ones(len(table.y)))[some]
        observed, paths = findings.observed[None, some] / unit, paths / unit
    observed, paths = (a - np.average(a, 1, weights)[:, None] for a in (observed, paths))
    errors = ((observed - paths.mean(0)) ** 2).mean(0) + 2 * paths.var(0)
    return float(1 - weights @ errors / (weights @ (observed**2).mean(0)))
