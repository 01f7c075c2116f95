"""The command line: `vrnngp fit` and `vrnngp predict`."""

import argparse
import sys
import tomllib
import warnings
from pathlib import Path
from typing import Any, NoReturn

import vrnngp
from vrnngp._messages import ConvergenceWarning, DataWarning, printable, suggestion

_RUN_OPTIONS = ("progress", "checkpoint", "checkpoint_seconds")
_BAD_INPUT, _INTERRUPTED = 2, 130


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return the exit status."""
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)  # the verdict is printed
            warnings.showwarning = lambda message, *_, **__: _say(f"note: {message}")
            return options.run(options)
    except ValueError as error:
        _say(f"error: {error}")
    except BrokenPipeError:
        sys.stdout = sys.stderr  # the reader has gone, and flushing at exit would fail again
        return 0
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    return _BAD_INPUT


def _fit(options: argparse.Namespace) -> int:
    from vrnngp._data.files.reader import interpret, read_cells
    from vrnngp._data.frames import locate

    settings = _read_config(options.config) if options.config else {}
    for name in ("preset", "seed", "missing", "categorical", "checkpoint", "progress"):
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    _check_output(options.output, options.data, options.config)
    text = settings.get("categorical", [])
    text = [*options.drop, *(text if isinstance(text, list) else [text])]
    table = interpret(
        read_cells(options.data, options.encoding, options.delimiter), options.decimal, text
    )
    names = table.columns.tolist()
    if options.target in options.drop:
        raise ValueError(f"--drop names the target, {options.target!r}.")
    table = table.drop(columns=[names[j] for j in locate(options.drop, names, "--drop")])
    fit = vrnngp.fit(table, options.target, **settings)
    try:
        if options.output:
            fit.save(options.output)
    finally:
        print(fit)
    if fit.interrupted:
        _say(f"interrupted after {fit.num_draws} draws a chain")
    return _INTERRUPTED if fit.interrupted else 0


def _predict(options: argparse.Namespace) -> int:
    import pandas as pd

    from vrnngp._data.files.reader import interpret, read_cells
    from vrnngp._data.files.writer import write_table
    from vrnngp._data.frames import locate

    _check_output(options.output, options.data, options.fit)
    fit = vrnngp.load(options.fit)
    numeric = [str(v.name) for v in fit._encoding.variables if v.levels is None and v.width]
    cells = read_cells(options.data, options.encoding, options.delimiter)
    table, names = interpret(cells, options.decimal, numeric_columns=numeric), list(cells.columns)
    kept = {names[j]: cells.columns[names[j]] for j in locate(options.keep, names, "--keep")}
    predicted = fit._mean_and_interval(table, options.level)
    result = pd.concat(
        [pd.DataFrame(kept), pd.DataFrame(predicted.T, columns=["mean", "lower", "upper"])], axis=1
    )
    write_table(result, options.output)
    return 0


def _read_config(path: Path) -> dict[str, Any]:
    from dataclasses import fields

    from vrnngp._run.settings import Settings

    try:
        config = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from None
    known = [field.name for field in fields(Settings)] + list(_RUN_OPTIONS)
    for key in config:
        if key not in known:
            raise ValueError(f"{path} has the unknown key {key!r}. {suggestion(key, known)}")
    return config


def _check_output(output: Path | None, *inputs: Path | None) -> None:
    from vrnngp._run.storage import check_writable

    if output is not None:
        check_writable(output)
        if output.exists() and any(
            path and path.exists() and output.samefile(path) for path in inputs
        ):
            raise ValueError(f"--output would overwrite the input {output}.")


def _delimiter(given: str) -> str:
    return "\t" if given in ("tab", r"\t") else given


def _say(message: str) -> None:
    print(f"vrnngp: {printable(message)}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say(f"error: {message} (see {self.prog} --help)")
        sys.exit(_BAD_INPUT)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="vrnngp", description="Find which columns of a table drive a target.")
    parser.add_argument("--version", action="version", version=vrnngp.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    columns: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "COLUMN"}

    fit = commands.add_parser("fit", help="print the selection and the verdict")
    fit.set_defaults(run=_fit)
    fit.add_argument("data", type=Path, help="a CSV or TSV file")
    fit.add_argument("--target", required=True, metavar="COLUMN", help="the column to explain")
    fit.add_argument("--drop", default=[], help="columns to leave out", **columns)
    fit.add_argument("--categorical", help="columns whose values are labels", **columns)
    fit.add_argument("--config", type=Path, help="a TOML file of settings, which flags override")
    fit.add_argument("--preset", choices=["default", "paper"])
    fit.add_argument("--seed", type=int)
    fit.add_argument("--missing", choices=["error", "drop"], help="what to do with rows with gaps")
    fit.add_argument("--output", type=Path, help="save the fit to this netCDF file")
    fit.add_argument("--checkpoint", type=Path, help="save progress here, and resume from it")
    fit.add_argument(
        "--quiet", dest="progress", action="store_false", default=None, help="no progress bar"
    )

    predict = commands.add_parser("predict", help="write means and intervals as CSV")
    predict.set_defaults(run=_predict)
    predict.add_argument("fit", type=Path, help="a file from `vrnngp fit --output`")
    predict.add_argument("data", type=Path, help="a CSV or TSV file with the fitted columns")
    predict.add_argument("--level", type=float, default=0.9, help="of the intervals (default 0.9)")
    predict.add_argument("--keep", default=[], help="columns to copy to the output", **columns)
    predict.add_argument("--output", type=Path, help="write here, not to standard output")

    for command in (fit, predict):
        group = command.add_argument_group("file format, detected unless given")
        group.add_argument("--encoding", help="such as cp1252")
        group.add_argument("--delimiter", type=_delimiter, help="one character, or 'tab'")
        group.add_argument("--decimal", choices=[".", ","])
    return parser
