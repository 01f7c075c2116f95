"""The folder in which executables outlive the process. docs/scaling.md describes it."""

import copyreg
import hashlib
import inspect
import os
import pickle
import platform
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.layout import Layout

from vrnngp._support.compiler import CPU_OPTIONS

MAX_BYTES = 500_000_000
_PACKAGE = Path(__file__).parents[1]
_TRACED = (
    "_model/**/*.py",
    "_sampler/**/*.py",
    "_start/**/*.py",
    "_support/compiled.py",
    "_support/device.py",
)
_IMPORTED = time.time()
# JAX compares this singleton by identity. With a copy, loaded code gives arrays of another type.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


def entry(describe: Callable[[], object]) -> Path | None:
    """The file for the described code on this machine, or None if it cannot safely be kept."""
    with suppress(Exception):
        if folder := _folder():
            key = repr((describe(), _machine()))
            return folder / f"{hashlib.sha256(key.encode()).hexdigest()}.vrnngp"
    return None


def source_key(function: Callable, signature: tuple) -> tuple:
    """What decides the program, known without tracing."""
    if function.__closure__ or " at 0x" in repr(signature):
        raise ValueError("Another process could not recognise this call.")
    name = function.__qualname__, function.__code__.co_firstlineno
    return name, signature, _sources(function.__module__)


def _folder() -> Path | None:
    given = os.environ.get("VRNNGP_CACHE", "")
    if given.lower() == "off":
        return None
    caches = import_module("platformdirs").user_cache_path
    folder = Path(given).expanduser() if given else caches("vrnngp", appauthor=False)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder if _is_private(folder.stat()) else None


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can write there. Loading an executable runs it."""
    if not hasattr(os, "getuid"):  # Windows has no such bits, and a private cache folder
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@cache
def _sources(module: str) -> str:
    """A hash of the numerical code, and of ``module`` with what it imports from the package."""
    modules = [module]
    for name in modules:
        for value in list(vars(sys.modules[name]).values()):
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            if str(home).startswith("vrnngp.") and home not in modules:
                modules.append(home)
    files = {Path(str(sys.modules[name].__file__)) for name in modules}
    files |= {file for pattern in _TRACED for file in _PACKAGE.glob(pattern)}
    digest = hashlib.sha256(module.encode())
    for file in sorted(files):
        if _IMPORTED < file.stat().st_mtime <= time.time():
            raise OSError(f"{file} may have changed since it was imported.")
        digest.update(file.read_bytes())
    return digest.hexdigest()


@cache
def _machine() -> tuple:
    device, features = jax.devices()[0], np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    with suppress(OSError), open("/proc/cpuinfo") as lines:  # more complete than NumPy's list
        features = next((line for line in lines if line.startswith(("flags", "Feat"))), features)
    versions = [version(name) for name in ("jax", "jaxlib", "numpy", "numpyro")]
    hardware = platform.machine(), features, device.device_kind, device.client.platform_version
    return sys.version, versions, os.environ.get("XLA_FLAGS"), CPU_OPTIONS, hardware


def load(path: Path | None) -> Callable | None:
    if path is None:
        return None
    with suppress(Exception), path.open("rb") as file:
        checksum, content = file.read(32), file.read()
        if _is_private(os.fstat(file.fileno())) and checksum == hashlib.sha256(content).digest():
            # Lowering does this as a side effect. Without it, a Cholesky calls a null pointer.
            import_module("jaxlib.lapack")._lapack.initialize()
            loader = import_module("jax.experimental.serialize_executable")
            executable = loader.deserialize_and_load(*pickle.loads(zlib.decompress(content)))
            with suppress(OSError):
                os.utime(path)
            return executable
    return None


def store(path: Path | None, executable: Any) -> None:
    if path is not None:
        with suppress(Exception):
            parts = import_module("jax.experimental.serialize_executable").serialize(executable)
            content = zlib.compress(pickle.dumps(parts), 1)
            _write(path, hashlib.sha256(content).digest() + content)


def copy(source: Path | None, path: Path | None) -> None:
    if source and path:
        with suppress(OSError):
            _write(path, source.read_bytes())


def _write(path: Path, content: bytes) -> None:
    handle, temporary = tempfile.mkstemp(".vrnngp", dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    _trim(path.parent)


def _trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit."""
    entries, total = [(file.stat(), file) for file in folder.glob("*.vrnngp")], 0
    for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            file.unlink(missing_ok=True)
