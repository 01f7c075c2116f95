"""Threads for work that no signal can break into, so that the caller's wait for it can be."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from typing import Any

_PREFIX = "vrnngp"  # of the names of all threads that the package starts
_POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


def start(work: Callable[[], object]) -> Future:
    future: Future = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    if is_exiting():  # when Python starts no more threads
        run()
    else:  # No daemon: a process that exits while XLA is at work on another thread aborts.
        threading.Thread(target=run, name=f"{_PREFIX}-compile", daemon=False).start()
    return future


def finished(value: object) -> Future:
    future: Future = Future()
    future.set_result(value)
    return future


def result(future: Future) -> Any:
    while not future.done():
        wait([future], _POLL_SECONDS)
    return future.result()


def is_exiting() -> bool:
    return getattr(threading, "_SHUTTING_DOWN", False) or not threading.main_thread().is_alive()


def stop_if_unwanted() -> None:
    """An exiting interpreter waits for our threads, so they begin nothing long."""
    if is_exiting() and _is_ours(threading.current_thread()):
        raise CancelledError


def exit_without_waiting(status: int) -> None:
    """End the process now if our threads would hold it up.

    This skips Python's own clean-up, so it is only for a program that is all ours.
    """
    if any(map(_is_ours, threading.enumerate())):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(status)


def _is_ours(thread: threading.Thread) -> bool:
    return thread.name.startswith(_PREFIX)
