"""The kinds of outcome. Each is one class, from reading the target to predicting it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vrnngp._data.outcomes.base import Outcome, Posterior
from vrnngp._data.outcomes.binary import Binary
from vrnngp._data.outcomes.censored import Bounded, Censored, Lifetime
from vrnngp._data.outcomes.continuous import Continuous
from vrnngp._data.outcomes.count import Count, Rate
from vrnngp._data.outcomes.mixture import Draw
from vrnngp._data.outcomes.ordinal import Ordinal
from vrnngp._data.target import Asked, Recorded, Target, stated_order, type_of
from vrnngp._support.messages import listing

__all__ = ["KINDS", "Outcome", "outcome_of", "read_target"]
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


def read_target(recorded: Recorded, asked: Asked) -> tuple[str, Target]:
    """Settle the kind of outcome, and have it check and encode the target."""
    name, distinct, needs = recorded.name, recorded.distinct, _needs(recorded, asked)
    if len(distinct) == 1 and recorded.event is None:
        only = distinct[0] if recorded.labelled else type_of(recorded.column)(distinct[0])
        classes = recorded.labelled or asked.outcome == "binary"
        raise ValueError(
            f"The target {name!r} {'has a single class' if classes else 'is constant'}, {only!r} "
            f"in all {len(recorded.values)} usable rows, so nothing can explain it."
        )
    setting = _likeliest(recorded, needs) if asked.outcome == "auto" else asked.outcome
    key = next(
        key
        for key, kind in reversed(KINDS.items())
        if kind.setting == setting and kind.claims(recorded, asked)
    )
    if recorded.labelled and "labels" not in KINDS[key].accepts:
        other = "binary" if len(distinct) == 2 else "multiclass"
        raise ValueError(
            f"The target must be numeric for outcome={setting!r}, but {name!r} has the labels "
            f"{listing(distinct)}. Set outcome to {other!r}, "
            "or replace the labels by numbers."
        )
    for need, (what, remedy) in needs.items():
        if need not in KINDS[key].accepts:
            able = next(kind.setting for kind in KINDS.values() if need in kind.accepts)
            raise ValueError(
                f"{what} needs a {able} outcome, but {name!r} is fitted as {setting}. {remedy}"
            )
    target = KINDS[key].read(recorded, asked)
    return key, target._replace(notes=(*target.notes, *_on_rarity(recorded)))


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


def outcome_of(
    posterior: Posterior, chosen: Sequence[Draw], offset: np.ndarray | None = None
) -> Outcome:
    """How the target is observed under each of the chosen draws, in rows with this offset."""
    return KINDS[posterior.table.encoding.outcome](posterior, chosen, offset)


def _needs(recorded: Recorded, asked: Asked) -> dict[str, tuple[str, str]]:
    """What the call has that only some kinds accept, each with its name and its remedy."""
    stated = {
        "log": ("target_transform='log'", "target_transform", asked.transform == "log"),
        "bounds": ("target_bounds", "target_bounds", isinstance(asked.bounds, tuple)),
        "event": ("event", "event", recorded.event is not None),
        "exposure": ("exposure", "exposure", recorded.exposure is not None),
    }
    needs = {k: (what, f"Leave {word} out.") for k, (what, word, has) in stated.items() if has}
    if (limited := recorded.side != 0).any():
        what = f"A cell such as {recorded.column[limited].iloc[0]!r} in {recorded.rows(limited)}"
        needs["limits"] = what, "Replace those cells, or set outcome='continuous'."
    return needs


def _likeliest(recorded: Recorded, needs: dict) -> str:
    if "exposure" in needs:
        return "count"
    if needs.keys() - {"log"}:
        return "continuous"
    if len(recorded.distinct) > 2 and stated_order(recorded.column):
        return "ordinal"
    return "binary" if len(recorded.distinct) == 2 or recorded.labelled else "continuous"
