"""Warning classes, and helpers for the wording of messages."""

import difflib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_DIALECT: ContextVar[Callable[[str], str]] = ContextVar("dialect", default=str)


class DataWarning(UserWarning):
    """Something in the table was left out or deserves a look."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


class ModelWarning(UserWarning):
    """A check of the model failed, so the answer may be wrong though the chains agree."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the caller's own line."""
    package = str(Path(__file__).parents[1]) + os.sep
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items as text: 'a', 'b' and 3 more."""
    shown = [repr(item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists some."""
    names = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    return f"The choices are {listing(names.values(), 8)}."


def printable(text: object) -> str:
    """One line without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


@contextmanager
def advising(dialect: Callable[[str], str]) -> Iterator[None]:
    """Within this, printed fits and reports pass their advice through ``dialect``."""
    token = _DIALECT.set(dialect)
    try:
        yield
    finally:
        _DIALECT.reset(token)


def advice(text: str) -> str:
    """Remedies are written once, as Python: ``noise='robust'``. A reader may need other words."""
    return _DIALECT.get()(text)
