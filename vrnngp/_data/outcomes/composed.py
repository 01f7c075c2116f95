"""Targets that take several fits. Each is read as positions among its values, and divided later."""

from typing import ClassVar

import numpy as np
import pandas as pd

from vrnngp._data.columns.kinds import Column, as_labels, as_numbers
from vrnngp._data.given.settings import MIN_ROWS, TableSettings
from vrnngp._data.given.target import Recorded, Target, without_rounding
from vrnngp._data.outcomes.base import MOST_CLASSES, Kind
from vrnngp._support.messages import Setting, listing


class Multiclass(Kind):
    """Three or more classes in no order."""

    setting = "multiclass"
    accepts = ("labels",)

    @classmethod
    def read_cells(cls, cells: pd.Series) -> Column:
        """Numbers stay numbers, which sort as such, and all else is a label."""
        if (
            isinstance(cells.dtype, pd.CategoricalDtype)
            and cells.cat.categories.dtype.kind in "iuf"
        ):
            cells = cells.astype(float)
        if cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and cells.abs().max() < 2**53):
            return Column(without_rounding(as_numbers(cells), cells))
        return Column(as_labels(cells, expect_gaps=True))

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        name, (y, values) = recorded.name, pd.factorize(recorded.values, sort=True)
        whole = not recorded.labelled and not (values % 1).any()
        classes = tuple(map(int, values) if whole else values.tolist())
        if len(classes) > MOST_CLASSES:
            raise ValueError(
                f"The target {name!r} has {len(classes)} classes, such as {listing(classes, 3)}, "
                f"and each needs a fit. Merge them into at most {MOST_CLASSES}, or if they stand "
                "for numbers, replace them by those."
            )
        if (alone := np.bincount(y)[y] == 1).any():
            raise ValueError(
                f"The target {name!r} has only one row of the class{'es' * int(alone.sum() > 1)} "
                f"{listing(classes[k] for k in y[alone])}: {recorded.rows(alone)}. Correct the "
                "label if it is a slip, merge it with another class, or leave the row out."
            )
        return Target.as_it_is(name, y, classes)

    @classmethod
    def quantities(cls, y: np.ndarray) -> list[np.ndarray]:
        """Whether a row is of each of the three commonest classes."""
        commonest = np.argsort(-np.bincount(y.astype(int)), kind="stable")[:3]
        return [1.0 * (y == code) for code in commonest]


class TwoPart(Kind):
    """Zero, or else a positive amount."""

    setting = "two_part"
    accepts: ClassVar[tuple[str, ...]] = ("log", "bounds")

    @classmethod
    def read_cells(cls, cells: pd.Series) -> Column:
        try:
            return Column(as_numbers(cells))
        except ValueError as error:
            raise ValueError(
                f"{Setting('outcome', 'two_part')} needs a target of numbers. {error}"
            ) from None

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        name, amounts, positive = recorded.name, recorded.values, recorded.values > 0
        if (amounts < 0).any():
            raise ValueError(
                f"A two-part target is zero or a positive amount, but {name!r} is negative in "
                f"{recorded.rows(amounts < 0)}. Correct those rows, name a code for 'missing' in "
                f"`{Setting('na_values')}`, or leave {Setting('outcome')} out."
            )
        if (zeros := int((~positive).sum())) < 2:
            where = f"only in {recorded.rows(~positive)}" if zeros else "nowhere"
            raise ValueError(
                f"{Setting('outcome', 'two_part')} needs several zeros, but {name!r} is zero "
                f"{where}. Leave {Setting('outcome')} out."
            )
        if positive.sum() < MIN_ROWS or np.ptp(amounts[positive]) == 0:
            raise ValueError(
                f"{Setting('outcome', 'two_part')} needs at least {MIN_ROWS} amounts that are not "
                f"all the same, but {name!r} has {listing(amounts[positive].tolist())} in "
                f"{recorded.rows(positive)}. Fit whether it is above zero as a binary outcome."
            )
        y, values = pd.factorize(amounts, sort=True)
        return Target.as_it_is(name, y, tuple(values.tolist()))
