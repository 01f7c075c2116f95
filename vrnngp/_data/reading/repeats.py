"""Find rows that are copies of others."""

from functools import partial

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._data.columns.transforms import WILD, robust_moments
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.target import Target
from vrnngp._data.reading.identifiers import counts_rows
from vrnngp._data.reading.sample import Sample
from vrnngp._support.messages import Message, Setting


def copied_rows(
    sample: Sample, target: Target, left_out: list[Name], settings: TableSettings
) -> tuple[np.ndarray, Message]:
    """The rows to drop, and a note on them. Columns that number the rows are passed over."""
    inputs, policy, response = sample.inputs, settings.repeated_rows, target.response
    passed = [*left_out, *(n for n, c in inputs.items() if c.is_plain and counts_rows(c.values))]
    columns = [column.values for name, column in inputs.items() if name not in passed]
    columns += [*sample.groups, *(c.values for key, c in sample.roles.items() if key != "y")]
    y = target.y if target.measurements is None else target.measurements
    find = partial(
        _repeated,
        discrete=target.measurements is None,
        identified=bool(passed),
        robust=settings.noise == "robust",
    )
    if response is None or (inner := np.isfinite(response.upper - response.lower)).all():
        copies = find(columns, y, policy)
    else:  # rows at one bound agree all the time, so the others decide
        guilty = policy == "drop" or find([c[inner] for c in columns], y[inner], policy).any()
        copies = find([*columns, sample.recorded.side], y, "drop" if guilty else "keep")
    how = f"in all but {passed[0]!r}" if passed else "exactly"
    return copies, Message(
        f"Dropped {copies.sum()} of {len(sample.assigned.target)} rows that repeat an earlier row "
        f"{how} and would understate the noise: {name_rows(sample.labels, copies)}. ",
        Message("Set ", Setting("repeated_rows"), " to 'keep' if they are separate measurements."),
    )


def _repeated(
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
    y_chance, tied_pairs = tie_chance(pd.factorize(y)[0]), _count_pairs(rows.value_counts())
    if identified and chance_pairs * y_chance >= 0.1 * tied_pairs:
        return none
    if policy == "drop" or not repeats.any():
        return repeats
    if discrete:
        # Rows with the same inputs agree more often than any two: say halfway to always.
        agreement = (1 + y_chance) / 2
        varied = chance_pairs < 0.1 * _count_pairs(sizes)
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
    expected = chance * _count_pairs(sizes)
    return repeats if tied_pairs > 2 * expected + 3 * np.sqrt(expected) else none


def tie_chance(codes: np.ndarray) -> float:
    """The chance that two rows have the same code."""
    return float(((np.bincount(codes) / len(codes)) ** 2).sum())


def _count_pairs(counts: pd.Series | np.ndarray) -> float:
    return float((counts * (counts - 1) / 2).sum())
