"""Compiled code that outlives the process. docs/scaling.md describes the cache."""

import hashlib
import inspect
import os
import pickle
import platform
import stat
import sys
import tempfile
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, partial, update_wrapper
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

MAX_BYTES = 500_000_000
_PACKAGE = Path(__file__).parents[1]
_TRACED = (
    "_model/**/*.py",
    "_sampler/**/*.py",
    "_start/**/*.py",
    "_kernel.py",
    "_support/compiled.py",
)
_SETTINGS = ("jax_default_matmul_precision", "jax_default_prng_impl", "jax_threefry_partitionable")
# Our programs are many small loops. The first two options halve their compiling. The last keeps
# `optimization_barrier`, without which XLA fuses loops until they no longer vectorise.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cse_barrier_expander",
}
_IMPORTED = time.time()
# Tracing holds the GIL. Taken in turn, the first program gets to its compilation sooner.
_tracing = threading.RLock()


def x64(enabled: bool = True) -> AbstractContextManager:
    """Double precision within a block, on this thread only."""
    home = jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")
    return home.enable_x64(enabled)


def in_background(work: Callable[[], object]) -> None:
    """For compiling ahead. An error is dropped, as whoever needs the result will meet it again."""
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def attempt() -> None:
        with suppress(Exception), x64(double):
            work()

    # No daemon: a process that exits while XLA is at work on another thread aborts.
    threading.Thread(target=attempt, name="vrnngp-compile", daemon=False).start()


class Kept:
    """A jitted function whose executables a later process loads without tracing or compiling."""

    def __init__(self, function: Callable, static_argnums: int | Sequence[int]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._static = tuple(np.atleast_1d(static_argnums).tolist())
        self._jitted = jax.jit(function, static_argnums=self._static)
        self._executables: dict[tuple, Callable] = {}
        self._locks: dict[tuple, threading.Lock] = {}

    def __call__(self, *args: Any) -> Any:
        leaves, signature = self._split(args)
        if signature is None:
            return self._jitted(*args)
        return (self._executables.get(signature) or self._build(signature))(*leaves)

    def prepare(self, *args: Any) -> None:
        """Start to load or compile in the background. Arrays may be ShapeDtypeStructs."""
        signature = self._split(args)[1]
        if signature is not None and signature not in self._locks:
            self._locks.setdefault(signature, threading.Lock())
            in_background(partial(self._build, signature))

    def _split(self, args: tuple) -> tuple[list, tuple | None]:
        """The arrays, and all that shapes the code, or None where only `jax.jit` will do."""
        leaves, tree = jax.tree.flatten([a for i, a in enumerate(args) if i not in self._static])
        if (
            any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
            or jax.config.jax_disable_jit  # type: ignore[attr-defined]
            or jax.device_count() > 1
        ):
            return leaves, None
        static = tuple((i, args[i]) for i in sorted(self._static))
        double = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        return leaves, (static, tree, tuple(map(_array_type, leaves)), double)

    def _build(self, signature: tuple) -> Callable:
        with self._locks.setdefault(signature, threading.Lock()), x64(signature[-1]):
            if signature not in self._executables:
                entry = _entry(partial(_source_key, self._function, signature))
                self._executables[signature] = _load(entry) or self._compile(signature, entry)
        return self._executables[signature]

    def _compile(self, signature: tuple, entry: Path | None) -> Callable:
        """Trace, and compile unless other source has already led to the same program."""
        static, tree, types, _ = signature

        def flat(*leaves: Any) -> Any:
            args = jax.tree.unflatten(tree, leaves)
            for position, value in static:
                args.insert(position, value)
            return self._jitted(*args)

        # An executable from JAX's own cache is saved without its machine code. This name misses.
        name = flat.__name__ = f"kept_{uuid.uuid4().hex}"
        arrays = [jax.ShapeDtypeStruct(shape, kind, weak_type=weak) for shape, kind, weak in types]
        with _tracing:
            lowered = jax.jit(flat).lower(*arrays)
        program = _entry(lambda: (lowered.as_text().replace(name, ""), types, lowered.out_info))
        executable = _load(program)
        if executable is None:
            with _outside_jax_cache():
                executable = _machine_code(lowered)
            _store(program, executable)
        if program and entry:
            with suppress(OSError):
                _write(entry, program.read_bytes())
        return executable


def kept(function: Callable, static_argnums: int | Sequence[int] = ()) -> Kept:
    """Like `jax.jit`, for positional arguments, with the executables kept on disk.

    The repr of a static argument must say all about it. A closure, or a repr with an address
    in it, cannot be recognised by another process, and is traced in each.
    """
    return Kept(function, static_argnums)


def _array_type(leaf: Any) -> tuple:
    if not hasattr(leaf, "dtype"):
        return (), jax.dtypes.canonicalize_dtype(type(leaf)), not isinstance(leaf, bool)
    kind = jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True)
    return leaf.shape, kind, getattr(leaf, "weak_type", False)


def _machine_code(lowered: Any) -> Any:
    if jax.default_backend() == "cpu":
        with suppress(jax.errors.JaxRuntimeError):  # an XLA without these options
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


def _outside_jax_cache() -> AbstractContextManager:
    """Keep this thread from filling JAX's own cache with entries that nothing will ask for."""
    with suppress(Exception):
        return import_module("jax._src.config").persistent_cache_min_compile_time_secs(1e9)
    return nullcontext()


def _entry(describe: Callable[[], object]) -> Path | None:
    """The file for the described code on this machine, or None if it cannot safely be kept."""
    with suppress(Exception):
        if folder := _folder():
            key = repr((describe(), _machine()))
            return folder / f"{hashlib.sha256(key.encode()).hexdigest()}.vrnngp"
    return None


def _source_key(function: Callable, signature: tuple) -> tuple:
    """What decides the program, known without tracing."""
    if function.__closure__ or " at 0x" in repr(signature):
        raise ValueError("Another process could not recognise this call.")
    name = function.__qualname__, function.__code__.co_firstlineno
    settings = [getattr(jax.config, setting, None) for setting in _SETTINGS]
    return name, signature, _sources(function.__module__), settings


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
    return sys.version, versions, os.environ.get("XLA_FLAGS"), _CPU_OPTIONS, hardware


def _load(path: Path | None) -> Callable | None:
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


def _store(path: Path | None, executable: Any) -> None:
    if path is not None:
        with suppress(Exception):
            parts = import_module("jax.experimental.serialize_executable").serialize(executable)
            content = zlib.compress(pickle.dumps(parts), 1)
            _write(path, hashlib.sha256(content).digest() + content)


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
