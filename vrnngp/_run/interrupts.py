"""Ctrl-C that is never lost and never tears a save.

Python drops a KeyboardInterrupt that is raised inside a finaliser, and h5py runs thousands of
those while it writes. So the signal is noted, and raised where a run can stop cleanly.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self


class Interrupts:
    """Within this context, a first Ctrl-C waits for `allowed`. A second one acts at once.

    It does nothing off the main thread, or if the program has a handler of its own.
    """

    def __init__(self) -> None:
        self.requested = self._allowed = self._installed = False

    def __enter__(self) -> Self:
        self._installed = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._installed:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """Raise a waiting Ctrl-C now, and any that comes during the block."""
        self._allowed = True
        try:
            if self.requested:
                raise KeyboardInterrupt
            yield
        finally:
            self._allowed = False

    def _handle(self, *_: object) -> None:
        again, self.requested = self.requested, True
        if again or self._allowed:
            raise KeyboardInterrupt
