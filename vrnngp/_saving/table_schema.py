"""A table as a record of plain values and arrays, whose keys follow no class."""

import json
import math
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.cycles import Cycle
from vrnngp._data.columns.dates import Calendar
from vrnngp._data.columns.sentinels import Sentinels
from vrnngp._data.columns.transforms import Log, Squash, Transform
from vrnngp._data.columns.variables import GRID, Variable
from vrnngp._data.encoding import Encoding
from vrnngp._data.factors import Factor
from vrnngp._data.imputation import Imputer, Linked
from vrnngp._data.table import Table
from vrnngp._data.target import is_positive
from vrnngp._model.observation.response import Response

Arrays = dict[str, np.ndarray]
Record = dict[str, Any]
_BLOCK_KEYS = ("columns", "moments", "precision")


def to_record(table: Table) -> tuple[Record, Arrays]:
    """What JSON can hold, and numeric arrays, none of them empty."""
    encoding = table.encoding
    blocks = encoding.imputer.blocks if encoding.imputer else ()
    labels, arrays = _labels_record(table.labels)
    arrays |= _fitted_arrays(table)
    if table.gap_noise is not None:  # an estimate, which a resumed run takes from here
        arrays["gap_noise"] = table.gap_noise
    for i, block in enumerate(blocks):
        parts = (block.columns, block.moments, block.precision)
        arrays |= {f"imputer_{i}_{key}": a for key, a in zip(_BLOCK_KEYS, parts, strict=True)}
    description = {
        "encoding": {
            "variables": [_variable_record(variable) for variable in encoding.variables],
            "target": _variable_record(encoding.target),
            "named": encoding.named,
            "outcome": encoding.outcome,
            "classes": encoding.classes,
            "positive": encoding.positive,
            "adjusters": [_variable_record(variable) for variable in encoding.adjusters],
            "factors": [
                {"name": f.name, "columns": f.columns, "levels": f.levels} for f in encoding.factors
            ],
            "time": encoding.time and _variable_record(encoding.time),
            "mean_weight": encoding.mean_weight,
            "time_column": encoding.time_column,
            "weight_column": encoding.weight_column,
            "layout": encoding.layout,
            "na_values": encoding.na_values,
            "imputer_blocks": len(blocks) if encoding.imputer else None,
            "draws_gaps": encoding.draws_gaps,
            "facts": dict(encoding.facts),
            "event_column": encoding.event_column,
            "exposure_column": encoding.exposure_column,
            "season": encoding.season and _variable_record(encoding.season),
            "units": encoding.units,
        },
        "labels": labels,
        "notes": table.notes,
    }
    return description, arrays


def from_record(description: Record, arrays: Arrays, version: int) -> Table:
    """The table of a record of format 1 or 2. Other keys in either part are passed over."""
    given = description["encoding"]
    target = _variable(given["target"])
    if version == 1:  # whose y was rounded, so that 0 comes back as nearly 0
        later: Record = {"positive": is_positive(target.decode(arrays["y"][:, None] - 1e-9))}
    else:
        later = _since_format_2(given, arrays)
    variables = tuple(_variable(variable) for variable in given["variables"])
    return Table(
        Encoding(variables, target, given["named"], **later),
        arrays["X"],
        arrays["y"],
        arrays["rows"],
        arrays["order"],
        tuple(description["notes"]),
        pd.Index(arrays["rows"]) if version == 1 else _labels(description["labels"], arrays),
        arrays.get("adjust", np.empty((len(arrays["y"]), 0))),
        arrays["group"].reshape(len(arrays["y"]), -1) if "group" in arrays else None,
        arrays.get("time"),
        arrays.get("weight"),
        gap_noise=arrays.get("gap_noise"),
        response=Response(*arrays["response"]) if "response" in arrays else None,
    )


def same_table(a: Table, b: Table) -> bool:
    """Whether a run on one can go on with the other. Notes and the rows' labels may differ."""
    first, second = _fitted_arrays(a), _fitted_arrays(b)
    arrays = [(first[key], second.get(key)) for key in first.keys() - {"rows"}]
    return (
        first.keys() == second.keys()
        and _alike(a.encoding, b.encoding)
        and all(_alike(*pair) for pair in arrays)
    )


def _alike(a: Any, b: Any) -> bool:
    """Up to the last digits, in which processors differ, and which can move a value on the grid."""
    if isinstance(a, np.ndarray):
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=2 * GRID)
    if isinstance(a, Variable) and isinstance(b, Variable):  # a mean may be nearly 0
        near = _alike(np.divide(a.center, a.scale), np.divide(b.center, a.scale))
        a = replace(a, center=b.center) if near else a
    if is_dataclass(a) and type(a) is type(b):
        return all(_alike(getattr(a, f.name), getattr(b, f.name)) for f in fields(a) if f.compare)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-12)
    return bool(a == b)


def _fitted_arrays(table: Table) -> Arrays:
    arrays = {
        "X": table.X,
        "y": table.y,
        "rows": table.rows,
        "order": table.order,
        "adjust": table.adjust,
        "group": table.group,
        "time": table.time,
        "weight": table.weight,
        "response": None if table.response is None else np.array(table.response),
    }
    return {key: values for key, values in arrays.items() if values is not None and values.size}


def _since_format_2(given: Record, arrays: Arrays) -> Record:
    count = given["imputer_blocks"]
    blocks = [Linked(*(arrays[f"imputer_{i}_{k}"] for k in _BLOCK_KEYS)) for i in range(count or 0)]
    return {
        "outcome": given["outcome"],
        "classes": _tuple(given["classes"]),
        "positive": given["positive"],
        "adjusters": tuple(_variable(variable) for variable in given["adjusters"]),
        "factors": _factors(given),
        "time": given["time"] and _variable(given["time"]),
        "mean_weight": given["mean_weight"],
        "time_column": given["time_column"],
        "weight_column": given["weight_column"],
        "layout": tuple(given["layout"]),
        "na_values": tuple(given["na_values"]),
        "imputer": None if count is None else Imputer(tuple(blocks)),
        "draws_gaps": given.get("draws_gaps", False),
        "facts": tuple(given.get("facts", {}).items()),
        "event_column": given.get("event_column"),
        "exposure_column": given.get("exposure_column"),
        "season": given.get("season") and _variable(given["season"]),
        "units": given.get("units", {}),
    }


def _factors(given: Record) -> tuple[Factor, ...]:
    if "factors" in given:
        saved = given["factors"]
        return tuple(Factor(f["name"], tuple(f["columns"]), tuple(f["levels"])) for f in saved)
    levels, column = given["group_levels"], given["group_column"]  # format 2 had one at most
    name, columns = ("groups", ()) if column is None else (column, (column,))
    return () if levels is None else (Factor(name, columns, tuple(levels)),)


def _variable_record(variable: Variable) -> Record:
    record: Record = {
        "name": variable.name,
        "levels": variable.levels,
        "center": variable.center,
        "scale": variable.scale,
    }
    if isinstance(transform := variable.transform, Squash):
        record["transform"] = {
            "kind": "asinh",
            "median": transform.median,
            "stages": transform.stages,
        }
    elif transform:
        record["transform"] = {"kind": "log", "median": transform.median}
    if calendar := variable.calendar:
        record["calendar"] = {"kind": calendar.kind, "order": calendar.order, "span": calendar.span}
    if variable.gappy:
        record["gaps"] = True
    if variable.excess is not None:
        record["excess"] = variable.excess
    if variable.sentinels:
        record["sentinels"] = variable.sentinels._asdict()
    if variable.cycles:
        record |= {"cycles": list(map(asdict, variable.cycles)), "cyclic": variable.cyclic}
    return record


def _variable(record: Record) -> Variable:
    calendar, coded = record.get("calendar"), record.get("sentinels")
    return Variable(
        record["name"],
        _tuple(record["levels"]),
        tuple(record["center"]),
        record["scale"],
        _transform(record["transform"]) if "transform" in record else None,
        Calendar(calendar["kind"], calendar["order"], _tuple(calendar["span"]))
        if calendar
        else None,
        record.get("gaps", False),
        record.get("excess"),
        Sentinels(tuple(coded["codes"]), coded["low"], coded["high"]) if coded else None,
        tuple(Cycle(**cycle) for cycle in record.get("cycles", ())),
        record.get("cyclic", False),
    )


def _transform(record: Record) -> Transform:
    if record["kind"] == "log":
        return Log(record["median"])
    return Squash(record["median"], tuple(map(_tuple, record["stages"])))


def _labels_record(labels: pd.Index) -> tuple[list[Record], Arrays]:
    """Each level of the index as numbers, or as the bytes of a JSON list."""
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
            text = json.dumps(values.tolist(), default=_plain)
            stored, kind = np.frombuffer(text.encode(), np.uint8), "json"
        name = json.loads(json.dumps(level.name, default=_plain))
        levels.append({"name": name, "kind": kind, "zone": zone and str(zone)})
        arrays[f"labels_{i}"] = stored
    return levels, arrays


def _labels(levels: list[Record], arrays: Arrays) -> pd.Index:
    found = []
    for i, level in enumerate(levels):
        values: Any = arrays[f"labels_{i}"]
        if level["kind"] == "json":
            values = [_hashable(label) for label in json.loads(values.tobytes())]
        elif level["kind"] != "numbers":
            values = values.view(level["kind"])
        try:
            index = pd.Index(values, tupleize_cols=False)
        except UnicodeError:  # from Arrow's strings
            index = pd.Index(values, dtype=object, tupleize_cols=False)
        if level["zone"]:
            index = _in_zone(index.tz_localize("UTC"), level["zone"])
        found.append(index.set_names([_hashable(level["name"])]))
    return found[0] if len(found) == 1 else pd.MultiIndex.from_arrays(found)


def _in_zone(index: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    try:
        return index.tz_convert(zone)
    except (KeyError, ValueError):  # a zone that this computer does not know: the same instants
        return index


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.integer | np.floating | np.bool_) else str(value)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _tuple(values: Any) -> Any:
    return None if values is None else tuple(values)
