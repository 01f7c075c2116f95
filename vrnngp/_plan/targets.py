"""Several targets. Each is planned as if alone, without the others among its columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.foreign import from_foreign
from vrnngp._data.columns.frames import Name, as_frame, locate
from vrnngp._data.composition import Composition, Parts, Targets
from vrnngp._data.given.source import Source
from vrnngp._plan.parts import plan_parts
from vrnngp._plan.problem import Plan
from vrnngp._plan.settings import make_settings
from vrnngp._support.messages import Setting, listing

# The settings that can be given for each target, as a mapping from their names.
_OF_EACH = "outcome", "noise", "target_transform", "target_bounds", "event", "exposure", "monotone"
_SEED_STEP = 0x4F1BBCDCBFA53E0B  # with the same seed, the targets' draws would go together


def common(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are the same for all targets."""
    return {name: value for name, value in given.items() if not _is_by_target(name, value)}


def plan_targets(source: Source, y: Any, given: dict[str, Any]) -> tuple[Parts | None, list[Plan]]:
    """Of one target or several. Raises all the errors that come before any work."""
    targets = named_targets(source, y)
    if len(targets) < 2:
        return plan_parts(source, next(iter(targets.values()), y), make_settings(given))
    names = list(targets)
    each = [common(given) | _own(given, names, k) for k in range(len(names))]
    events = [source.name_of(own.get("event"), "event") for own in each]
    taken = {*events, *(n for n, cells in targets.items() if _is_column(source, n, cells))}
    made, plans = list[Composition | None](), list[Plan]()
    for k, ((name, cells), own) in enumerate(zip(targets.items(), each, strict=True)):
        own["seed"] = (make_settings(own).seed + k * _SEED_STEP) % 2**63
        others = taken - {events[k], name if isinstance(cells, str) else None, None}
        rest = source._replace(frame=source.frame.drop(columns=list(others)))
        composition, its = plan_parts(rest, cells, make_settings(own))
        made, plans = [*made, composition], plans + its
    return Targets(tuple(map(str, names)), tuple(made)), plans


def named_targets(source: Source, y: Any) -> dict[Name, str | pd.Series]:
    """The names of columns or the cells of a frame, by name. Empty for any other y."""
    if isinstance(y, list | tuple) and y and all(isinstance(item, str) for item in y):
        known = [item in source.frame for item in y]
        one_a_row = len(y) == len(source.frame) and not (all(known) and len(set(y)) == len(y))
        if one_a_row or not any(known):
            return {}
        if len(set(names := source.names(y, "The target"))) < len(names):
            raise ValueError(f"The targets {listing(y)} name a column twice.")
        return {name: str(name) for name in names}
    y = from_foreign(y)
    if not (isinstance(y, Mapping) or (getattr(y, "ndim", 0) == 2 and y.shape[1] > 1)):
        return {}
    frame, named = as_frame(y)
    if len(frame) != len(source.frame):
        raise ValueError(f"X has {len(source.frame)} rows, but y has {len(frame)}.")
    if isinstance(frame.index, pd.RangeIndex) and not isinstance(y, pd.DataFrame):
        frame = frame.set_axis(source.frame.index)
    frame = frame if named else frame.set_axis([f"y{k}" for k in range(frame.shape[1])], axis=1)
    return {name: frame[name] for name in frame}


def _is_column(source: Source, name: Name, cells: str | pd.Series) -> bool:
    if isinstance(cells, str):
        return True
    same = name in source.frame and source.frame[name].set_axis(cells.index).equals(cells)
    return bool(same)


def _is_by_target(name: str, value: Any) -> bool:
    """``monotone`` is a mapping in any case, and by target a mapping of those."""
    if name not in _OF_EACH or not isinstance(value, Mapping):
        return False
    return name != "monotone" or bool(np.any([isinstance(v, Mapping) for v in value.values()]))


def _own(given: Mapping[str, Any], names: list[Name], k: int) -> dict[str, Any]:
    own = {}
    for keyword in given.keys() - common(given).keys():
        try:
            places = locate(given[keyword], names, keyword)
        except ValueError:
            raise ValueError(
                f"{Setting(keyword)} names {listing(given[keyword])}, but the targets are "
                f"{listing(names)}."
            ) from None
        if k in places:
            own[keyword] = list(given[keyword].values())[places.index(k)]
    return own
