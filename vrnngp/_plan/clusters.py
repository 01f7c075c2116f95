"""Signs, in X alone, that rows come in lots, subjects or copies.

Columns are compared by their ranks, with ties broken at random. That spreads a rounded column or
a design's levels evenly, so only what several columns have in common stands out.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from vrnngp._data.columns.frames import Name
from vrnngp._data.reading.repeats import tie_chance
from vrnngp._data.table import Table

_FEWEST = 8  # clusters, and values of a column that can tell them apart
_MOST_ANCHORS, _MOST_TRIED, _MOST_MEMBERS = 40, 3, 12
_MOST_PAIRS, _CELL = 2000, 1024  # pairs of rows that are compared, and rows clustered at once
_NEAR = 0.08  # of the rows lie between two that are near in a column
_SCORE = 4.0  # standard errors by which two columns must be near together
_TIGHT = 0.5  # a member's spread within clusters, as a share of its whole spread
_TWINS = 0.85  # the share of a column that a curve in another explains, if the two count as one
_GAP = 2.9  # Ward's heights at k clusters over those at 2k. Points spread on a plane have 2
_GROUP_NAME = re.compile(
    r"(?i:(?:.*[\W_])?(?:lot|batch|subject|subj|patient|participant|person|animal|litter|family"
    r"|household|wafer|plate|plot|block|site|school|cluster|group|id)(?:[\W_]?(?:id|no|nr|code"
    r"|number))?)|.*[a-z]I[dD]"
)


class Cluster(NamedTuple):
    """A division of the fitted rows."""

    columns: tuple[Name, ...]
    codes: np.ndarray  # each row's cluster, from 0
    exact: bool = True  # whether the columns' values define the clusters, or scatter about them
    label: Name | None = None  # a category whose levels they are

    @property
    def named(self) -> bool:
        """Whether it is one column with a name such as lot or subject."""
        return len(self.columns) == 1 and bool(_GROUP_NAME.fullmatch(str(self.columns[0])))


def as_numbers(table: Table) -> pd.DataFrame:
    """The inputs that vary, with codes for labels and one low value for gaps."""
    found = {}
    for j, variable in enumerate(table.encoding.inputs):
        if variable.width and variable.levels is None:
            found[variable.name] = np.where(table.gaps[:, j], -1e9, table.block(j)[:, 0])
        elif variable.width:
            found[variable.name] = pd.factorize(variable.decode(table.block(j)))[0]
    return pd.DataFrame(found, dtype=float)


def find_clusters(table: Table) -> list[Cluster]:
    """Each division once."""
    frame = as_numbers(table)
    labels = {v.name for v in table.encoding.inputs if v.levels is not None}
    codes = {name: pd.factorize(column.to_numpy())[0] for name, column in frame.items()}
    tied = {name: own for name, own in codes.items() if own.max() < 0.75 * len(own)}
    dividing = [name for name, own in tied.items() if _divides(own)]
    single = (Cluster((n,), tied[n], label=n if n in labels else None) for n in dividing)
    found = {c.codes.tobytes(): c for c in single if c.label is not None or c.named}
    numbers = frame[[n for n in frame if n not in labels and codes[n].max() + 1 >= _FEWEST]]
    blocks = list(_blocks(numbers, tied, [name for name in dividing if name not in labels]))
    spare = numbers.drop(columns=[n for block in blocks for n in block.columns], errors="ignore")
    for cluster in (*blocks, *_clouds(spare)):
        key = cluster.codes.tobytes()
        found[key] = cluster._replace(label=found.get(key, cluster).label)
    return list(found.values())


def _divides(codes: np.ndarray) -> bool:
    """Whether there are many clusters, none dominant, that hold most of the rows."""
    sizes = np.bincount(codes)
    shared = sizes[sizes > 1]
    many = len(shared) >= _FEWEST
    return bool(many and shared.sum() >= len(codes) / 2 and sizes.max() <= len(codes) / 3)


def _order(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With ties broken at random. `np.lexsort` would do the same, but is slow on long tables."""
    order, luck = values.argsort(), rng.random(len(values))
    runs = np.append(0, np.cumsum(np.diff(values[order]) != 0))
    return order[np.argsort(runs + luck[order], kind="stable")]


def _neighbours(values: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    """Pairs of rows that lie so many places apart in a column's order, shape (2, pairs)."""
    order = _order(values, np.random.default_rng(0))
    return np.hstack([[order[:-lag], order[lag:]] for lag in lags])


def _some(pairs: np.ndarray) -> np.ndarray:
    return pairs[:, :: 1 + pairs.shape[1] // _MOST_PAIRS]


def _blocks(
    numbers: pd.DataFrame, tied: dict[Name, np.ndarray], anchors: list[Name]
) -> Iterator[Cluster]:
    """Columns that tie where a many-valued one does, though they are no plain function of it."""
    chance, taken = {name: tie_chance(codes) for name, codes in tied.items()}, set[Name]()
    for anchor in sorted(anchors, key=chance.__getitem__)[:_MOST_ANCHORS]:
        if anchor in taken:
            continue
        pairs = _neighbours(tied[anchor], (1,))
        first, second = _some(pairs[:, np.equal(*tied[anchor][pairs])])
        members = [
            name
            for name, codes in tied.items()  # rounding ties some lots in the anchor
            if chance[name] <= 0.7
            and (codes[first] == codes[second]).mean() >= (0.5 if chance[name] <= 0.15 else 0.97)
        ]
        members = sorted(members, key=chance.__getitem__)[:_MOST_MEMBERS]
        others = (numbers[name].to_numpy() for name in members if name in numbers)
        own = numbers[anchor].to_numpy()
        if all(_related(own, x) for x in others):
            continue
        codes = np.zeros(len(own), np.int64)
        for name in members:
            codes = pd.factorize(codes * len(own) + tied[name])[0]
        if _divides(codes) and codes.max() < 3 * (tied[anchor].max() + 1):
            taken.update(members)
            yield Cluster(tuple(name for name in tied if name in members), codes)


def _related(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether one is a near copy of the other, or a smooth function such as its square."""
    ranks = rankdata([a[:_CELL], b[:_CELL]], axis=1) / len(a[:_CELL])
    for x, y in (ranks, ranks[::-1]):
        waves = np.cos(np.pi * np.outer(x, range(5)))
        if (y - waves @ np.linalg.lstsq(waves, y)[0]).var() <= (1 - _TWINS) * y.var():
            return True
    return False


def _clouds(numbers: pd.DataFrame) -> Iterator[Cluster]:
    """Columns in which the rows form separate clouds, as subjects do in traits measured anew."""
    (n, d), rng, taken = numbers.shape, np.random.default_rng(0), set[int]()
    if d < 2 or n < 3 * _FEWEST:
        return
    ranks = np.array([_order(x, rng).argsort() / n for x in numbers.to_numpy().T])
    for seeds in _near_together(ranks):
        members, points = _refined(ranks, seeds)
        apart: list[int] = []
        for j, x in enumerate(points.T):
            apart += [j] * (not any(_related(x, points[:, k]) for k in apart))
        if apart[1:] and taken.isdisjoint(members) and _divides(codes := _ward(points[:, apart])):
            taken.update(members)
            yield Cluster(tuple(numbers.columns[np.sort(members)]), codes, exact=False)


def _near_together(ranks: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of columns in which rows are near if they are neighbours in one of them."""
    (d, n), chance = ranks.shape, 2 * _NEAR
    anchors = np.unique(np.linspace(0, d - 1, _MOST_ANCHORS).astype(int))
    scores, places = np.zeros((len(anchors), d)), (n * ranks.T).round().astype(np.int32, order="C")
    for row, anchor in zip(scores, anchors, strict=True):
        first, second = _some(_neighbours(ranks[anchor], (1, 2, 3)))
        near = (np.abs(places[first] - places[second]) < math.ceil(_NEAR * n)).mean(0)
        row[:] = (near - chance) * np.sqrt(len(first) / chance / (1 - chance))
    if n > _CELL / 2:  # where there may be too many clusters for one column to tell apart
        yield np.argsort(-np.sort(scores, 0)[:-1].sum(0))[:_MOST_MEMBERS]
    for _ in range(_MOST_TRIED):
        best = np.argmax((scores > _SCORE).sum(1) + scores.clip(0, _SCORE).mean(1) / _SCORE)
        seeds = np.argsort(-scores[best])[: min((scores[best] > _SCORE).sum(), _MOST_MEMBERS)]
        if len(seeds) < 2:
            return
        yield seeds
        scores[:, seeds] = scores[np.isin(anchors, seeds)] = 0


def _refined(ranks: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns in which nearest rows are near, and the rows in units of that nearness."""
    points, rows = ranks[members].T, np.arange(0, ranks.shape[1], 1 + ranks.shape[1] // 400)
    for _ in range(3):
        nearest = KDTree(points).query(points[rows], [2])[1][:, 0]
        spread = np.abs(ranks[:, rows] - ranks[:, nearest]).mean(1) * 3  # 1 for any two rows
        members = np.argsort(spread)[: np.clip((spread < _TIGHT).sum(), 1, _MOST_MEMBERS)]
        points = ndtri(0.02 + 0.96 * ranks[members].T) / spread[members]
    kept = spread[members] < 3 * np.median(spread[members])  # the rest only chose the nearest mate
    return members[kept], points[:, kept]


def _ward(points: np.ndarray) -> np.ndarray:
    """Ward's clusters at the gap in its heights, or one cluster if they have no gap.

    A long table is clustered in the cells of a k-d tree, which keeps the cost linear.
    """
    count = 1 << ((len(points) - 1) // _CELL).bit_length()
    cells, codes = np.array_split(KDTree(points).indices, count), np.zeros(len(points), np.int64)
    heights = ward(points[cells[0]])[::-1, 2]  # at k - 1, the merge that leaves k clusters
    few = np.arange(_FEWEST // 2, len(heights) // 2)
    many = np.minimum(2 * few, (len(heights) + few) // 2)
    gaps = heights[few - 1] / heights[many - 1]
    if gaps.max() < _GAP:
        return codes
    around = heights[few[gaps.argmax()] - 1 : many[gaps.argmax()]]
    step = np.argmax(around[:-1] / around[1:])
    for cell in cells:
        own = fcluster(ward(points[cell]), np.sqrt(around[step] * around[step + 1]), "distance")
        codes[cell] = codes.max() + own
    return np.asarray(pd.factorize(codes)[0])
