"""The file that a run saves itself to, and that the same call resumes from."""

import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vrnngp._data.table import Table
from vrnngp._plan.settings import Settings, make_settings
from vrnngp._run.run import Run
from vrnngp._saving import records, released, storage
from vrnngp._saving.table_schema import same_table

_ADVICE = "Choose another path, or delete it to start again."


class Checkpoint:
    """``views(run, last)`` gives the groups for ArviZ, which make the file a saved fit too."""

    def __init__(
        self, path: str | os.PathLike, views: Callable[[Run, bool], storage.Views]
    ) -> None:
        (self._path, self._found), self._views = opened(path), views
        if self._found and "parts" in self._found.description:
            raise of_another_outcome(self._path)
        # Carried from save to save, so the call keeps its meaning after a second crash.
        self._begun_in = storage.FORMAT_VERSION
        if self._found:
            self._begun_in = self._found.description.get("begun_in_format", 1)

    def keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        """The call's keywords as the version that began the run understood them."""
        if self._found is None or self._begun_in == storage.FORMAT_VERSION:
            return given
        make_settings(given)  # which names a bad value
        table, settings = records.table_of(self._found), records.settings_of(self._found)
        return released.keywords(given, table, settings, self._begun_in)

    def resume(self, table: Table, settings: Settings) -> Run | None:
        """The saved run, or None if there is no file yet. Another run's file is an error."""
        found, self._found = self._found, None
        return None if found is None else resumed(found, self._path, table, settings)

    def save(self, run: Run, last: bool) -> None:
        def views() -> storage.Views:
            return self._views(run, last) if run.num_draws else {}

        records.save(run, self._path, views, self._begun_in)


def opened(path: str | os.PathLike) -> tuple[Path, storage.Record | None]:
    """A path that can be written, and what it holds so far."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"checkpoint must be the path of a file, not {path!r}.")
    storage.check_writable(path)
    path = Path(path).expanduser().absolute()
    return path, storage.read(path) if path.exists() else None


def resumed(found: storage.Record, path: Path, table: Table, settings: Settings) -> Run:
    saved = asdict(records.settings_of(found))
    if not same_table(records.table_of(found), table):
        raise ValueError(
            f"The checkpoint {path} was made from other data, or with other settings "
            f"for reading them. {_ADVICE}"
        )
    for name, value in asdict(settings).items():
        if saved[name] != value and repr(saved[name]) != repr(value):  # na_values may hold NaN
            raise ValueError(
                f"The checkpoint {path} was made with other settings: {name} was "
                f"{saved[name]!r} and is now {value!r}. {_ADVICE}"
            )
    return records.from_record(found)


def of_another_outcome(path: Path) -> ValueError:
    return ValueError(f"The checkpoint {path} was made for another outcome or target. {_ADVICE}")
