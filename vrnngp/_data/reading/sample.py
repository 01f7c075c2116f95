"""Every column of the table, read once into numbers or labels."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from vrnngp._data.columns import dates, limits, sentinels, written
from vrnngp._data.columns.cells import label
from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.gaps import tally
from vrnngp._data.columns.kinds import Column, as_labels, as_numbers, read_column
from vrnngp._data.given import roles
from vrnngp._data.given.problems import Problems
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.target import Recorded
from vrnngp._data.outcomes import read_cells
from vrnngp._data.reading.assignment import Assignment
from vrnngp._support.messages import Message, Note, Setting


@dataclass(frozen=True)
class Sample:
    """Some of the table's rows, in the user's units. A column that cannot be read is absent."""

    assigned: Assignment
    rows: np.ndarray  # their positions in the user's table
    inputs: dict[Name, Column]  # the candidates, then the adjusters
    groups: list[np.ndarray]  # each factor's labels
    roles: dict[str, Column]  # by keyword, and the target under "y"

    @property
    def labels(self) -> pd.Index:
        return self.assigned.target.index[self.rows]

    @property
    def recorded(self) -> Recorded:
        y, side = self.roles["y"].values, self.roles["y"].side
        side = np.zeros(len(y), np.int8) if side is None else side
        cells = self.assigned.target.iloc[self.rows]
        return Recorded(cells, y, side, self.values("event"), self.values("exposure"))

    def values(self, keyword: str) -> np.ndarray | None:
        return self.roles[keyword].values if keyword in self.roles else None

    def by_name(self, *keywords: str) -> dict[Name, np.ndarray]:
        """Those of these roles that it has, under their columns' names."""
        cells = self.assigned.roles | {"y": self.assigned.target}
        return {cells[key].name: self.roles[key].values for key in keywords if key in self.roles}

    def take(self, keep: np.ndarray) -> Self:
        if keep.all():
            return self
        return replace(
            self,
            rows=self.rows[keep],
            inputs={name: column.take(keep) for name, column in self.inputs.items()},
            groups=[labels[keep] for labels in self.groups],
            roles={keyword: column.take(keep) for keyword, column in self.roles.items()},
        )


def read_sample(assigned: Assignment, settings: TableSettings, problems: Problems) -> Sample:
    """All the rows."""
    expect_gaps, inputs, others = settings.missing != "error", {}, {}
    for name in (*assigned.candidates, *assigned.adjusters):
        with problems.collect():
            cells = assigned.source.column(name)
            inputs[name] = _read_input(cells, name in assigned.declared, expect_gaps)
    for keyword, cells in assigned.roles.items():
        with problems.collect():
            others[keyword] = roles.READERS[keyword](cells)
    with problems.collect():
        others["y"] = read_cells(assigned.target, settings)
    groups = [as_labels(cells, expect_gaps) for cells in assigned.groups]
    return Sample(assigned, np.arange(len(assigned.target)), inputs, groups, others)


def without_codes(sample: Sample, missing: str) -> tuple[Sample, list[Note]]:
    """With gaps for numbers such as -999, and each column's rule for new rows. Also a note."""
    columns: dict[sentinels.Key, Column | None] = dict(sample.inputs.items())
    columns[None] = sample.roles.get("y")
    numbers = {key: column for key, column in columns.items() if column and column.is_plain}
    coded, rules, codes = sentinels.search({key: column.values for key, column in numbers.items()})
    names = {key: sample.assigned.target.name if key is None else key for key in coded}
    where = tally({names[key]: np.full(cells.sum(), np.nan) for key, cells in coded.items()})
    note = f"The code {', '.join(f'{c:.9g}' for c in codes)} lies far from the values in {where}"
    if missing == "error":
        kept = Message(note, ", but is a number with ", Setting("missing", "error"), ".")
        return sample, [kept] if codes else []
    inputs, others = dict(sample.inputs), dict(sample.roles)
    for key, rule in rules.items():
        column = numbers[key]._replace(sentinels=rule)
        if key in coded:
            column = column._replace(values=np.where(coded[key], np.nan, column.values))
        if key is None:
            others["y"] = column
        else:
            inputs[key] = column
    notes: list[Note] = [f"{note}, and is taken for missing."] if codes else []
    return replace(sample, inputs=inputs, roles=others), notes


def with_ticks(sample: Sample) -> Sample:
    """Columns with one number and gaps, such as 1 or nothing, become categories of two levels."""
    inputs = dict(sample.inputs)
    for name, column in sample.inputs.items():
        if not column.is_plain or (known := np.isfinite(column.values)).all():
            continue
        if known.any() and np.ptp(given := column.values[known]) == 0:
            tick = np.array(label(given[0]), object)
            inputs[name] = Column(np.where(known, tick, np.array(None)))
    return replace(sample, inputs=inputs)


def _read_input(cells: pd.Series, declared: bool, expect_gaps: bool) -> Column:
    """A cell that gives only a limit gets a value a little beyond it."""
    declared = declared or (written.is_text(cells) and not dates.kind_of(cells.dropna()))
    labels = declared or isinstance(cells.dtype, pd.CategoricalDtype)
    if labels or not (side := limits.among_numbers(cells)).any():
        return read_column(cells, declared, expect_gaps)
    values = as_numbers(limits.as_plain(cells, side), offer_categories=True)
    excess = limits.usual_excess(values, side)
    return Column(limits.filled(values, side, excess), excess=excess)
