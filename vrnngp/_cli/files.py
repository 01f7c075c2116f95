"""The files that the commands read, and the care that they take before writing."""

import sys
import tempfile
import tomllib
from argparse import Namespace
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from vrnngp._cli.terminal import say
from vrnngp._data.columns.frames import locate
from vrnngp._data.files.reader import read_raw
from vrnngp._data.files.values import interpret
from vrnngp._data.files.writer import as_csv, writer_for
from vrnngp._plan.settings import Settings
from vrnngp._results.fit import Fit
from vrnngp._support.messages import suggestion
from vrnngp._support.writing import check_writable, write

_RUN_OPTIONS = ("progress", "checkpoint", "checkpoint_seconds", "max_seconds")


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from None
    known = [field.name for field in fields(Settings)] + list(_RUN_OPTIONS)
    for key in config:
        if key not in known:
            raise ValueError(f"{path} has the unknown key {key!r}. {suggestion(key, known)}")
    return config


def new_rows(options: Namespace, fit: Fit) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The table as the fit reads it, and the cells of --keep as the file has them."""
    raw = read_raw(options.data, options.encoding, options.delimiter, options.sheet)
    names = list(raw.columns)
    kept = {names[j]: raw.as_shown(names[j]) for j in locate(options.keep, names, "--keep")}
    gaps = [*(fit.settings.get("na_values") or ()), *(options.na_values or ())]
    table = interpret(raw, options.decimal, numeric_columns=fit._numeric_columns, na_values=gaps)
    return table, kept


def write_rows(kept: dict[str, list[str]], found: pd.DataFrame, path: Path | None) -> None:
    copied = pd.DataFrame(kept).rename(columns=_free_names(kept, found.columns))
    write_table(pd.concat([copied, found.reset_index(drop=True)], axis=1), path)


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """To ``path``, or as CSV to standard output."""
    if path is None:
        sys.stdout.write(as_csv(table))
    else:
        write(path, writer_for(path)(table))


def deliver(save: Callable[[Path], None], path: Path | None) -> bool:
    """Whether the file got to its place. If not, the work is kept in a new private folder."""
    if path is None:
        return True
    try:
        save(path)
    except (OSError, ValueError) as error:
        say(f"error: {error}")
        save(spare := Path(tempfile.mkdtemp(prefix="vrnngp-")) / path.name)
        say(f"wrote {spare} in place of {path}")
        return False
    return True


def check_table_output(options: Namespace) -> None:
    check_output("--output", options.output, vars(options).get("data"), options.fit)
    if options.output:
        writer_for(options.output)


def check_output(flag: str, output: Path | None, *inputs: str | Path | None) -> None:
    if output is None:
        return
    check_writable(output)
    target = _resolved(output)
    for path in map(_resolved, filter(None, inputs)):
        if target.exists() and path.exists() and target.samefile(path):
            raise ValueError(f"{flag} would overwrite the input {output}.")


def check_report(report: Path | None, inputs: list[Path | None], fits: list[Path | None]) -> None:
    """``fits`` are the files that the same command is about to write."""
    check_output("--report", report, *inputs)
    for other in filter(None, fits):
        if report and _resolved(report) == _resolved(str(other)):
            raise ValueError(f"--report would overwrite the fit {other}.")


def _free_names(kept: Collection[str], written: Collection[str]) -> dict[str, str]:
    """New names for the kept columns that are named like a result's."""
    names = {}
    for name in kept:
        if name in written:
            names[name] = f"input_{name}"
            while names[name] in kept or names[name] in written:
                names[name] = f"input_{names[name]}"
            say(f"note: The kept column {name!r} is written as {names[name]!r}.")
    return names


def _resolved(path: str | Path) -> Path:
    return Path(path).expanduser().resolve()
