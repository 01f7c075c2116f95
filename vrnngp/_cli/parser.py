"""The commands' flags."""

import argparse
import sys
from pathlib import Path
from typing import Any, NoReturn

from vrnngp._cli.terminal import BAD_INPUT, say
from vrnngp._support.version import __version__

_COLUMNS: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "COLUMN"}
_TABLE = "a text table, a workbook or a Parquet file, or - for standard input"
_FIT = "a file from `vrnngp fit --output`"

# Flags that are keywords of `vrnngp.fit`.
SETTINGS: dict[str, dict[str, Any]] = {
    "categorical": {"help": "columns whose values are labels", **_COLUMNS},
    "missing": {"choices": ["error", "drop", "impute"], "help": "what to do with gaps"},
    "outcome": {
        "choices": ["auto", "continuous", "binary", "count"],
        "help": "the kind of target; auto takes two values for binary",
    },
    "noise": {"choices": ["robust", "normal"], "help": "robust allows for outliers"},
    "target_transform": {"choices": ["auto", "none", "log"], "help": "for a skewed target"},
    "input_transform": {"choices": ["auto", "none"], "help": "for skewed columns"},
    "groups": {"metavar": "COLUMN", "help": "lots or subjects, whose rows share noise"},
    "time": {"metavar": "COLUMN", "help": "along which the noise drifts"},
    "sample_weight": {"metavar": "COLUMN", "help": "divides each row's noise variance"},
    "adjust_for": {"help": "columns that always enter, as a linear trend", **_COLUMNS},
    "preset": {"choices": ["default", "paper"]},
    "seed": {"type": int},
    "max_seconds": {"type": float, "help": "return the answer so far after about this long"},
    "checkpoint": {"type": Path, "metavar": "FILE", "help": "save progress here; resume from it"},
}

# An abbreviation of one of these flags of `fit` means it, whatever other flags begin alike.
_FIRST_CLAIM = ("--target", "--seed", "--missing", "--output")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message} (see {self.prog} --help)")
        sys.exit(BAD_INPUT)


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="vrnngp", description="Find which columns of a table drive a target.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _add_fit(commands.add_parser("fit", help="print the selection and the verdict"))
    _add_predict(commands.add_parser("predict", help="write means and intervals as CSV"))
    _add_report(commands.add_parser("report", help="write a saved fit's report as one HTML file"))
    return parser.parse_args(_spelled_out(arguments))


def _add_fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("data", help=_TABLE)
    add("--target", required=True, metavar="COLUMN", help="the column to explain")
    add("--drop", default=[], help="columns to leave out", **_COLUMNS)
    add("--config", type=Path, metavar="FILE", help="settings as TOML, which flags override")
    add("--output", type=Path, metavar="FILE", help="save the fit to this netCDF file")
    add("--report", type=Path, metavar="FILE", help="write a report to this HTML file")
    add("--quiet", dest="progress", action="store_false", default=None, help="no progress bar")
    group = command.add_argument_group("settings")
    for name, details in SETTINGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **details)
    _add_format(command)


def _add_predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("fit", type=Path, help=_FIT)
    add("data", help=_TABLE)
    add("--level", type=float, default=0.9, help="of the intervals (default 0.9)")
    add("--keep", default=[], help="columns to copy to the output", **_COLUMNS)
    add("--skip-unusable", action="store_true", help="leave empty what cannot be predicted")
    add("--output", type=Path, metavar="FILE", help="write here, not to standard output")
    _add_format(command)


def _add_report(command: argparse.ArgumentParser) -> None:
    command.add_argument("fit", type=Path, help=_FIT)
    command.add_argument("--output", type=Path, required=True, metavar="FILE", help="the HTML file")


def _add_format(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("file format, detected unless given").add_argument
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--encoding", help="such as cp1252")
    add("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    values: dict[str, Any] = _COLUMNS | {"metavar": "VALUE"}
    add("--na-values", help="more spellings of missing, such as -200", **values)


def _delimiter(given: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(given, given)


def _spelled_out(arguments: list[str]) -> list[str]:
    """So that --out stays --output beside --outcome."""
    flags = _FIRST_CLAIM if arguments[:1] == ["fit"] else ()
    end = arguments.index("--") if "--" in arguments else len(arguments)
    spelled = []
    for argument in arguments[:end]:
        start, equals, value = argument.partition("=")
        fitting = [flag for flag in flags if len(start) > 2 and flag.startswith(start)]
        spelled.append(fitting[0] + equals + value if fitting else argument)
    return spelled + arguments[end:]
