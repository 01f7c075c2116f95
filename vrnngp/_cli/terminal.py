"""Messages on standard error, and exit statuses."""

import sys

from vrnngp._support.messages import printable

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def say(message: str) -> None:
    """Later lines are indented, so that none can pass for a message of its own."""
    first, *others = map(printable, message.rstrip("\n").split("\n"))
    print("\n  ".join([f"vrnngp: {first}", *others]), file=sys.stderr)
