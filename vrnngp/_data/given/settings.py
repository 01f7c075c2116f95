"""The settings that say how a table is read. docs/settings.md describes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from vrnngp._data.columns.frames import Name

Bounds = tuple[float | None, float | None]
MIN_ROWS = 5
DIRECTIONS = {"rising": 1, "falling": -1}

# The keywords that take a column's name, or else a vector with a value for each row.
ROLES = ("groups", "time", "sample_weight", "event", "exposure")


@dataclass(frozen=True)
class TableSettings:
    # The columns
    missing: str = "impute"
    repeated_rows: str = "auto"
    categorical: Sequence[Name] = ()
    na_values: Sequence[str | float] = ()
    input_transform: str = "auto"
    cyclic: Sequence[tuple[Name, float]] | None = ()  # periods. With None not even dates have any
    adjust_for: Sequence[Name] = ()
    always_include: Sequence[Name] = ()
    location: Sequence[Name] = ()
    varying: Sequence[Name] = ()
    monotone: Sequence[tuple[Name, str]] = ()
    # The target
    outcome: str = "auto"
    noise: str = "robust"
    target_transform: str = "auto"
    target_bounds: Bounds | Literal["auto"] | None = "auto"
    # The roles
    event: Any = None
    exposure: Any = None
    groups: Any = None
    time: Any = None
    sample_weight: Any = None
