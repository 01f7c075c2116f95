"""A run's way to and from a record. The table and the chains each have a schema of their own."""

import os
from collections.abc import Callable
from dataclasses import asdict

from vrnngp._data.table import Table
from vrnngp._plan.settings import PLAIN_MODEL, Settings
from vrnngp._run.run import Run
from vrnngp._saving import earlier, run_schema, storage, table_schema
from vrnngp._saving.plain import from_plain
from vrnngp._saving.storage import Record, Views
from vrnngp._support import writing
from vrnngp._support.messages import warn
from vrnngp._support.version import __version__


def save(run: Run, path: str | os.PathLike, views: Callable[[], Views]) -> None:
    """Write a file. It does without the groups for ArviZ if those cannot be made."""
    writing.check_writable(path)
    record = to_record(run)
    try:
        content = storage.to_bytes(record, views())
    except Exception as error:
        writing.write(path, storage.to_bytes(record, {}))
        warn(f"{path} holds the fit, but no groups for ArviZ. The cause: {error!r}", RuntimeWarning)
    else:
        writing.write(path, content)


def to_bytes(run: Run) -> bytes:
    return storage.to_bytes(to_record(run), {})


def from_bytes(content: bytes) -> Run:
    return from_record(storage.from_bytes(content, "The pickle"))


def to_record(run: Run) -> Record:
    table, arrays = table_schema.to_record(run.table)
    model, groups = run_schema.to_record(run)
    description = {
        "written_by": __version__,
        "settings": asdict(run.settings),  # their names are the public keywords
        "table": table,
        "model": model,
    }
    return Record(description, {"table": arrays, **groups})


def from_record(record: Record) -> Run:
    table, settings = table_of(record), settings_of(record)
    if record.version < 4:
        return earlier.from_record(table, settings, record.groups, record.version)
    return run_schema.from_record(table, settings, record.description["model"], record.groups)


def table_of(record: Record) -> Table:
    description = record.description if record.version == 1 else record.description["table"]
    return table_schema.from_record(description, record.groups["table"], record.version)


def settings_of(record: Record) -> Settings:
    values = {name: from_plain(value) for name, value in record.description["settings"].items()}
    values.setdefault("target_bounds", None)
    values.setdefault("dependence", "none")
    return Settings(**(PLAIN_MODEL | values if record.version == 1 else values))
