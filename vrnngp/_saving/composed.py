"""A composed fit in one file: the records of its parts, side by side."""

import os
from collections.abc import Sequence

from vrnngp._data.composition import Composition
from vrnngp._plan.problem import Plan
from vrnngp._run.run import Run
from vrnngp._saving import checkpoints, earlier, records, storage
from vrnngp._saving.storage import Record


def is_composed(record: Record) -> bool:
    return "parts" in record.description


def joined(composition: Composition, parts: Sequence[Record]) -> Record:
    """A checkpoint may lack the later parts."""
    description = {
        "outcome": composition.outcome,
        "classes": composition.classes,
        "chain": composition.chain,
        "parts": [part.description for part in parts],
    }
    groups = {f"part{k}_{name}": g for k, p in enumerate(parts) for name, g in p.groups.items()}
    return Record(description, groups)


def split(record: Record) -> tuple[Composition, list[Record]]:
    given, parts = record.description, []
    for k, description in enumerate(given["parts"]):
        own = {n: g for n, g in record.groups.items() if n.startswith(f"part{k}_")}
        groups = {name.partition("_")[2]: arrays for name, arrays in own.items()}
        parts.append(Record(description, groups, record.version))
    return Composition(given["outcome"], tuple(given["classes"]), tuple(given["chain"])), parts


def to_bytes(composition: Composition, runs: Sequence[Run]) -> bytes:
    return storage.to_bytes(joined(composition, list(map(records.to_record, runs))), {})


def from_record(record: Record) -> tuple[Composition, list[Run]]:
    composition, parts = split(record)
    return composition, list(map(records.from_record, parts))


class PartsCheckpoint:
    """As `Checkpoint`, for runs that follow each other."""

    def __init__(self, path: str | os.PathLike, composition: Composition) -> None:
        self._path, found, old = checkpoints.opened(path)
        if old:
            earlier.warn_of_new_file(self._path)
        self._composition, self._parts = composition, list[Record]()
        if found is not None:
            saved, self._parts = split(found) if is_composed(found) else (None, [])
            if saved != composition:
                raise checkpoints.of_another_outcome(self._path)

    def resume(self, part: int, plan: Plan) -> Run | None:
        if part >= len(self._parts):
            return None
        return checkpoints.resumed(self._parts[part], self._path, plan)

    def save(self, part: int, run: Run, last: bool) -> None:
        self._parts[part : part + 1] = [records.to_record(run)]
        storage.write(self._path, storage.to_bytes(joined(self._composition, self._parts), {}))
