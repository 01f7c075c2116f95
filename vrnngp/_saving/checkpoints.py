"""The file that a fit saves itself to, and that the same call resumes from."""

import os
from collections.abc import Callable, Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vrnngp._data.composition import Parts
from vrnngp._data.given.source import Source
from vrnngp._plan.problem import Plan
from vrnngp._run.run import Run
from vrnngp._saving import composed, earlier, records, storage
from vrnngp._saving.storage import Record
from vrnngp._saving.table_schema import same_table
from vrnngp._support import writing
from vrnngp._support.messages import Setting


class Checkpoint:
    """``views(run, last)`` gives the groups for ArviZ, which make the file a saved fit too.

    A file of an earlier format is left alone, and another is written beside it.
    """

    def __init__(
        self, path: str | os.PathLike, views: Callable[[Run, bool], storage.Views]
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be the path of a file, not {path!r}.")
        self._path = self._given = Path(path).expanduser().absolute()
        self._views, self._found, self._old = views, _opened(self._path), None
        if self._found and self._found.version < storage.FORMAT_VERSION:
            self._path = storage.beside(self._path)
            self._found, self._old = _opened(self._path), self._found
        self._composition: Parts | None = None
        self._parts: list[Record] = []

    def resume(
        self, made: Parts | None, plans: list[Plan], given: Collection[str], X: Source, y: Any
    ) -> list[Run]:
        """The saved runs of the first so many plans. A file of another call is an error.

        ``given`` names the call's own keywords.
        """
        found, old, self._found, self._old = self._found, self._old, None, None
        path = self._path if found else self._given
        if old and composed.is_composed(old) != bool(made):
            raise _refusal(self._given, "for another outcome or target")
        if old and plans[0].settings.preset == "paper":
            then = records.table_of(old), records.settings_of(old)
            plans, found = [earlier.as_it_was_planned(*then, plans[0], given, X, y)], found or old
        elif old:
            earlier.warn_of_new_file(self._path)
        saved, parts = composed.split(found) if found else (made, [])
        if saved != made:
            raise _refusal(path, "for another outcome or target")
        self._composition, self._parts = made, parts if made else []
        return [_resumed(part, plan, path) for part, plan in zip(parts, plans, strict=False)]

    def save(self, part: int, run: Run, last: bool) -> None:
        if self._composition is None:
            records.save(run, self._path, lambda: self._views(run, last) if run.num_draws else {})
        else:
            self._parts[part : part + 1] = [records.to_record(run)]
            record = composed.joined(self._composition, self._parts)
            writing.write(self._path, storage.to_bytes(record, {}))


def _opened(path: Path) -> Record | None:
    writing.check_writable(path)
    return storage.read(path) if path.exists() else None


def _resumed(found: Record, plan: Plan, path: Path) -> Run:
    if not same_table(records.table_of(found), plan.table):
        raise _refusal(path, "from other data, or with other settings for reading them")
    saved = asdict(records.settings_of(found))
    for name, value in asdict(plan.settings).items():
        if saved[name] != value and repr(saved[name]) != repr(value):  # na_values may hold NaN
            raise _refusal(
                path,
                f"with other settings: {Setting(name)} was {saved[name]!r} and is now {value!r}",
            )
    return records.from_record(found)


def _refusal(path: Path, how: str) -> ValueError:
    return ValueError(
        f"The checkpoint {path} was made {how}. Choose another path, or delete it to start again."
    )
