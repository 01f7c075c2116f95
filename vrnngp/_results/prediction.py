"""New rows and their targets, read for a fit, with warnings of what it says little about."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from vrnngp._data.columns import limits
from vrnngp._data.columns.frames import Name, as_frame, as_target, name_rows
from vrnngp._data.encoding import Encoding, NewTable
from vrnngp._data.given.source import Source
from vrnngp._data.new_rows import UNUSABLE
from vrnngp._results.findings import Findings
from vrnngp._support.messages import DataWarning, Setting, listing, warn

_FAR = 1.0  # sds beyond a column's range


class RowOptions(TypedDict, total=False):
    """The keywords of every prediction method. `Fit` describes them."""

    groups: Any
    time: Any
    sample_weight: Any
    exposure: Any
    unusable: str


def read(
    findings: Findings, X_new: Any, options: RowOptions, parts: Sequence[Findings] = ()
) -> NewTable:
    """Columns that play no part in the mean, of this fit or of any ``parts``, may hold anything."""
    if unknown := [name for name in options if name not in RowOptions.__annotations__]:
        raise TypeError(f"Unexpected keyword argument {listing(unknown)}.")
    roles: dict[str, Any] = dict(options)
    if (unusable := roles.pop("unusable", "error")) not in ("error", "skip", "average"):
        raise ValueError(f"unusable must be 'error', 'skip' or 'average', not {unusable!r}.")
    encoding, source = findings.encoding, Source.of(X_new)
    idle = set.intersection(*(set(part.idle) for part in parts or [findings]))
    of_spread = idle & {name for part in parts or [findings] for name in part.spread_drivers}
    dropping = findings.run.settings.missing == "drop"  # then a gap counts in any column
    new = encoding.read(
        source,
        ignore=() if dropping and unusable != "skip" else idle,
        skip=dropping or unusable == "skip",
        average=unusable == "average",
        **roles,
    )
    frame = encoding.matched(source).frame

    def lacks(role: str, column: Name | None) -> bool:
        return roles.get(role) is None and column not in frame

    if encoding.exposure and lacks("exposure", encoding.exposure_column):
        warn("The new rows have no exposure, so predictions are for one unit of it.", DataWarning)
    if (time := encoding.time_column) is not None and lacks("time", time):
        warn(
            f"The new rows lack the time column {time!r}, so they are predicted as if far from "
            "all fitted times. Add it for predictions at their own times.",
            DataWarning,
        )
    for name, cells in zip(encoding.input_names, new.cells.T, strict=True):
        if name in of_spread and (name not in frame or (cells >= UNUSABLE).any()):
            warn(
                f"The new rows lack {'usable values in ' * (name in frame)}the column {name!r}, "
                "on which the size of the noise depends, so their intervals average over its "
                "fitted values. Give it for each row's own interval.",
                DataWarning,
            )
    far = findings.table.beyond(new.rows) > _FAR
    far[:, pd.Index(encoding.input_names, object).isin(idle - of_spread)] = False
    if far.any():
        names = listing(encoding.input_names[j] for j in np.flatnonzero(far.any(0)))
        warn(
            f"The values of {names} lie far outside the fitted ones in "
            f"{name_rows(frame.index[new.usable], far.sum(1) > 0)}, so the data say "
            "little about those predictions. Check their units.",
            DataWarning,
        )
    if not new.usable.all():
        warn(
            f"{(~new.usable).sum()} rows with missing values, unseen levels or stray text get no "
            f"prediction: {name_rows(frame.index, ~new.usable)}.",
            DataWarning,
        )
    return new


def options_for(encoding: Encoding, every: Sequence[Encoding], options: Any) -> Any:
    """For one of several targets: without the roles that only the others have."""
    roles = {"groups": "factors", "time": "time", "exposure": "exposure"}
    lacking = (name for name, field in roles.items() if not getattr(encoding, field))
    spare = [name for name in lacking if any(getattr(own, roles[name]) for own in every)]
    return {name: value for name, value in options.items() if name not in spare}


def observed(encoding: Encoding, X_new: Any, y_new: Any) -> np.ndarray:
    """New values of the target, as `Encoding.read_target` gives them."""
    return encoding.read_target(_target_cells(X_new, y_new))


def sides(findings: Findings, X_new: Any, y_new: Any, event: Any) -> np.ndarray:
    """-1 or 1 for the new values that are limits, as their cells or their events say."""
    encoding, cells = findings.encoding, _target_cells(X_new, y_new)
    side = limits.sides(cells) * (encoding.classes is None)
    if findings.run.settings.event is None:
        if event is not None:
            raise ValueError(
                f"The fit was made without {Setting('event')}, so it cannot be given here."
            )
        return side
    if (ended := encoding.stated("event", event, encoding.matched(X_new))) is None:
        raise ValueError("Pass event, to say which of the new lifetimes have ended.")
    return np.where(side == 0, ended == 0, side)


def checked_times(times: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or np.isnan(values).any():
        raise ValueError(f"times must be a number or a list of numbers, not {times!r}.")
    return values


def _target_cells(X_new: Any, y_new: Any) -> pd.Series:
    frame = as_frame(X_new)[0]
    if isinstance(y_new, str | int):
        if y_new not in frame:
            raise ValueError(f"y_new names {y_new!r}, which is not a column of X_new.")
        y_new = frame[y_new]
    return as_target(y_new, frame, False)
