"""Which rows of a sample can be used, and whether those can be fitted."""

import numpy as np

from vrnngp._data.columns import gaps
from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._data.columns.kinds import check_levels, names_rows
from vrnngp._data.columns.variables import describe
from vrnngp._data.given import factors
from vrnngp._data.given.problems import Problems
from vrnngp._data.given.settings import MIN_ROWS, TableSettings
from vrnngp._data.given.target import Target
from vrnngp._data.outcomes import read_target
from vrnngp._data.reading.sample import Sample
from vrnngp._support.messages import Message, Note, Setting

_IMPUTE = "'impute' to keep their rows"
_OF_THE_TARGET = "y", "event", "exposure"


def usable_rows(sample: Sample, missing: str, problems: Problems) -> tuple[np.ndarray, list[Note]]:
    """Which rows stay, and notes on the others. Gaps that may not be dropped are problems."""
    index, total, notes = sample.labels, len(sample.rows), list[Note]()
    keep = np.ones(total, bool)

    def drop(rows: np.ndarray, cause: str, *more: Note) -> None:
        if (rows := rows & keep).any():
            where = name_rows(index, rows)
            notes.append(Message(f"Dropped {rows.sum()} of {total} rows {cause}: {where}.", *more))
            keep[rows] = False

    def kept(columns: dict[Name, np.ndarray]) -> dict[Name, np.ndarray]:
        return columns if keep.all() else {name: v[keep] for name, v in columns.items()}

    def is_zero(keyword: str) -> np.ndarray:
        return np.zeros(total, bool) | (sample.values(keyword) == 0)

    drop(is_zero("y") & is_zero("event"), "that were followed for no time")
    drop(is_zero("y") & is_zero("exposure"), "whose exposure is zero")
    drop(is_zero("sample_weight"), "whose weight is zero")

    inputs = {name: column.values for name, column in sample.inputs.items()}
    noise = dict(zip((f.name for f in sample.assigned.factors), sample.groups, strict=True))
    noise |= sample.by_name("time", "sample_weight")
    response = sample.by_name(*_OF_THE_TARGET)
    if missing == "impute":
        drop(gaps.any_gap(response.values(), total), "without a target")
    elif missing == "drop":
        every = inputs | noise | response
        more: list[Note] = [f" The gaps are in {gaps.tally(kept(every))}."]
        if (keep & gaps.any_gap(inputs.values(), total)).sum() > total / 10:
            remedy = Message("or set ", Setting("missing"), f" to {_IMPUTE}.")
            more += [" Leave out the worst columns, ", remedy]
        drop(gaps.any_gap(every.values(), total), "for missing or infinite values", *more)

    for columns, choices in [
        (inputs if missing == "error" else {}, f"{_IMPUTE} or to 'drop' to leave them out"),
        (noise, "'drop' to leave their rows out: groups, times and weights are not imputed"),
        (response, "'drop' or 'impute', both of which leave out rows without a target"),
    ]:
        if report := gaps.report(index[keep], kept(columns)):
            problems.add(f"{report} Fill them in, or set {Setting('missing')} to {choices}.")
    return keep, notes


def check_inputs(sample: Sample, problems: Problems) -> int:
    """The number of columns that they are encoded in. Names of rows will be left out."""
    assigned, width = sample.assigned, 0
    for name, column in sample.inputs.items():
        values = column.values
        if not column.is_labels:
            known = values[np.isfinite(values)]
            varies = len(known) > 0 and known.min() < known.max()
            width += varies * (1 + (len(known) < len(values)))
        elif name in assigned.wanted or not names_rows(values):
            width += len(levels := set(values)) - 1
            problems.check_text(levels, f"In column {name!r}, the label")
            with problems.collect():
                check_levels(name, values, name in assigned.declared)
    return int(width)


def checked_target(
    sample: Sample, settings: TableSettings, notes: list[Note], problems: Problems
) -> tuple[str, Target]:
    """The kind of outcome and its target, or one error with all the table's problems.

    The ``notes`` explain why there are too few rows.
    """
    assigned, count = sample.assigned, len(sample.rows)
    if count < MIN_ROWS:
        too_few = f"A fit needs at least {MIN_ROWS} rows, but there are {count}."
        problems.add(" ".join([too_few, *map(str, notes)]))
    if count < 2:
        problems.raise_any()
    problems.check_text(set().union(*sample.groups), "The group")
    for fault in factors.faults(assigned.factors, sample.groups):
        problems.add(fault)
    for name, times in sample.by_name("time").items():
        if len(times := times[np.isfinite(times)]) > 1 and describe(name, times).width == 0:
            problems.add(
                f"The time {name!r} is the same in every row. Leave {Setting('time')} out."
            )

    known = ~gaps.any_gap(sample.by_name(*_OF_THE_TARGET).values(), count)
    unread = {"y", *assigned.roles}.intersection(_OF_THE_TARGET) - sample.roles.keys()
    if known.sum() > 1 and not unread:
        with problems.collect():
            outcome, target = read_target(sample.take(known).recorded, settings)
            problems.check_text(target.classes or (), "The class")
    problems.raise_any()
    return outcome, target
