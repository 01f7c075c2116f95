"""Notes on what a table's owner should look at: nothing here stops a fit."""

from collections.abc import Mapping

import numpy as np

from vrnngp._data.columns import gaps
from vrnngp._data.columns.dates import UNITS
from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Encoding
from vrnngp._data.notes import repeats
from vrnngp._data.seasons import YEAR
from vrnngp._support.messages import listing


def on_identifiers(names: list[Name]) -> list[str]:
    return [
        f"Left out {listing(names)}: an identifier or a row number says nothing of new rows. If "
        "it holds a measurement, name it in always_include."
    ] * bool(names)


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
        for alike in repeats.similar_levels(variable.levels or ()):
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
    return notes


def on_season(encoding: Encoding) -> list[str]:
    if not (season := encoding.season):
        return []
    return [f"The time brings {_cycles(season)}, which results call {season.name!r}."]


def _cycles(variable: Variable) -> str:
    kind = variable.calendar.kind if variable.calendar else ""
    known = {("date", YEAR): "a yearly cycle", ("date", 1): "a daily cycle"}
    periods = (cycle.period for cycle in variable.cycles)
    return " and ".join(known.get((kind, p), f"a cycle of period {p:g}") for p in periods)


def on_copies(X: np.ndarray, y: np.ndarray, encoding: Encoding) -> list[str]:
    notes = []
    for group in repeats.copied_columns(X, y, encoding)[:10]:
        if group[-1] == encoding.target.name:
            notes.append(f"The target is a copy of {listing(group[:-1])}, up to units.")
        else:
            notes.append(
                f"Columns {listing(group)} are copies of each other, up to units. They share "
                "their probability, so each may fall below one half; keep one of them."
            )
    return notes
