"""What each command does. Imports wait until then, so that --help is instant."""

import tomllib
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import Any

import vrnngp
from vrnngp._cli.parser import SETTINGS
from vrnngp._cli.terminal import INTERRUPTED, say
from vrnngp._support.messages import suggestion

_RUN_OPTIONS = ("progress", "checkpoint", "checkpoint_seconds", "max_seconds")


def _fit(options: Namespace) -> int:
    from vrnngp._data.columns.frames import locate
    from vrnngp._data.files.reader import read_raw
    from vrnngp._data.files.values import interpret

    settings = read_config(options.config) if options.config else {}
    for name in (*SETTINGS, "na_values", "progress"):
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    for flag, path in (("--output", options.output), ("--report", options.report)):
        _check_output(flag, path, options.data, options.config)
    for other in (options.output, settings.get("checkpoint")):
        if options.report and other and _resolved(options.report) == _resolved(str(other)):
            raise ValueError(f"--report would overwrite the fit {other}.")

    raw = read_raw(options.data, options.encoding, options.delimiter, options.sheet)
    names = list(raw.columns)
    if options.target in options.drop:
        raise ValueError(f"--drop names the target, {options.target!r}.")
    dropped = {names[j] for j in locate(options.drop, names, "--drop")}
    raw = raw._replace(columns={n: c for n, c in raw.columns.items() if n not in dropped})
    labels = _listed(settings.get("categorical", []))
    if isinstance(settings.get("groups"), str):
        labels = [*labels, settings["groups"]]
    table = interpret(raw, options.decimal, labels, na_values=settings.get("na_values", ()))
    del raw  # several times the table's size

    fit = vrnngp.fit(table, options.target, **settings)
    try:
        if options.output:
            fit.save(options.output)
    finally:
        print(fit)
    if options.report:
        fit.report(options.report)
    if fit.interrupted:
        say(f"interrupted after {fit.num_draws} draws a chain")
    return INTERRUPTED if fit.interrupted else 0


def _predict(options: Namespace) -> int:
    import pandas as pd

    from vrnngp._data.columns.frames import locate
    from vrnngp._data.files.reader import read_raw
    from vrnngp._data.files.values import interpret
    from vrnngp._data.files.writer import write_table

    _check_output("--output", options.output, options.data, options.fit)
    fit = vrnngp.load(options.fit)
    raw = read_raw(options.data, options.encoding, options.delimiter, options.sheet)
    names = list(raw.columns)
    kept = {names[j]: raw.as_shown(names[j]) for j in locate(options.keep, names, "--keep")}
    gaps = [*(fit.settings.get("na_values") or ()), *(options.na_values or ())]
    table = interpret(raw, options.decimal, numeric_columns=fit._numeric_columns, na_values=gaps)
    try:
        unusable = "skip" if options.skip_unusable else "error"
        predicted = fit._prediction_table(table, options.level, unusable=unusable)
    except ValueError as error:
        raise ValueError(str(error).replace("unusable='skip'", "--skip-unusable")) from None
    copied = pd.DataFrame(kept).rename(columns=_free_names(kept, predicted.columns))
    result = pd.concat([copied, predicted.reset_index(drop=True)], axis=1)
    write_table(result, options.output)
    return 0


def _free_names(kept: Collection[str], predicted: Collection[str]) -> dict[str, str]:
    """New names for the kept columns that are named like a prediction's."""
    names = {}
    for name in kept:
        if name in predicted:
            names[name] = f"input_{name}"
            while names[name] in kept:
                names[name] = f"input_{names[name]}"
            say(f"note: The kept column {name!r} is written as {names[name]!r}.")
    return names


def _report(options: Namespace) -> int:
    _check_output("--output", options.output, options.fit)
    vrnngp.load(options.fit).report(options.output)
    return 0


COMMANDS = {"fit": _fit, "predict": _predict, "report": _report}


def read_config(path: Path) -> dict[str, Any]:
    from dataclasses import fields

    from vrnngp._plan.settings import Settings

    try:
        config = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from None
    known = [field.name for field in fields(Settings)] + list(_RUN_OPTIONS)
    for key in config:
        if key not in known:
            raise ValueError(f"{path} has the unknown key {key!r}. {suggestion(key, known)}")
    return config


def _check_output(flag: str, output: Path | None, *inputs: str | Path | None) -> None:
    if output is None:
        return
    from vrnngp._saving.storage import check_writable

    check_writable(output)
    target = _resolved(output)
    for path in map(_resolved, filter(None, inputs)):
        if target.exists() and path.exists() and target.samefile(path):
            raise ValueError(f"{flag} would overwrite the input {output}.")


def _resolved(path: str | Path) -> Path:
    return Path(path).expanduser().resolve()


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
