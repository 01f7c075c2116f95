"""One BLAS thread while our code runs, and the caller's number again afterwards."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_lock, _limit, _blocks = threading.Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so of blocks that overlap only the last may lift it."""
    global _blocks
    with _lock:
        if _blocks == 0:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _blocks += 1
    try:
        yield
    finally:
        with _lock:
            _blocks -= 1
            if _blocks == 0:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    """Found once: the search is slow, and can deadlock with an import on another thread."""
    import_module("scipy.linalg")  # JAX calls SciPy's LAPACK, and loads it late
    return ThreadpoolController()
