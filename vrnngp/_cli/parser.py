"""The commands' flags."""

import argparse
import sys
from pathlib import Path
from typing import Any, NoReturn

from vrnngp._cli.settings import COLUMNS, SECTIONS, flag
from vrnngp._cli.terminal import BAD_INPUT, say
from vrnngp._support.version import __version__

_TABLE = "a text table, a workbook or a Parquet file, or - for standard input"
_FIT = "a file from `vrnngp fit --output`"
_FILE: dict[str, Any] = {"type": Path, "metavar": "FILE"}
_OUTPUT: dict[str, Any] = _FILE | {"help": "as CSV, .tsv, .xlsx or .parquet"}
_VALUES: dict[str, Any] = COLUMNS | {"metavar": "VALUE"}
_QUIET: dict[str, Any] = {"dest": "progress", "action": "store_false", "help": "no progress bar"}
_TABLES = "summary importance interactions sensitivity mixture-effects outliers checks"
_TABLES += " group-effects by-target residual-correlation"
_PAIRS: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
_SPEC: dict[str, Any] = _PAIRS | {"metavar": "TARGET=LOW,HIGH"}
_PART: dict[str, Any] = {"metavar": "NAME", "help": "one target, or a part of a composed one"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message} (see {self.prog} --help)")
        sys.exit(BAD_INPUT)


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="vrnngp", description="Find which columns of a table drive a target.")
    parser.add_argument("--version", action="version", version=__version__)
    add = parser.add_subparsers(dest="command", required=True).add_parser
    _add_fit(add("fit", help="print the drivers, their effects and the verdict"))
    _add_extend(add("extend", help="add draws to a saved fit"))
    _add_predict(add("predict", help="write means and intervals as CSV"))
    _add_explain(add("explain", help="write effects, or why rows differ from the average, as CSV"))
    _add_recommend(add("recommend", help="write the best settings or next experiments as CSV"))
    _add_window(add("window", help="write the box of settings that meets a spec as CSV"))
    _add_report(add("report", help="write a saved fit's report as one HTML file"))
    options = parser.parse_args(arguments)
    if options.command == "fit" and options.data is None:  # it may follow the targets
        if len(options.target) < 2:
            parser.error("the following arguments are required: data")
        options.data = options.target.pop()
    return options


def _add_fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("data", nargs="?", help=_TABLE)
    add("--target", required=True, help="the column to explain, or several", **COLUMNS)
    add("--drop", default=[], help="columns to leave out", **COLUMNS)
    add("--config", help="settings as TOML, which flags override", **_FILE)
    add("--output", help="save the fit to this netCDF file", **_FILE)
    add("--report", help="write a report to this HTML file", **_FILE)
    add("--quiet", default=None, **_QUIET)
    groups = {title: command.add_argument_group(title).add_argument for title in SECTIONS}
    for title, section in SECTIONS.items():
        for name, details in section.items():
            groups[title](flag(name), **details)
    groups["the target"]("--levels", nargs="+", metavar="LABEL", help="ratings, lowest first")
    groups["the noise"]("--in-time-order", action="store_true", help="it drifts down the rows")
    _add_format(command)


def _add_extend(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("fit", type=Path, help=_FIT)
    add("draws", type=int, help="how many to add to each chain")
    add("--output", help="save here, and leave the fit as it is", **_FILE)
    add("--report", help="write a report to this HTML file", **_FILE)
    add("--quiet", **_QUIET)


def _add_predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("fit", type=Path, help=_FIT)
    add("data", help=_TABLE)
    add("--level", type=float, default=0.9, help="of the intervals (default 0.9)")
    add("--times", type=float, nargs="+", metavar="T", help="add the chance to outlast each")
    add("--spec", help="add the chance to meet these limits", **_SPEC)
    _add_rows(command)


def _add_explain(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("fit", type=Path, help=_FIT)
    add("data", nargs="?", help="rows whose contributions to write")
    add("--table", choices=_TABLES.split(), help="what to write without rows (default summary)")
    add("--part", **_PART)
    _add_rows(command)


def _add_recommend(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("fit", type=Path, help=_FIT)
    either = command.add_mutually_exclusive_group(required=True).add_argument
    either("--goal", help="max, min, or a value of the target")
    either("--spec", help="limits to meet. One target may have max or min", **_SPEC)
    add("--bounds", help="or COLUMN=A,B for levels", metavar="COLUMN=LOW,HIGH", **_PAIRS)
    add("--count", type=int, default=1, metavar="N", help="how many proposals")
    add("--explore", action="store_true", help="propose the next experiments")
    _add_settings(command)


def _add_window(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("fit", type=Path, help=_FIT)
    add("--spec", required=True, help="limits to meet. An end may be empty", **_SPEC)
    add("--probability", type=float, default=0.9, metavar="P", help="to meet them (default 0.9)")
    _add_settings(command)


def _add_settings(command: argparse.ArgumentParser) -> None:
    """For the commands that search for settings."""
    add = command.add_argument
    add("--over", required=True, help="the columns that you control", **COLUMNS)
    add("--at", help="values of other columns", metavar="COLUMN=VALUE", **_PAIRS)
    add("--part", **_PART)
    add("--output", **_OUTPUT)


def _add_report(command: argparse.ArgumentParser) -> None:
    command.add_argument("fit", type=Path, help=_FIT)
    command.add_argument("--output", type=Path, required=True, metavar="FILE", help="the HTML file")


def _add_rows(command: argparse.ArgumentParser) -> None:
    """For the commands that write a line for each row of a new table."""
    add = command.add_argument
    add("--keep", default=[], help="columns to copy to the output", **COLUMNS)
    add("--output", **_OUTPUT)
    either = command.add_mutually_exclusive_group().add_argument
    either("--unusable", choices=["error", "skip", "average"], help="a gap or an unseen level")
    either("--skip-unusable", action="store_const", const="skip", dest="unusable", help="skip")
    _add_format(command)


def _add_format(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("file format, detected unless given").add_argument
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--encoding", help="such as cp1252")
    add("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--na-values", help="more spellings of missing, such as -200", **_VALUES)


def _delimiter(given: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(given, given)
