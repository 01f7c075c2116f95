"""The command line: `vrnngp fit`, `vrnngp predict` and `vrnngp report`."""

import sys
import warnings

from vrnngp._cli.commands import COMMANDS
from vrnngp._cli.parser import parse
from vrnngp._cli.terminal import BAD_INPUT, INTERRUPTED, say
from vrnngp._support.messages import ConvergenceWarning, DataWarning, ModelWarning


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return the exit status."""
    options = parse(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            for printed_with_the_fit in (ConvergenceWarning, ModelWarning):
                warnings.simplefilter("ignore", printed_with_the_fit)
            warnings.showwarning = lambda message, *_, **__: say(f"note: {message}")
            return COMMANDS[options.command](options)
    except ValueError as error:
        say(f"error: {error}")
    except BrokenPipeError:
        sys.stdout = sys.stderr  # the reader has gone, and flushing at exit would fail again
        return 0
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    return BAD_INPUT
