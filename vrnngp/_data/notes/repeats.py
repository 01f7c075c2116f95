"""Find rows, columns and levels that repeat others."""

import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.transforms import WILD, robust_moments
from vrnngp._data.encoding import Encoding


def repeated_rows(
    columns: list[np.ndarray],
    y: np.ndarray,
    policy: str,
    *,
    discrete: bool,
    identified: bool,
    robust: bool,
) -> np.ndarray:
    """Which rows to drop as copies of an earlier row.

    A copy claims that two measurements agreed exactly, which drives the noise estimate to
    zero. But replicates of a coarsely recorded target also agree now and then, and dropping
    those would inflate the noise. "auto" drops repeats unless the spread among replicates
    explains their number. With ``robust``, wild values add nothing to that spread.

    Classes and counts (``discrete``) agree all the time, and what looks like an identifier
    (``identified``, and left out of the columns) may be a real input. Then rows are copies only
    if they are too varied to meet by chance.
    """
    none = np.zeros(len(y), bool)
    if policy == "keep" or not columns:
        return none
    inputs, chance_pairs = np.zeros(len(y), np.int64), len(y) * (len(y) - 1) / 2
    for values in columns:
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        inputs, distinct = pd.factorize(inputs * len(levels) + codes)
        if len(distinct) == len(y):
            return none
        chance_pairs *= tie_chance(codes)
    rows = pd.DataFrame({"inputs": inputs, "y": y})
    repeats = rows.duplicated().to_numpy()
    sizes = rows["inputs"].value_counts()
    y_chance, tied_pairs = tie_chance(pd.factorize(y)[0]), count_pairs(rows.value_counts())
    if identified and chance_pairs * y_chance >= 0.1 * tied_pairs:
        return none
    if policy == "drop" or not repeats.any():
        return repeats
    if discrete:
        # Rows with the same inputs agree more often than any two: say halfway to always.
        agreement = (1 + y_chance) / 2
        varied = chance_pairs < 0.1 * count_pairs(sizes)
        all_agree = len(rows) - repeats.sum() == len(sizes)
        return repeats if varied and all_agree and agreement ** (sizes > 1).sum() < 1e-3 else none

    if robust:
        center, scale = robust_moments(y)
        rows = rows[np.abs(y - center) <= WILD * scale]
    groups = rows.groupby("inputs")["y"]
    if len(rows.drop_duplicates()) == groups.ngroups:  # no replicate ever differs
        return repeats
    squares = ((rows["y"] - groups.transform("mean")) ** 2).sum()
    spread = np.sqrt(squares / (len(rows) - groups.ngroups))
    resolution = np.diff(np.unique(y)).min(initial=np.inf)
    chance = min(1.0, resolution / (2 * np.sqrt(np.pi) * spread))  # of a tie, for normal noise
    expected = chance * count_pairs(sizes)
    return repeats if tied_pairs > 2 * expected + 3 * np.sqrt(expected) else none


def copied_columns(X: np.ndarray, y: np.ndarray, encoding: Encoding) -> list[list[Name]]:
    """Groups of columns, the target among them, that are the same but for their units."""
    names = [encoding.names[encoding.candidates[j]] for j in encoding.column_variable]
    names.append(encoding.target.name)
    single = np.bincount(encoding.column_variable)[encoding.column_variable] == 1
    y = y / np.abs(y).max()
    y = (y - y.mean()) / y.std(ddof=1)  # a target's own scaling need not be by its variance
    probe = np.random.default_rng(0).standard_normal(len(y)) / np.sqrt(len(y))
    signatures = np.abs(np.append(probe @ X, probe @ y))

    def column(j: int) -> np.ndarray:
        return X[:, j] if j < X.shape[1] else y

    groups: list[list[int]] = []
    for j in sorted(np.flatnonzero(np.append(single, True)).tolist(), key=signatures.__getitem__):
        if groups and abs(column(j) @ column(groups[-1][0])) / (len(y) - 1) > 1 - 1e-9:
            groups[-1].append(j)
        else:
            groups.append([j])
    return [[names[j] for j in sorted(group)] for group in groups if len(group) > 1]


def similar_levels(levels: tuple[str, ...]) -> list[list[str]]:
    """Groups of labels that differ only in case, spacing, letter width or a full stop."""
    groups = defaultdict(list)
    for level in levels:
        plain = unicodedata.normalize("NFKC", level).casefold()
        groups["".join(plain.split()).rstrip(".")].append(level)
    return [group for group in groups.values() if len(group) > 1]


def tie_chance(codes: np.ndarray) -> float:
    """The chance that two rows have the same code."""
    return float(((np.bincount(codes) / len(codes)) ** 2).sum())


def count_pairs(counts: pd.Series | np.ndarray) -> float:
    return float((counts * (counts - 1) / 2).sum())
