"""ArviZ, which takes seconds to import and can fail to."""

import tempfile
import threading
import warnings
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType

import platformdirs

_lock = threading.Lock()


@cache
def import_arviz() -> ModuleType:
    """Version 0.23 announces its successor as it loads, and must note that in a cache folder."""
    with _lock:
        # Not within catch_warnings, which would undo what other threads do to the filters.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        with suppress(OSError):
            return import_module("arviz")
        usual = platformdirs.user_cache_dir
        with tempfile.TemporaryDirectory() as folder:
            platformdirs.user_cache_dir = lambda name=None, *args, **options: (  # type: ignore[assignment, misc]
                folder if name == "arviz" else usual(name, *args, **options)
            )
            try:
                return import_module("arviz")
            finally:
                platformdirs.user_cache_dir = usual


@cache
def import_in_background() -> threading.Thread:
    """Join the thread before importing xarray: two threads in one package can see it half made."""

    def attempt() -> None:
        with suppress(Exception):  # whoever needs it will meet the error again
            import_arviz()

    thread = threading.Thread(target=attempt, name="vrnngp-import", daemon=False)
    thread.start()
    return thread
