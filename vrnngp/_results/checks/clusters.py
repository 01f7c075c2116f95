"""Signs, in X alone, that rows come in lots, subjects or copies and are not independent."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable
from vrnngp._data.notes.repeats import count_pairs, tie_chance
from vrnngp._data.table import Table

_FEWEST_CLUSTERS = 8
_MOST_DESIGN_LEVELS = 12
_RARE_TIES = 0.15
_MOST_ANCHORS = 30
_PAIRS_COMPARED = 2_000
GROUP_NAME = re.compile(
    r"(?i:(?:.*[\W_])?(?:lot|batch|subject|subj|patient|participant|person|animal|litter|family"
    r"|household|wafer|plate|plot|block|site|school|cluster|group|id)(?:[\W_]?(?:id|no|nr|code"
    r"|number))?)|.*[a-z]I[dD]"
)


class Cluster(NamedTuple):
    """A division of the fitted rows that `groups` might need to be told.

    The kind is "labels" for one candidate that looks like a lot or subject, "blocks" for several
    that are constant in the same rows, and "stacked" where whole rows of inputs repeat.
    """

    columns: tuple[Name, ...]
    codes: np.ndarray  # each row's cluster, numbered from 0 in order of appearance
    kind: str
    within: np.ndarray | None = None  # each row's fitted group, if those are nested in the clusters


class _Tied(NamedTuple):
    """A candidate whose values repeat."""

    variable: Variable
    codes: np.ndarray
    values: np.ndarray  # of each code: numbers, with NaN for the gaps, or labels
    chance: float  # that two rows tie


def find_clusters(table: Table) -> list[Cluster]:
    """Each division once, without those that are nearly one of the table's own factors."""
    tied = list(_tied_columns(table))
    complete = len(tied) == len(table.encoding.candidates)
    design = complete and all(len(column.values) <= _MOST_DESIGN_LEVELS for column in tied)
    labels = [
        Cluster((column.variable.name,), column.codes, "labels")
        for column in tied
        if _looks_like_labels(column, design)
    ]
    stacked = _stacked(tied) if complete else []
    found: list[Cluster] = []
    factors = () if table.group is None else table.group.T
    for cluster in (*labels, *stacked, *_blocks(tied)):
        known = any(np.array_equal(cluster.codes, other.codes) for other in found)
        nested = [groups for groups in factors if _constant_in(groups, cluster.codes)]
        within = min((pd.factorize(groups)[0] for groups in nested), key=np.max, default=None)
        if not known and (within is None or within.max() + 1 >= 2 * (cluster.codes.max() + 1)):
            found.append(cluster._replace(within=within))
    return found


def _tied_columns(table: Table) -> Iterator[_Tied]:
    low = 0
    for variable in (v for v in table.encoding.variables if v.width):
        block, low = table.X[:, low : low + variable.width], low + variable.width
        values = variable.decode(block)
        if variable.levels is None:
            values = np.where(variable.gaps(block), np.nan, values)
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if len(distinct) <= 0.75 * len(codes):
            yield _Tied(variable, codes.astype(np.int32), distinct, tie_chance(codes))


def _divides(codes: np.ndarray) -> bool:
    """Whether there are many clusters, none dominant, that hold most of the rows."""
    sizes = np.bincount(codes)
    shared = sizes[sizes > 1]
    many = len(shared) >= _FEWEST_CLUSTERS
    return bool(many and shared.sum() >= len(codes) / 2 and sizes.max() <= len(codes) / 3)


def _looks_like_labels(column: _Tied, design: bool) -> bool:
    """Ages repeat too. Codes have a telling name, are used evenly, or come in unsorted runs."""
    variable, codes, values, _ = column
    if not _divides(codes) or variable.calendar:
        return False
    if variable.levels is None and np.nanmax(np.abs(values - values.round())) > 1e-3:
        return False
    if GROUP_NAME.fullmatch(str(variable.name)):
        return True
    sizes = np.bincount(codes)
    even = sizes.var() < 0.15 * sizes.mean() and sizes.mean() >= 1.9
    if variable.levels is not None:
        return not (design and even)
    in_runs = (np.diff(codes) >= 0).all() and _turns(values) > 2
    return bool(not design and (even or in_runs))


def _stacked(tied: list[_Tied]) -> list[Cluster]:
    """The replicates of a design with few levels meet about as often as chance has it."""
    codes = _joint(tied)
    expected = len(codes) * (len(codes) - 1) / 2 * np.prod([column.chance for column in tied])
    varied = any(len(column.values) >= _FEWEST_CLUSTERS for column in tied)
    if varied and _divides(codes) and expected < 0.1 * count_pairs(np.bincount(codes)):
        return [Cluster(tuple(column.variable.name for column in tied), codes, "stacked")]
    return []


def _blocks(tied: list[_Tied]) -> Iterator[Cluster]:
    """Columns that tie where a many-valued one does, though they are no plain function of it."""
    anchors = [j for j, c in enumerate(tied) if c.variable.levels is None and _divides(c.codes)]
    taken: set[int] = set()
    for j in sorted(anchors, key=lambda j: tied[j].chance)[:_MOST_ANCHORS]:
        if j in taken:
            continue
        first, second = _tied_pairs(tied[j].codes)
        members = []
        for k, other in enumerate(tied):
            needed = 0.5 if other.chance <= _RARE_TIES else 0.97  # rounding ties some lots
            if other.chance <= 0.7 and (other.codes[first] == other.codes[second]).mean() >= needed:
                members.append(k)
        if all(_related(tied[k], tied[j]) for k in members):
            continue
        codes = _joint([tied[k] for k in members])
        if _divides(codes) and codes.max() < 3 * len(tied[j].values):
            taken.update(members)
            yield Cluster(tuple(tied[k].variable.name for k in members), codes, "blocks")


def _tied_pairs(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Random pairs of rows with the same code."""
    shuffled = np.random.default_rng(0).permutation(len(codes))
    rows = shuffled[np.argsort(codes[shuffled], kind="stable")]
    places = np.flatnonzero(np.diff(codes[rows]) == 0)
    places = places[:: max(1, len(places) // _PAIRS_COMPARED)]
    return rows[places], rows[places + 1]


def _related(column: _Tied, anchor: _Tied) -> bool:
    reversible = column.variable.levels is None and column.chance <= _RARE_TIES
    return _follows(column, anchor) or (reversible and _follows(anchor, column))


def _follows(column: _Tied, anchor: _Tied) -> bool:
    """Whether the column is a smooth function of the anchor, as its square or its class is."""
    rows = np.unique(anchor.codes, return_index=True)[1][np.argsort(anchor.values)]
    codes = column.codes[rows]
    if column.variable.levels is None:
        return _turns(column.values[codes]) <= 2
    return bool(np.count_nonzero(np.diff(codes)) <= len(column.values))


def _turns(values: np.ndarray) -> int:
    """How often a sequence changes direction."""
    steps = np.sign(np.diff(values[~np.isnan(values)]))
    return int(np.count_nonzero(np.diff(steps[steps != 0])))


def _joint(columns: list[_Tied]) -> np.ndarray:
    codes = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.values) + column.codes)[0]
    return codes


def _constant_in(groups: np.ndarray, codes: np.ndarray) -> bool:
    of_group = np.zeros(groups.max() + 1, codes.dtype)
    of_group[groups] = codes
    return np.array_equal(of_group[groups], codes)
