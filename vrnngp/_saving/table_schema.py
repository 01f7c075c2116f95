"""A table as plain values and arrays, and whether two tables are the same."""

import math
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from vrnngp._data.columns.variables import GRID, Variable
from vrnngp._data.encoding import Encoding
from vrnngp._data.imputation import Imputer, Linked
from vrnngp._data.outcomes.continuous import is_positive
from vrnngp._data.table import Table
from vrnngp._model.observation.response import Response
from vrnngp._saving import row_labels
from vrnngp._saving.plain import from_plain, to_plain
from vrnngp._saving.storage import Arrays, Description
from vrnngp._support.messages import Advice, Message

_FITTED = "X", "y", "order", "adjust", "group", "time", "weight", "response"
_ARRAYS = *_FITTED, "rows", "gap_noise"  # the last is an estimate, which a resumed run keeps


def to_record(table: Table) -> tuple[Description, Arrays]:
    """What JSON can hold, and numeric arrays, none of them empty."""
    imputer, (labels, arrays) = table.encoding.imputer, row_labels.to_record(table.labels)
    encoding = to_plain(replace(table.encoding, imputer=None))
    if imputer:
        encoding["imputer_blocks"] = len(imputer.blocks)
        for i, block in enumerate(imputer.blocks):
            arrays |= {f"imputer_{i}_{key}": values for key, values in block._asdict().items()}
    notes = [note if isinstance(note, str) else to_plain(note.pieces) for note in table.notes]
    description = {"encoding": encoding, "labels": labels, "notes": notes}
    return description, arrays | _arrays(table, _ARRAYS)


def from_record(description: Description, arrays: Arrays, version: int) -> Table:
    if version < 3:
        description, arrays = _as_format_3(description, arrays, version)
    encoding, n = from_plain(description["encoding"], Encoding), len(arrays["y"])
    if (count := description["encoding"].get("imputer_blocks")) is not None:
        parts = ((arrays[f"imputer_{i}_{key}"] for key in Linked._fields) for i in range(count))
        encoding = replace(encoding, imputer=Imputer(tuple(map(Linked._make, parts))))
    found: dict[str, Any] = {name: arrays.get(name) for name in _ARRAYS}
    found["adjust"] = arrays.get("adjust", np.empty((n, 0)))
    if "response" in arrays:
        found["response"] = Response(*arrays["response"])
    labels = row_labels.from_record(description["labels"], arrays)
    notes = from_plain(list(description["notes"]), Advice)
    notes = tuple(note if isinstance(note, str) else Message(*note) for note in notes)
    return Table(encoding, notes=notes, labels=labels, **found)


def same_table(a: Table, b: Table) -> bool:
    """Whether a run on one can go on with the other. Notes and the rows' labels may differ."""
    return _alike(a.encoding, b.encoding) and _alike(_arrays(a, _FITTED), _arrays(b, _FITTED))


def _alike(a: Any, b: Any) -> bool:
    """Up to the last digits, in which processors differ, and which can move a value on the grid."""
    if isinstance(a, np.ndarray):
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=2 * GRID)
    if isinstance(a, Variable) and isinstance(b, Variable):  # a mean may be nearly 0
        near = _alike(np.divide(a.center, a.scale), np.divide(b.center, a.scale))
        a = replace(a, center=b.center) if near else a
    if is_dataclass(a) and type(a) is type(b):
        return all(_alike(getattr(a, f.name), getattr(b, f.name)) for f in fields(a) if f.compare)
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-12)
    return bool(a == b)


def _arrays(table: Table, names: tuple[str, ...]) -> Arrays:
    arrays = {name: np.asarray(a) for name in names if (a := getattr(table, name)) is not None}
    return {name: values for name, values in arrays.items() if values.size}


def _as_format_3(old: Description, arrays: Arrays, version: int) -> tuple[Description, Arrays]:
    """Format 2 has one factor at most, and fills a new row's gaps. Format 1 has no labels."""
    encoding = old["encoding"] | {"draws_gaps": version == 1}
    if (levels := encoding.get("group_levels")) is not None:
        columns = [] if encoding["group_column"] is None else [encoding["group_column"]]
        encoding["factors"] = [
            {"name": [*columns, "groups"][0], "columns": columns, "levels": levels}
        ]
        arrays = arrays | {"group": arrays["group"].reshape(-1, 1)}
    if version == 1:  # whose y was rounded, so that 0 comes back as nearly 0
        target = from_plain(encoding["target"], Variable)
        encoding["positive"] = is_positive(target.decode(arrays["y"][:, None] - 1e-9))
        old = old | {"labels": [{"name": None, "kind": "numbers", "zone": None}]}
        arrays = arrays | {"labels_0": arrays["rows"]}
    return old | {"encoding": encoding}, arrays
