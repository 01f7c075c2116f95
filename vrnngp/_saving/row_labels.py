"""A table's index, level by level: as numbers, or as the bytes of a JSON list."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._saving.plain import from_plain
from vrnngp._saving.storage import Arrays, Description


def to_record(labels: pd.Index) -> tuple[list[Description], Arrays]:
    levels, arrays = [], {}
    for i in range(labels.nlevels):
        level = labels.get_level_values(i)
        zone = getattr(level, "tz", None)
        values = (level.tz_convert(None) if zone else level).to_numpy()
        if values.dtype.kind in "iuf":
            stored, kind = values, "numbers"
        elif values.dtype.kind in "mM":
            stored, kind = values.view(np.int64), values.dtype.name
        else:
            text = json.dumps(values.tolist(), default=_number_or_text)
            stored, kind = np.frombuffer(text.encode(), np.uint8), "json"
        name = json.loads(json.dumps(level.name, default=_number_or_text))
        levels.append({"name": name, "kind": kind, "zone": zone and str(zone)})
        arrays[f"labels_{i}"] = stored
    return levels, arrays


def from_record(levels: list[Description], arrays: Arrays) -> pd.Index:
    found = []
    for i, level in enumerate(levels):
        values: Any = arrays[f"labels_{i}"]
        if level["kind"] == "json":
            values = list(from_plain(json.loads(values.tobytes())))
        elif level["kind"] != "numbers":
            values = values.view(level["kind"])
        try:
            index = pd.Index(values, tupleize_cols=False)
        except UnicodeError:  # from Arrow's strings
            index = pd.Index(values, dtype=object, tupleize_cols=False)
        if level["zone"]:
            index = index.tz_localize("UTC")
            with suppress(KeyError, ValueError):  # a zone that this computer does not know
                index = index.tz_convert(level["zone"])
        found.append(index.set_names([from_plain(level["name"])]))
    return found[0] if len(found) == 1 else pd.MultiIndex.from_arrays(found)


def _number_or_text(value: object) -> float | str:
    return value.item() if isinstance(value, np.integer | np.floating | np.bool_) else str(value)
