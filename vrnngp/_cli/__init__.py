"""The command line. The library is imported once the flags are read, so --help is instant."""

import sys
import warnings
from argparse import Namespace
from functools import cache, partial
from importlib import import_module
from pathlib import Path

from vrnngp._cli.advice import in_flags
from vrnngp._cli.parser import parse
from vrnngp._cli.terminal import BAD_INPUT, INTERRUPTED, say
from vrnngp._run.interrupts import Interrupts
from vrnngp._support.messages import ConvergenceWarning, DataWarning, ModelWarning, wording


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return the exit status."""
    options = parse(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with wording(partial(in_flags, saved=_saved(options))), warnings.catch_warnings():
            return _run(options)
    except BrokenPipeError:
        sys.stdout = sys.stderr  # the reader has gone, and flushing at exit would fail again
        return 0
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED


def _run(options: Namespace) -> int:
    with Interrupts() as held:  # libraries swallow a Ctrl-C that comes while they load
        commands = import_module("vrnngp._cli.commands")
    if held.requested:
        raise KeyboardInterrupt
    warnings.simplefilter("always", DataWarning)
    prints_them = options.command in ("fit", "extend")
    for doubt in (ConvergenceWarning, ModelWarning):
        warnings.simplefilter("ignore" if prints_them else "always", doubt)
    once = cache(say)  # several targets share their table's notes
    warnings.showwarning = lambda message, *_, **__: once(f"note: {message}")
    try:
        return getattr(commands, options.command)(options) or 0
    except ValueError as error:
        say(f"error: {error}")
        return BAD_INPUT


def _saved(options: Namespace) -> Path | None:
    """The file that holds the fit once the command is done."""
    if options.command == "fit":
        return options.output or options.checkpoint
    return (options.command == "extend" and options.output) or options.fit
