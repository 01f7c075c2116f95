"""Checks that the rows are independent.

The GP can soak up a drift or a lot effect with inert columns that drift or cluster too, and then
leaves clean residuals. So each check also asks whether the target and the selected columns
share such a pattern, in which case the evidence for those columns is overstated.
"""

import numpy as np
import pandas as pd

from vrnngp._data import factors
from vrnngp._data.columns.frames import Name
from vrnngp._data.table import Table
from vrnngp._results.checks.clusters import GROUP_NAME, Cluster, find_clusters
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
_IN_RESIDUALS, _IN_VALUES = 0.15, 0.25  # the least correlations that matter
_PLAIN = 0.5
_IN_CLUSTERS = 0.05  # the least share of variance that matters
_POSSIBLE = 0.05  # inclusion probability
_MOST_SUSPECTS = 30
_FEWEST_VALUES = 8
_MOST_NAMES = 8  # that advice spells out
_LONG_LAGS = (3, 4, 5, 7)


def neighbours(evidence: Evidence, suspects: pd.Series, preset: str) -> Check:
    """The correlation between neighbouring rows: of the residuals, or else of selected columns."""
    table = evidence.table
    value, left_over = _serial(evidence.latent_residuals, _IN_RESIDUALS)
    if table.time is not None or _is_sorted(table.y):
        return Check("row_order", value)
    remedy = _time_advice(table, preset)
    if left_over:
        fault = f"Neighbouring rows have similar errors (correlation {value:.2f})"
        return Check("row_order", value, f"{fault}, so inert columns may be selected. {remedy}")
    if table.group is not None:
        return Check("row_order", value)

    # Sorting by a column gives a trend to all that goes with it. Only wandering about it counts.
    sorted_by_column = any(map(_is_sorted, table.X.T)) or any(map(_is_sorted, table.adjust.T))
    test = _wanders if sorted_by_column else lambda values: _serial(values, _IN_VALUES)
    # Strong drivers that do not drift can hide the target's drift. Then the columns must be plain.
    least = _IN_VALUES if test(table.y)[1] else _PLAIN
    columns = {name: evidence.column(name) for name in _possible(suspects)}
    found = {name: test(x) for name, x in columns.items() if _can_drift(x)}
    drifting = {name: size for name, (size, clear) in found.items() if clear and size > least}
    if suspects[suspects.index.isin(drifting)].sum() < 0.5:
        return Check("row_order", value)
    value = max(drifting.values())
    return Check(
        "row_order",
        value,
        f"Neighbouring rows are alike in {listing(drifting)} (correlation up to {value:.2f}). "
        f"Such columns are selected for any drift in the target, though inert. {remedy}",
    )


def clusters(evidence: Evidence, suspects: pd.Series, preset: str) -> Check:
    """The share of variance between clusters: of the residuals, or else of the target."""
    found, largest = find_clusters(evidence.table), 0.0
    for cluster in found:
        value, clear = _between(evidence.latent_residuals, cluster, len(found))
        largest = max(largest, value)
        if not clear:
            value, clear = _between(evidence.table.y, cluster, len(found))
            clear = clear and _may_be_soaked_up(evidence, suspects, cluster)
        if clear:
            return Check("clusters", value, _cluster_advice(evidence.table, cluster, preset))
    return Check("clusters", largest)


def _possible(suspects: pd.Series) -> list[Name]:
    return suspects[suspects > _POSSIBLE].nlargest(_MOST_SUSPECTS).index.tolist()


def _steps(values: np.ndarray) -> tuple[int, int]:
    """How many steps go the rarer way, and how many go either way."""
    steps = np.diff(values)
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return min(up, down), up + down


def _is_sorted(values: np.ndarray) -> bool:
    """Whether most steps go one way, as after a sort within other blocks, or values form blocks."""
    rarer, count = _steps(values)
    return rarer <= count / 4 or (count < len(values) / 4 and count < 2 * len(np.unique(values)))


def _can_drift(values: np.ndarray) -> bool:
    """Not if it is sorted, or has as few levels as a design's factor, which comes in runs."""
    rarer, count = _steps(values)
    return rarer > count / 4 and len(np.unique(values)) >= _FEWEST_VALUES


def _serial(values: np.ndarray, least: float) -> tuple[float, bool]:
    """The correlation with the last row or the last few, and whether it is clearly positive.

    The score is scaled by its own terms, so it holds also where the spread is uneven.
    """
    scores, found = normal_scores(values), []
    sums, rows = np.append(0, scores.cumsum()), np.arange(1, len(scores))
    for window in (1, max(5, len(scores) // 25)):
        before = sums[rows] - sums[np.maximum(rows - window, 0)]
        terms, value = scores[1:] * before, correlation(scores[1:], before)
        found.append((value, bool(value > least and terms.sum() > _SCORE * np.linalg.norm(terms))))
    return next((pair for pair in found if pair[1]), found[0])


def _wanders(values: np.ndarray) -> tuple[float, bool]:
    """As `_serial`, but blind to a smooth trend: bends grow with the lag only by dependence."""
    ranks = pd.Series(values).rank().to_numpy()
    if len(ranks) <= 4 * max(_LONG_LAGS):
        return 0.0, False
    near, *far = (
        np.mean((ranks[2 * k :] - 2 * ranks[k:-k] + ranks[: -2 * k]) ** 2) for k in (1, *_LONG_LAGS)
    )
    value = float(1 - near / max(float(np.mean(far)), 1e-300))
    return value, value > max(_IN_VALUES, _SCORE * np.sqrt(2.4 / len(ranks)))  # 2.4 / n by chance


def _between(values: np.ndarray, cluster: Cluster, num_tests: int) -> tuple[float, bool]:
    """The intraclass correlation, and whether the F test finds it clear.

    Fitted groups that are nested in the clusters count once each.
    """
    codes = cluster.codes
    if (groups := cluster.within) is not None:
        values = np.bincount(groups, normal_scores(values)) / np.bincount(groups)
        codes = codes[np.unique(groups, return_index=True)[1]]
    ratio, chance = between_groups(normal_scores(values), codes)
    value = max(float((ratio - 1) / (ratio - 1 + np.bincount(codes).mean())), 0.0)
    return value, bool(value > _IN_CLUSTERS and chance < LEVEL / num_tests)


def _may_be_soaked_up(evidence: Evidence, suspects: pd.Series, cluster: Cluster) -> bool:
    """Whether the selection may stand for the clusters' own effects.

    A plain category that drives the target does not, nor do a design's honest replicates.
    """
    if cluster.kind == "stacked":
        return _learns_rows_by_heart(evidence)
    if cluster.kind == "labels" and GROUP_NAME.fullmatch(str(cluster.columns[0])):
        return True
    first = np.unique(cluster.codes, return_index=True)[1][cluster.codes]
    others = [
        n for n in _possible(suspects) if cluster.kind != "labels" or n not in cluster.columns
    ]
    constant = [n for n in others if np.array_equal(x := evidence.column(n), x[first])]
    return bool(suspects[suspects.index.isin(constant)].sum() >= 0.5)


def _learns_rows_by_heart(evidence: Evidence) -> bool:
    """Whether the function is far less sure than the noise at new mixtures of the same values."""
    table, rng = evidence.table, np.random.default_rng(0)
    variable = table.encoding.column_variable
    picks = rng.integers(len(table.y), size=(128, variable[-1] + 1))
    mixed = np.take_along_axis(table.X, picks[:, variable], 0)
    rows = table.as_rows().take(picks[:, 0])._replace(X=mixed)
    moments = evidence.posterior.krige(evidence.chosen[::4], rows)
    doubt = moments.variance.mean() + moments.mean.var(0).mean()
    return bool(doubt > 2 * np.median(moments.noise.mean(1)))


def _time_advice(table: Table, preset: str) -> str:
    dates = [v.name for v in table.encoding.variables if v.calendar and v.width]
    time = f"time={dates[0]!r}" if dates else "time to their dates, or to numpy.arange(len(X))"
    lots = " If they come in lots, set groups." * (table.group is None)
    return f"If the rows are in order of time, set {preset}{time}.{lots}"


def _cluster_advice(table: Table, cluster: Cluster, preset: str) -> str:
    count, columns = cluster.codes.max() + 1, cluster.columns
    factor: Name | tuple[Name, ...] = columns
    if cluster.kind == "labels":
        what, factor = f"the {count} levels of {columns[0]!r}", columns[0]
    elif cluster.kind == "blocks":
        what = f"{count} blocks, in which {listing(columns)} are constant"
        factor = columns[:_MOST_NAMES]
    else:
        what = f"{count} sets of rows with the same inputs"
    fitted = table.encoding.factors
    groups = repr([*map(factors.as_entry, fitted), factor])
    if not fitted and cluster.kind == "labels":
        groups = repr(factor)
    elif not fitted and cluster.kind == "stacked" and len(columns) > _MOST_NAMES:
        groups = "X.groupby(list(X), dropna=False).ngroup()"
    elif not all(own.columns for own in fitted):
        groups += ", with each vector made a column of X and named there"
    named = "" if cluster.kind == "labels" else ", or name the column that tells them apart"
    return (
        f"The rows are alike within {what}. If those are lots, subjects or copies, inert columns "
        f"may be selected to stand for them. Set {preset}groups={groups}{named}."
    )
