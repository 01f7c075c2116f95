"""Notes on what a table's owner should look at: nothing here stops a fit."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from vrnngp._data.columns import codes, gaps
from vrnngp._data.columns.cells import has_long_integers
from vrnngp._data.columns.dates import UNITS
from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Encoding
from vrnngp._data.reading.sample import Sample
from vrnngp._data.reading.seasons import YEAR
from vrnngp._data.table import Table
from vrnngp._support.messages import Message, Note, Setting, listing


def on_merged_codes(whole: Sample) -> list[Note]:
    """Codes that may not be told apart, in a sample that still has all the rows."""
    notes, labelled = list[Note](), list(whole.assigned.groups)
    for name, column in whole.inputs.items():
        cells = whole.assigned.source.frame[name]
        written = cells.dtype.kind == "O" or has_long_integers(cells)
        if column.is_labels:
            labelled.append(cells)
        elif written and column.is_plain and column.excess is None:
            notes += codes.on_merged(name, codes.merged(cells, column.values), "categorical")
    for cells in labelled:
        if cells.dtype.kind == "f":
            notes += codes.on_rounded(cells.name, cells.unique())
    return notes


def on_limits(sample: Sample) -> list[str]:
    names = [name for name, column in sample.inputs.items() if column.excess is not None]
    return [
        f"Cells such as '<0.5' give only a limit in {listing(names)}. Their rows are kept, with a "
        "value a little beyond the limit, and at least half of a positive one."
    ] * bool(names)


def on_identifiers(names: list[Name]) -> list[Note]:
    fault = f"Left out {listing(names)}: an identifier or a row number says nothing of new rows. "
    remedy = "If it holds a measurement, name it in ", Setting("always_include"), "."
    return [Message(fault, *remedy)] if names else []


def on_gaps(columns: Mapping[Name, np.ndarray]) -> list[str]:
    """What became of the gaps that are still there."""
    counts = gaps.worst_first(columns)
    partial = {name: columns[name] for name, k in counts.items() if k < len(columns[name])}
    notes = []
    if empty := [name for name in counts if name not in partial]:
        notes.append(f"Empty columns get probability 0 and are ignored: {listing(empty, 20)}.")
    if partial:
        rows = len(next(iter(partial.values())))
        cells, lacking = sum(map(counts.__getitem__, partial)), gaps.any_gap(partial.values(), rows)
        labelled = any(values.dtype == object for values in partial.values())
        notes.append(
            f"Imputed {cells:,} missing of {rows * len(columns):,} cells "
            f"({100 * cells / rows / len(columns):.2g}%), in {lacking.sum():,} of {rows:,} rows: "
            f"{gaps.tally(partial)}."
            + f" Among labels, a gap is the level {gaps.GAP_LEVEL!r}."
            * labelled
        )
    return notes


def on_columns(encoding: Encoding, columns: Mapping[Name, np.ndarray]) -> list[str]:
    every, notes = [v for v in encoding.inputs if v.name in columns], []
    constant = [v.name for v in every if v.width == 0 and not gaps.gaps_in(columns[v.name]).all()]
    if constant:
        notes.append(
            f"Constant columns get probability 0 and are ignored: {listing(constant, 20)}."
        )
    for variable in every:
        name, calendar = variable.name, variable.calendar
        for alike in _similar_levels(variable.levels or ()):
            notes.append(
                f"Column {name!r} has the levels {listing(alike)}, which are fitted as "
                "different. If they are one, spell them alike."
            )
        if spelled := sorted(gaps.MISSING_LABELS.intersection(variable.levels or ())):
            notes.append(
                f"In column {name!r}, {listing(spelled)} is fitted as a level, though it often "
                "means 'missing'."
            )
        if calendar and variable.width:
            cycles = f", with {_cycles(variable)}" * bool(variable.cycles)
            notes.append(
                f"Column {name!r} holds {calendar.content}, and is fitted as "
                f"{UNITS[calendar.kind]}{cycles}."
            )
    if season := encoding.season:
        notes.append(f"The time brings {_cycles(season)}, which results call {season.name!r}.")
    return notes


def on_copies(table: Table) -> list[str]:
    notes = []
    for group in _copied_columns(table.X, table.y, table.encoding)[:10]:
        if group[-1] == table.encoding.target.name:
            notes.append(f"The target is a copy of {listing(group[:-1])}, up to units.")
        else:
            notes.append(
                f"Columns {listing(group)} are copies of each other, up to units. They share "
                "their probability, so each may fall below one half; keep one of them."
            )
    return notes


def _cycles(variable: Variable) -> str:
    kind = variable.calendar.kind if variable.calendar else ""
    known = {("date", YEAR): "a yearly cycle", ("date", 1): "a daily cycle"}
    periods = (cycle.period for cycle in variable.cycles)
    return " and ".join(known.get((kind, p), f"a cycle of period {p:g}") for p in periods)


def _copied_columns(X: np.ndarray, y: np.ndarray, encoding: Encoding) -> list[list[Name]]:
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


def _similar_levels(levels: tuple[str, ...]) -> list[list[str]]:
    """Groups of labels that differ only in case, spacing, letter width or a full stop."""
    groups = defaultdict(list)
    for level in levels:
        plain = unicodedata.normalize("NFKC", level).casefold()
        groups["".join(plain.split()).rstrip(".")].append(level)
    return [group for group in groups.values() if len(group) > 1]
