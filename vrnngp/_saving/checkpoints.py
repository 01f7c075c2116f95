"""The file that a run saves itself to, and that the same call resumes from."""

import os
from collections.abc import Callable, Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vrnngp._plan.problem import Plan
from vrnngp._run.run import Run
from vrnngp._saving import earlier, records, storage
from vrnngp._saving.table_schema import same_table

_ADVICE = "Choose another path, or delete it to start again."


class Checkpoint:
    """``views(run, last)`` gives the groups for ArviZ, which make the file a saved fit too."""

    def __init__(
        self, path: str | os.PathLike, views: Callable[[Run, bool], storage.Views]
    ) -> None:
        (self._path, self._found, self._earlier), self._views = opened(path), views
        self._given = Path(path)
        if any("parts" in record.description for record in (self._found, self._earlier) if record):
            raise of_another_outcome(Path(path))

    def resume(self, plan: Plan, given: Collection[str], X: Any, y: Any) -> Run | None:
        """The saved run, or None if there is none to go on with. Another run's is an error.

        ``given`` names the call's own keywords.
        """
        found, old, self._found, self._earlier = self._found, self._earlier, None, None
        source = self._path if found else self._given
        if old:
            plan = earlier.as_it_was_read(records.table_of(old), plan, X, y)
            plan, old = earlier.taken_over(old, records.settings_of(old), plan, given, self._path)
        found = found or old
        return None if found is None else resumed(found, source, plan)

    def save(self, run: Run, last: bool) -> None:
        def views() -> storage.Views:
            return self._views(run, last) if run.num_draws else {}

        records.save(run, self._path, views)


def opened(path: str | os.PathLike) -> tuple[Path, storage.Record | None, storage.Record | None]:
    """The path to write, what it holds so far, and any file of an earlier format in its place."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"checkpoint must be the path of a file, not {path!r}.")
    storage.check_writable(path)
    path = Path(path).expanduser().absolute()
    found = storage.read(path) if path.exists() else None
    if found and found.version < storage.FORMAT_VERSION:
        return *opened(storage.beside(path))[:2], found
    return path, found, None


def resumed(found: storage.Record, path: Path, plan: Plan) -> Run:
    saved = asdict(records.settings_of(found))
    _require_table(found, path, plan)
    for name, value in asdict(plan.settings).items():
        if saved[name] != value and repr(saved[name]) != repr(value):  # na_values may hold NaN
            raise ValueError(
                f"The checkpoint {path} was made with other settings: {name} was "
                f"{saved[name]!r} and is now {value!r}. {_ADVICE}"
            )
    return records.from_record(found)


def _require_table(found: storage.Record, path: Path, plan: Plan) -> None:
    if not same_table(records.table_of(found), plan.table):
        raise ValueError(
            f"The checkpoint {path} was made from other data, or with other settings "
            f"for reading them. {_ADVICE}"
        )


def of_another_outcome(path: Path) -> ValueError:
    return ValueError(f"The checkpoint {path} was made for another outcome or target. {_ADVICE}")
