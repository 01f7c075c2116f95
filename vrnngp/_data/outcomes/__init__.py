"""The kinds of outcome. Each is one class, from reading the target to predicting it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from vrnngp._data.columns.kinds import Column
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.target import Recorded, Target, stated_order
from vrnngp._data.outcomes.base import Kind, Outcome, Posterior
from vrnngp._data.outcomes.binary import Binary
from vrnngp._data.outcomes.censored import Bounded, Censored, Lifetime
from vrnngp._data.outcomes.composed import Multiclass, TwoPart
from vrnngp._data.outcomes.continuous import Continuous
from vrnngp._data.outcomes.count import Count, Rate
from vrnngp._data.outcomes.mixture import Draw
from vrnngp._data.outcomes.ordinal import Ordinal
from vrnngp._support.messages import Setting, listing

_FEW_ROWS = 10

# By the name that a saved fit holds. Of those for one setting, the last that claims a target wins.
KINDS: dict[str, type[Outcome]] = {
    "continuous": Continuous,
    "bounded": Bounded,
    "censored": Censored,
    "lifetime": Lifetime,
    "binary": Binary,
    "ordinal": Ordinal,
    "count": Count,
    "rate": Rate,
}
# These are divided into parts, each of which has one of the kinds above.
COMPOSED: dict[str, type[Kind]] = {"multiclass": Multiclass, "two_part": TwoPart}


def read_cells(cells: pd.Series, settings: TableSettings) -> Column:
    """The target's cells, as the kind that the settings state reads them."""
    return (KINDS | COMPOSED).get(settings.outcome, Kind).read_cells(cells)


def read_target(recorded: Recorded, settings: TableSettings) -> tuple[str, Target]:
    """Settle the kind of outcome, and have it check and encode the target."""
    name, distinct, needs = recorded.name, recorded.distinct, _needs(recorded, settings)
    if len(distinct) == 1 and recorded.event is None:
        classes = recorded.labelled or settings.outcome in ("binary", "multiclass")
        raise ValueError(
            f"The target {name!r} {'has a single class' if classes else 'is constant'}, "
            f"{distinct[0]!r} in all {len(recorded.values)} usable rows, so nothing can explain it."
        )
    setting = _likeliest(recorded, needs) if settings.outcome == "auto" else settings.outcome
    key, kind = next(
        (key, kind)
        for key, kind in reversed((KINDS | COMPOSED).items())
        if kind.setting == setting and kind.claims(recorded, settings)
    )
    if recorded.labelled and "labels" not in kind.accepts:
        raise ValueError(
            f"The target must be numeric for {Setting('outcome', setting)}, but {name!r} has the "
            f"labels {listing(distinct)}. Set {Setting('outcome')} to "
            f"{_likeliest(recorded, {})!r}, or replace the labels by numbers."
        )
    for need, (what, remedy) in needs.items():
        if need not in kind.accepts:
            able = next(other.setting for other in KINDS.values() if need in other.accepts)
            raise ValueError(
                f"{what} needs a {able} outcome. It has no meaning for "
                f"{Setting('outcome', setting)}, with which {name!r} is fitted. {remedy}"
            )
    target = kind.read(recorded, settings)
    return key, replace(target, notes=(*target.notes, *_on_rarity(recorded)))


def has_unordered_labels(cells: pd.Series) -> bool:
    """Whether outcome="auto" would take a target for unordered classes."""
    if cells.dtype.kind in "biuf" or stated_order(cells):
        return False
    with suppress(ValueError):  # which reading the table reports, with all else that is wrong
        found = Kind.read_cells(cells)
        return found.is_labels and len(set(found.values) - {None}) > 2
    return False


def outcome_of(
    posterior: Posterior, chosen: Sequence[Draw], offset: np.ndarray | None = None
) -> Outcome:
    """How the target is observed under each of the chosen draws, in rows with this offset."""
    return KINDS[posterior.table.encoding.outcome](posterior, chosen, offset)


def _needs(recorded: Recorded, settings: TableSettings) -> dict[str, tuple[str, str]]:
    """What the call has that only some kinds accept, each with its name and its remedy."""
    stated = {
        "log": (Setting("target_transform", "log"), settings.target_transform == "log"),
        "bounds": (Setting("target_bounds"), isinstance(settings.target_bounds, tuple)),
        "event": (Setting("event"), recorded.event is not None),
        "exposure": (Setting("exposure"), recorded.exposure is not None),
    }
    needs = {
        need: (str(given), f"Leave {Setting(given.name)} out.")
        for need, (given, has) in stated.items()
        if has
    }
    if (limited := recorded.side != 0).any():
        what = f"A cell such as {recorded.column[limited].iloc[0]!r} in {recorded.rows(limited)}"
        needs["limits"] = what, f"Replace those cells, or set {Setting('outcome', 'continuous')}."
    return needs


def _likeliest(recorded: Recorded, needs: dict[str, tuple[str, str]]) -> str:
    """The setting that outcome="auto" stands for."""
    several, ordered = len(recorded.distinct) > 2, bool(stated_order(recorded.column))
    if recorded.labelled and several and not ordered:
        return "multiclass"
    if "exposure" in needs:
        return "count"
    if needs.keys() - {"log"}:
        return "continuous"
    return "binary" if not several else "ordinal" if ordered else "continuous"


def _on_rarity(recorded: Recorded) -> list[str]:
    """A note if nearly all that can be learnt rests on a few rows."""
    rows, usual = len(recorded.values), pd.Series(recorded.values).value_counts().iloc[0]
    few, what = rows - usual, "where it differs from its usual value"
    if recorded.event is not None:
        few, what = int(recorded.event.sum()), "with an event"
    return [
        f"The target {recorded.name!r} has only {few} of {rows} rows {what}. That is too few to "
        "show any but the strongest driver, so columns that are not selected may well matter."
    ] * bool(few < min(_FEW_ROWS, rows / 5))
