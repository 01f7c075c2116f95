"""Targets whose likelihood factorises, so that separate fits make up the whole.

Unordered classes are a chain of yes/no questions: the commonest against the rest, then the next
among those that are left. A two-part target is whether it is above zero, and how much where it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.cells import label
from vrnngp._data.columns.kinds import as_labels
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.target import Class, Recorded, Target, positions, without_rounding
from vrnngp._data.outcomes import read_target
from vrnngp._data.table import Table
from vrnngp._support.messages import DataWarning, Message, Note, Setting, warn


@dataclass(frozen=True)
class Composition:
    outcome: str
    classes: tuple[Class, ...] = ()  # sorted
    chain: tuple[int, ...] = ()  # their positions, from the commonest

    @property
    def names(self) -> list[str]:
        """Of the parts. The rarest class needs none."""
        return [label(self.classes[k]) for k in self.chain[:-1]] or ["whether", "amount"]

    def positions(self, column: pd.Series) -> np.ndarray:
        """Of new labels among the classes, with -1 for a gap."""
        found = positions(column, as_labels(column, expect_gaps=True), self.classes)
        return np.nan_to_num(found, nan=-1).astype(int)


@dataclass(frozen=True)
class Targets:
    """Several targets, each of which takes one fit or is itself composed."""

    targets: tuple[str, ...]
    compositions: tuple[Composition | None, ...]

    @property
    def names(self) -> list[str]:
        """Of all their fits."""
        pairs = zip(self.targets, self.compositions, strict=True)
        each = ([f"{name}: {part}" for part in own.names] if own else [name] for name, own in pairs)
        return [name for own in each for name in own]

    def divided(self, fits: Sequence[Any]) -> list[Sequence[Any]]:
        """Those of each target."""
        ends = np.cumsum([len(own.names) if own else 1 for own in self.compositions]).tolist()
        return [fits[start:end] for start, end in pairwise([0, *ends])]


Parts = Composition | Targets


def divide(whole: Table, settings: TableSettings) -> tuple[Composition, list[Table]]:
    """Each part takes rows of the whole table, and the first keeps its notes.

    So all parts encode the columns alike, and each can predict at a level that only the others
    have seen.
    """
    codes, values = whole.y.astype(int), whole.encoding.classes or ()
    if whole.encoding.outcome == "two_part":
        amounts = np.array(values, float)[codes]
        whether = _yes_or_no(whole, amounts > 0, ("zero", "above zero"))
        amount = _amount(whole.take(amounts > 0), amounts[amounts > 0], settings)
        return Composition("two_part"), [whether, amount]
    chain, tables = np.argsort(-np.bincount(codes), kind="stable").tolist(), []
    for step, code in enumerate(chain[:-1]):
        left = np.isin(codes, chain[step:])
        *some, last = (label(values[k]) for k in chain[step + 1 :])
        others = f"{', '.join(some)} or {last}" if some else last
        classes = "the rarer classes" if len(some) > 3 else others, label(values[code])
        rows = replace(whole.take(left), notes=()) if step else whole
        tables.append(_yes_or_no(rows, codes[left] == code, classes))
    return Composition("multiclass", values, tuple(chain)), tables


def _yes_or_no(table: Table, yes: np.ndarray, classes: tuple[str, str]) -> Table:
    name = str(table.encoding.target.name)
    return table.with_target("binary", Target.as_it_is(name, yes, classes))


def _amount(table: Table, amounts: np.ndarray, settings: TableSettings) -> Table:
    """As any continuous target, but without the notes that advise another outcome."""
    cells = pd.Series(amounts, table.labels, name=table.encoding.target.name)
    recorded = Recorded(cells, without_rounding(amounts, cells), np.zeros(len(cells), np.int8))
    outcome, target = read_target(recorded, replace(settings, outcome="continuous"))
    notes = tuple(note for note in target.notes if not _advises_outcome(note))
    for note in notes:
        warn(note, DataWarning)
    return replace(table.with_target(outcome, target), notes=notes)


def _advises_outcome(note: Note) -> bool:
    return any(isinstance(p, Setting) and p.name == "outcome" for p in Message(note).pieces)
