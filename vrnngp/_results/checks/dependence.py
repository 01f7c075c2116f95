"""Checks that the rows are as independent as the model takes them to be.

Inert columns can soak up a drift or a lot's effect and leave clean residuals. So a fit that made
no search for those is judged by that search too.
"""

import numpy as np

from vrnngp._data.given import factors
from vrnngp._data.table import Table
from vrnngp._plan.clusters import Cluster, find_clusters
from vrnngp._plan.dependence import Order, find_dependence, is_sorted
from vrnngp._results.checks.evidence import (
    LEVEL,
    Check,
    Evidence,
    between_groups,
    correlation,
    normal_scores,
)
from vrnngp._support.messages import listing

_SCORE = 3.1
_IN_ORDER, _IN_CLUSTERS = 0.15, 0.05  # the least correlations that matter
_INERT = "so inert columns may be selected"


def independence(evidence: Evidence, preset: str) -> list[Check]:
    table, searched = evidence.table, evidence.posterior.settings.dependence == "auto"
    found = None if searched else find_dependence(table)
    residuals = normal_scores(evidence.latent_residuals)
    return [
        _clusters(evidence, residuals, found if isinstance(found, Cluster) else None, preset),
        _row_order(table, residuals, found if isinstance(found, Order) else None, preset),
    ]


def _row_order(table: Table, residuals: np.ndarray, found: Order | None, preset: str) -> Check:
    """The correlation of neighbours' errors, scored so that their spread may be uneven."""
    value, terms = correlation(residuals[1:], residuals[:-1]), residuals[1:] * residuals[:-1]
    clear = value > _IN_ORDER and terms.sum() > _SCORE * np.linalg.norm(terms)
    if not found and (not clear or table.time is not None or is_sorted(table.y)):
        return Check("row_order", value)
    dates = [found.date] if found else [v for v in table.encoding.variables if v.calendar]
    time = "time to their dates, or to numpy.arange(len(X))"
    time = f"time={dates[0].name!r}" if dates and dates[0] else time
    return Check(
        "row_order",
        value,
        f"Neighbouring rows share their noise, {_INERT}. If the rows are in order of time, set "
        f"{preset}{time}.{' If they come in lots, set groups.' * (table.group is None)}",
    )


def _clusters(
    evidence: Evidence, residuals: np.ndarray, found: Cluster | None, preset: str
) -> Check:
    """The share of variance between clusters: of the errors, or else of the target.

    The target counts where the fit's own groups ended the search, and a column of the
    clusters is selected.
    """
    table, likely = evidence.table, evidence.probabilities.index[evidence.probabilities > 0.5]
    fitted, largest = () if table.group is None else table.group.T, 0.0
    clusters = [found] if found else find_clusters(table)
    for cluster in clusters:
        codes, size = cluster.codes, cluster.codes.max() + 1
        soaked = len(fitted) and likely.isin(set(cluster.columns) - {cluster.label}).any()
        values = normal_scores(table.y) if found or soaked or cluster.named else residuals
        nested = [g for g in fitted if len(np.unique(g * size + codes)) == len(np.unique(g))]
        if nested:  # which count once each
            _, first, groups = np.unique(min(nested, key=np.max), True, True)
            values = normal_scores(np.bincount(groups, values) / np.bincount(groups))
            codes = codes[first]
        if nested and len(codes) < 2 * size:
            continue
        ratio, chance = between_groups(values, codes)
        value = max((ratio - 1) / (ratio - 1 + len(codes) / size), 0.0)
        if found or (value > _IN_CLUSTERS and chance < LEVEL / len(clusters)):
            return Check("clusters", value, _cluster_advice(table, cluster, preset))
        largest = max(largest, value)
    return Check("clusters", largest)


def _cluster_advice(table: Table, cluster: Cluster, preset: str) -> str:
    columns = cluster.columns if cluster.label is None else (cluster.label,)
    fitted = table.encoding.factors
    wanted = [*map(factors.as_entry, fitted), columns if columns[1:] else columns[0]]
    remedy = f"groups={wanted if fitted or columns[1:] else wanted[0]!r}"
    if not cluster.exact and cluster.label is None:
        remedy = "groups to name them" if fitted else "dependence='auto'"
    elif not all(own.columns for own in fitted):
        remedy += ", with each vector made a column of X and named there"
    return (
        f"The target differs between {cluster.codes.max() + 1} clusters of rows that are alike in "
        f"{listing(columns)}. Lots, subjects or copies share their noise, {_INERT}. If that is "
        f"what they are, set {preset}{remedy}."
    )
