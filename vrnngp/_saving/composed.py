"""A composed fit in one file: the records of its parts, side by side."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from vrnngp._data.composition import Parts
from vrnngp._run.run import Run
from vrnngp._saving import records, storage
from vrnngp._saving.plain import from_plain
from vrnngp._saving.storage import Record


def is_composed(record: Record) -> bool:
    return "parts" in record.description


def joined(composition: Parts, parts: Sequence[Record]) -> Record:
    """A checkpoint may lack the later parts."""
    description = asdict(composition) | {"parts": [part.description for part in parts]}
    groups = {f"part{k}_{name}": g for k, p in enumerate(parts) for name, g in p.groups.items()}
    return Record(description, groups)


def split(record: Record) -> tuple[Parts | None, list[Record]]:
    """The record of a single fit is its own only part."""
    if not is_composed(record):
        return None, [record]
    given, parts = record.description, []
    for k, description in enumerate(given["parts"]):
        own = {n: g for n, g in record.groups.items() if n.startswith(f"part{k}_")}
        groups = {name.partition("_")[2]: arrays for name, arrays in own.items()}
        parts.append(Record(description, groups, record.version))
    return from_plain(given, Parts), parts


def to_bytes(composition: Parts, runs: Sequence[Run]) -> bytes:
    return storage.to_bytes(joined(composition, list(map(records.to_record, runs))), {})


def from_record(record: Record) -> tuple[Any, list[Run]]:
    """The `Parts`, or None for a single fit, and the runs."""
    composition, parts = split(record)
    return composition, list(map(records.from_record, parts))
