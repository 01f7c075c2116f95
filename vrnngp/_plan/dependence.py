"""Drift and clusters that the user has not stated, as the time or the groups that they could have.

The columns say which clusters and orders there are, and the target which one, if any, it follows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from vrnngp._data.columns.kinds import as_labels
from vrnngp._data.columns.variables import Variable, describe, group_codes
from vrnngp._data.given import factors
from vrnngp._data.given.source import Source
from vrnngp._data.table import Table
from vrnngp._plan.clusters import Cluster, as_numbers, find_clusters
from vrnngp._plan.shared_noise import evidence
from vrnngp._support.messages import Message, Setting, listing

# The log odds against shared noise: where the columns show the same pattern, and where not.
_SHOWN, _UNSHOWN = 2.0, 6.0
_FEWEST_ROWS, _MOST_ROWS, _MOST_TRIED = 20, 5000, 4
_FEWEST_VALUES = 12  # of a column that can wander. A design's factors have fewer
_LONG_LAGS = 3, 4, 5, 7
_OFF = Message("Set ", Setting("dependence", "none"), " to take the rows as independent.")


class Order(NamedTuple):
    """Times along which the noise may drift."""

    times: np.ndarray
    date: Variable | None = None  # None for the rows' own order


def with_dependence(table: Table, source: Source, targets: Sequence[np.ndarray] = ()) -> Table:
    """The table as it is, unless its rows share noise. ``source`` is what it was read from."""
    found = find_dependence(table, targets)
    if isinstance(found, Cluster):
        return _with_groups(table, found, source)
    return table if found is None else _with_time(table, found)


def find_dependence(table: Table, targets: Sequence[np.ndarray] = ()) -> Cluster | Order | None:
    """The likeliest, for the table's target or any of ``targets``. Stated ones end the search."""
    if table.shares_noise or len(table.y) < _FEWEST_ROWS:
        return None
    exposure = [] if table.offset is None else [table.offset]
    X, owner = np.column_stack([table.X, table.adjust, *exposure]), table.encoding.column_input
    owner = np.append(owner, np.full(len(exposure), owner[-1] + 1))
    # A category with no columns that could stand in for it stays a driver.
    clusters = [c for c in find_clusters(table) if c.columns != (c.label,)][:_MOST_TRIED]
    options: list[tuple[Cluster | Order, bool]] = [(c, not _replicates(c, X)) for c in clusters]
    best, most = None, 0.0
    options += _orders(table)
    for found, shown in options:
        at, used = found.times if isinstance(found, Order) else found.codes, owner >= 0
        if isinstance(found, Cluster) and found.label is not None:  # whose levels are in question
            used = owner != table.encoding.input_names.index(found.label)
        drift = isinstance(found, Order)
        for y in targets or [table.y]:
            gain = evidence(X, np.where(used, owner, -1), y, at, drift, hidden=shown or not drift)
            if (odds := gain - (_SHOWN if shown else _UNSHOWN)) > most:
                best, most = found, odds
    return best


def is_sorted(values: np.ndarray, share: float = 0.25) -> bool:
    """Whether few steps go the rarer way, as in a sort within blocks, or values form blocks."""
    steps = np.sign(np.diff(values))
    count = np.count_nonzero(steps)
    rarer = (count - abs(steps.sum())) / 2
    return bool(rarer <= share * count or count < min(len(values) / 4, 2 * len(np.unique(values))))


def _replicates(cluster: Cluster, X: np.ndarray) -> bool:
    """Whether whole rows repeat, as they do in a design whose runs are independent."""
    return np.array_equal(X, X[np.unique(cluster.codes, return_index=True)[1][cluster.codes]])


def _orders(table: Table) -> Iterator[tuple[Order, bool]]:
    """The dates' and the rows' own, each with whether some column wanders along it.

    In rows that are arranged by their columns, a drift is just an effect of those columns. It is
    then in question only if another column wanders, and could be selected for it.
    """
    dates = [
        Order(variable.decode(table.block(j)), variable)
        for j, variable in enumerate(table.encoding.inputs)
        if variable.calendar and variable.calendar.kind == "date" and variable.width
        if not (variable.gappy or variable.cyclic)
    ][:_MOST_TRIED]
    by_date = any(is_sorted(date.times, 0) for date in dates)
    numbers = as_numbers(table).to_numpy()
    for order in dates + [Order(table.rows.astype(float))] * (not by_date):
        rows = np.argsort(order.times, kind="stable")
        if is_sorted(y := table.y[rows], 0.1):
            continue
        ranks = rankdata(numbers[rows[:_MOST_ROWS]], axis=0)
        restless = np.array([_turns(x) > len(x) / 4 and not is_sorted(x) for x in ranks.T])
        varied = (np.diff(np.sort(ranks, 0), axis=0) > 0).sum(0) >= _FEWEST_VALUES
        varied &= (np.diff(ranks, axis=0) != 0).mean(0) > 0.55  # unlike runs of replicates
        if _wander(ranks[:, restless & varied], ranks[:, ~restless]):
            yield order, True
        elif order.date or not (_arranged_by(y) or _in_runs(numbers[:, ~restless])):
            yield order, False


def _turns(values: np.ndarray) -> int:
    """How often a sequence changes direction."""
    steps = np.sign(np.diff(values))
    return int(np.count_nonzero(np.diff(steps[steps != 0])))


def _arranged_by(y: np.ndarray) -> bool:
    """Whether it is sorted within blocks, or its high values stand apart from its low ones."""
    highs = (y > level for level in np.quantile(y, [0.25, 0.5, 0.75]))
    return is_sorted(y) or any(np.count_nonzero(np.diff(high)) == 1 for high in highs)


def _in_runs(columns: np.ndarray) -> bool:
    """Whether neighbouring rows are alike in any of the columns."""
    ranks = rankdata(columns, axis=0)
    return bool(((np.diff(ranks, axis=0) ** 2).mean(0) < 1.2 * ranks.var(0)).any())


def _wander(ranks: np.ndarray, arranged: np.ndarray) -> bool:
    """Whether any column's bends grow with the lag, apart from those of the ``arranged`` columns.

    A random walk's do, and those of a trend with noise do not.
    """
    design = np.column_stack([np.ones(len(ranks)), arranged[:, : len(ranks) // 10]])
    ranks = ranks - design @ np.linalg.lstsq(design, ranks)[0]
    (n, d), lags = ranks.shape, (1, *_LONG_LAGS)
    near, *far = (((ranks[2 * k :] - 2 * ranks[k:-k] + ranks[: -2 * k]) ** 2).mean(0) for k in lags)
    by_chance = np.sqrt(2.4 / n) * (1.5 + np.sqrt(2 * np.log(d + 1)))
    return bool((near < (1 - np.clip(by_chance, 0.25, 0.7)) * np.mean(far, 0)).any())


def _with_groups(table: Table, cluster: Cluster, source: Source) -> Table:
    factor, labels = factors.Factor("clusters", ()), cluster.codes.astype(str).astype(object)
    if cluster.exact:  # so that a new row finds its cluster
        ((factor, cells),) = factors.find((cluster.columns,), source)
        labels = as_labels(cells.iloc[table.rows], expect_gaps=True)
        labels = np.where(labels.astype(bool), labels, "")
    factor = replace(factor, levels=tuple(sorted(set(labels))))
    note = Message(
        f"The rows come in {len(factor.levels)} clusters that are alike in "
        f"{listing(cluster.columns)}, such as lots or subjects. Each was given its own level, so "
        f"that no inert column stands in for it. ",
        _OFF,
    )
    return replace(
        table,
        encoding=replace(table.encoding, factors=(factor,)),
        group=group_codes(labels, factor.levels)[:, None],
        notes=(*table.notes, note),
    )


def _with_time(table: Table, order: Order) -> Table:
    name = None if order.date is None else order.date.name
    time = describe("time" if name is None else name, order.times)
    time = replace(time, calendar=order.date.calendar if order.date else None)
    along = "the order of the rows" if name is None else repr(name)
    note = Message(
        f"The noise seems to drift along {along}. The drift was modelled, so that no inert column "
        f"stands in for it. ",
        _OFF,
    )
    return replace(
        table,
        encoding=replace(table.encoding, time=time, time_column=name),
        time=time.encode(order.times)[:, 0],
        notes=(*table.notes, note),
    )
