"""Checks that the rows are as independent as the model takes them to be.

The default models one drift or one set of clusters by itself, so these fail for what it leaves.
Inert columns can soak up a drift or a lot's effect and leave clean residuals. So a fit that made
no search is judged by that search too.
"""

import numpy as np

from vrnngp._data.given import factors
from vrnngp._plan.clusters import Cluster
from vrnngp._plan.dependence import Order, is_sorted
from vrnngp._results.checks.evidence import (
    LEVEL,
    Check,
    Evidence,
    between_groups,
    correlation,
    normal_scores,
)
from vrnngp._support.messages import Action, Message, Note, Setting, listing

_SCORE = 3.1
_IN_ORDER, _IN_CLUSTERS = 0.15, 0.05  # the least correlations that matter
_INERT = "so inert columns may be selected"


def row_order(evidence: Evidence) -> Check:
    """The correlation of neighbours' errors, scored so that their spread may be uneven."""
    table, errors = evidence.table, normal_scores(evidence.latent_residuals)
    found = evidence.ignored if isinstance(evidence.ignored, Order) else None
    value, terms = correlation(errors[1:], errors[:-1]), errors[1:] * errors[:-1]
    clear = value > _IN_ORDER and terms.sum() > _SCORE * np.linalg.norm(terms)
    if not found and (not clear or table.time is not None or is_sorted(table.y)):
        return Check("row_order", value)
    date = found.date if found else next((v for v in table.encoding.variables if v.calendar), None)
    time = evidence.remedy(Setting("time", date.name) if date else Action("time by row"))
    lots = Message(" If they come in lots, set ", Setting("groups"), ".")
    advice = Message(
        f"Neighbouring rows share their noise, {_INERT}. If the rows are in order of time, set ",
        Message(time, ".", lots if table.group is None else "", _on_the_search(evidence)),
    )
    return Check("row_order", value, advice)


def clusters(evidence: Evidence) -> Check:
    """The share of variance between clusters: of the errors, or else of the target.

    The target counts where the fit's own groups ended the search, and a column of the
    clusters is selected.
    """
    table, likely = evidence.table, evidence.probabilities.index[evidence.probabilities > 0.5]
    found = [evidence.ignored] if isinstance(evidence.ignored, Cluster) else []
    fitted, largest = () if table.group is None else table.group.T, 0.0
    for cluster in found or evidence.clusters:
        codes, size = cluster.codes, cluster.codes.max() + 1
        soaked = len(fitted) and likely.isin(set(cluster.columns) - {cluster.label}).any()
        of_target = found or soaked or cluster.named
        values = normal_scores(table.y if of_target else evidence.latent_residuals)
        nested = [g for g in fitted if len(np.unique(g * size + codes)) == len(np.unique(g))]
        if nested:  # which count once each
            _, first, groups = np.unique(min(nested, key=np.max), True, True)
            values = normal_scores(np.bincount(groups, values) / np.bincount(groups))
            codes = codes[first]
        if nested and len(codes) < 2 * size:
            continue
        ratio, chance = between_groups(values, codes)
        value = max((ratio - 1) / (ratio - 1 + len(codes) / size), 0.0)
        if found or (value > _IN_CLUSTERS and chance < LEVEL / len(evidence.clusters)):
            return Check("clusters", value, _cluster_advice(evidence, cluster))
        largest = max(largest, value)
    return Check("clusters", largest)


def _cluster_advice(evidence: Evidence, cluster: Cluster) -> Message:
    columns = cluster.columns if cluster.label is None else (cluster.label,)
    fitted = evidence.table.encoding.factors
    wanted = [*map(factors.as_entry, fitted), columns if columns[1:] else columns[0]]
    remedy = evidence.remedy(Setting("groups", wanted if fitted or columns[1:] else wanted[0]))
    if (not cluster.exact and cluster.label is None) or not all(own.columns for own in fitted):
        labels = " to a column that labels them" + ", and those of the fitted groups" * bool(fitted)
        remedy = Message(evidence.remedy(Setting("groups")), labels)
    return Message(
        f"The target differs between {cluster.codes.max() + 1} clusters of rows that are alike in "
        f"{listing(columns)}. Lots, subjects or copies share their noise, {_INERT}. ",
        Message("If that is what they are, set ", remedy, ".", _on_the_search(evidence)),
    )


def _on_the_search(evidence: Evidence) -> Note:
    """That the search would find shared noise, or that it has found other such noise."""
    table, settings = evidence.table, evidence.posterior.settings
    if evidence.ignored:
        search = evidence.remedy(Setting("dependence", "auto"))
        return Message(" With ", search, ", the fit looks for shared noise by itself.")
    stated = settings.groups is not None or settings.time is not None
    if not stated and (table.group is not None or table.time is not None):
        return " That ends the fit's own search, so state what its notes say it found, too."
    return ""
