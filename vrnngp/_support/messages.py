"""Warning classes, advice as data, and helpers for the wording of messages.

Advice is a `Setting` or an `Action`. ``str`` puts it into the reader's words: Python's, or within
`wording` those of the command line. So an error or a warning takes it in an f-string. A sentence
that is kept, and may meet another reader later, is a `Message`.
"""

import difflib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal


class DataWarning(UserWarning):
    """Something in the table was left out or deserves a look."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


class ModelWarning(UserWarning):
    """A check of the model failed, so the answer may be wrong though the chains agree."""


class _Worded:
    def __str__(self) -> str:
        return _WORDS.get()(self)


@dataclass(frozen=True)
class Setting(_Worded):
    """A keyword, and the value to give it if there is one."""

    name: str
    value: object = ...


@dataclass(frozen=True)
class Action(_Worded):
    """A remedy that no keyword and value can state."""

    kind: Literal[
        "extend", "draw more", "ask a part", "see residuals", "see outliers", "time by row"
    ]
    value: Any = None


Advice = Setting | Action


@dataclass(init=False, unsafe_hash=True)
class Message:
    """A sentence with advice in it, which is put into words each time that it is shown."""

    pieces: tuple[str | Advice, ...]

    def __init__(self, *parts: "str | Advice | Message") -> None:
        nested = (part.pieces if isinstance(part, Message) else [part] for part in parts)
        self.pieces = tuple(piece for pieces in nested for piece in pieces)

    def __str__(self) -> str:
        return "".join(map(str, self.pieces))


Note = Message | str  # which is plain text where it holds no advice

_ACTIONS = {
    "extend": "fit.extend({})",
    "draw more": "extend",
    "ask a part": "fit.parts[{0[0]!r}].{0[1]}",
    "see residuals": "plot_residuals()",
    "see outliers": "outlier_probabilities",
    "time by row": "time=numpy.arange(len(X))",
}


def in_python(advice: Advice) -> str:
    if isinstance(advice, Action):
        return _ACTIONS[advice.kind].format(advice.value)
    return advice.name if advice.value is ... else f"{advice.name}={advice.value!r}"


_WORDS: ContextVar[Callable[[Any], str]] = ContextVar("words", default=in_python)


@contextmanager
def wording(words: Callable[[Advice], str]) -> Iterator[None]:
    """Within this, ``words`` puts all advice into words."""
    token = _WORDS.set(words)
    try:
        yield
    finally:
        _WORDS.reset(token)


def warn(message: Note, category: type[Warning]) -> None:
    """Warn, pointing at the caller's own line."""
    package = str(Path(__file__).parents[1]) + os.sep
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(str(message), category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5, word: Callable[[object], str] = repr) -> str:
    """The first few items as text: 'a', 'b' and 3 more."""
    shown = [word(item) for item in items]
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


def shortened(text: object, most: int) -> str:
    """Printable, and cut in the middle, as long names tend to differ at their ends."""
    whole, half = str(text), most // 2
    return printable(whole if len(whole) <= most else f"{whole[: half - 1]}…{whole[-half:]}")
