"""Collect all that is wrong with a table, so that it is mended in one go."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_SHOWN = 20
_UNSAVEABLE = re.compile("[\0\ud800-\udfff]")


class Problems:
    """Each message names its cause and its remedy."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, message: str) -> None:
        self.messages.append(message)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep a ValueError for the report, and go on after the block."""
        try:
            yield
        except ValueError as error:
            self.add(str(error))

    def check_text(self, texts: Iterable[object], what: str) -> None:
        """Text that a netCDF file cannot hold would otherwise fail after all the sampling."""
        if bad := sorted({t for t in texts if isinstance(t, str) and _UNSAVEABLE.search(t)}):
            self.add(
                f"{what} {bad[0]!r} has a NUL or a broken Unicode character, so the fit could not "
                "be saved. Rename it."
            )

    def raise_any(self) -> None:
        count = len(self.messages)
        if count == 1:
            raise ValueError(self.messages[0])
        if count:
            lines = [f"{i}. {message}" for i, message in enumerate(self.messages[:_MOST_SHOWN], 1)]
            lines += [f"And {count - _MOST_SHOWN} more."] * (count > _MOST_SHOWN)
            raise ValueError("\n".join([f"The table has {count} problems:", *lines]))
