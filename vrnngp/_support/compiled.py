"""Jitted functions that keep their code on disk, and only the latest of it in memory."""

import itertools
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import lru_cache, partial, update_wrapper
from time import monotonic
from typing import Any

import jax
import numpy as np

from vrnngp._support import background, code_cache, compiler, device

# A table's programs hold over a thousand memory maps. Linux allows 65,530, and then LLVM aborts.
MOST_PROGRAMS = 12  # of each function
_MOST_TRACES = 48  # of all functions, before JAX is made to forget them
# Tracing holds the GIL. Taken in turn, the first program gets to its compilation sooner.
_tracing, _traces = threading.RLock(), itertools.count(1)
_waits = threading.local()


def seconds_waited() -> float:
    """How long this thread has waited for compiled code so far."""
    return getattr(_waits, "seconds", 0.0)


def in_background(work: Callable[[], object]) -> None:
    """For compiling ahead. An error is dropped, as whoever needs the result will meet it again."""
    if not background.is_exiting():
        _start(work)


@dataclass
class _Program:
    """One signature's code. The lock covers loading and tracing, and the future compiling."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    code: Future | None = None


class Kept:
    """A jitted function whose executables a later process loads without tracing or compiling."""

    def __init__(self, function: Callable, static_argnums: int | Sequence[int]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._static = tuple(np.atleast_1d(static_argnums).tolist())
        self._jitted = jax.jit(function, static_argnums=self._static)
        self._programs = lru_cache(MOST_PROGRAMS)(lambda signature: _Program())
        self._lock = threading.Lock()  # or two threads that miss at once get a program each

    def __call__(self, *args: Any) -> Any:
        leaves, signature = self._split(args)
        if jax.config.jax_disable_jit or any(isinstance(a, jax.core.Tracer) for a in leaves):  # type: ignore[attr-defined]
            return self._jitted(*args)
        began = monotonic()
        code = self._code(leaves, signature)
        _waits.seconds = seconds_waited() + monotonic() - began
        return code(*leaves)

    def prepare(self, *args: Any) -> None:
        """Start to load or compile in the background. Arrays may be ShapeDtypeStructs."""
        if device.is_the_only_one():  # The signature holds the settings of the thread that traces.
            in_background(lambda: self._code(*self._split(args)))

    def _split(self, args: tuple) -> tuple[list, tuple]:
        """The arrays, and all that shapes the code."""
        leaves, tree = jax.tree.flatten([a for i, a in enumerate(args) if i not in self._static])
        static = tuple((i, args[i]) for i in sorted(self._static))
        return leaves, (static, tree, tuple(map(_array_type, leaves)), repr(jax.config.values))

    def _code(self, leaves: list, signature: tuple) -> Callable:
        """Ctrl-C ends the wait but not the compilation, which the next call finds."""
        with self._lock:
            program = self._programs(signature)
        with program.lock:
            code = program.code
            if code is None or (code.done() and code.exception()):
                background.stop_if_unwanted()
                alone = device.is_the_only_one()
                code = self._build(signature) if alone else self._jit(signature, leaves)
                program.code = code
        return background.result(code)

    def _jit(self, signature: tuple, leaves: list) -> Future:
        """Among several devices `jax.jit` places the arrays. Its code is freed along with it."""
        flat = self._flat(signature, self._function.__name__)
        jitted = jax.jit(flat, compiler_options=compiler.options())
        lowered = _lower(jitted, leaves)
        return _start(lambda: lowered.compile() and jitted)

    def _build(self, signature: tuple) -> Future:
        """Load, or else trace, and compile unless other source has led to the same program."""
        entry = code_cache.entry(partial(code_cache.source_key, self._function, signature))
        if executable := code_cache.load(entry):
            return background.finished(executable)
        # An executable from JAX's own cache is saved without its machine code. This name misses.
        name, types = f"kept_{uuid.uuid4().hex}", signature[2]
        arrays = [jax.ShapeDtypeStruct(shape, kind, weak_type=weak) for shape, kind, weak in types]
        lowered = _lower(jax.jit(self._flat(signature, name)), arrays)
        same = code_cache.entry(
            lambda: (lowered.as_text().replace(name, ""), signature[2:], lowered.out_info)
        )

        def finish() -> Callable:
            executable = code_cache.load(same)
            if executable is None:
                executable = compiler.machine_code(lowered)
                code_cache.store(same, executable)
            code_cache.copy(same, entry)
            return executable

        return _start(finish)

    def _flat(self, signature: tuple, name: str) -> Callable:
        """A new function, of the arrays alone."""
        static, tree, _, _ = signature

        def flat(*leaves: Any) -> Any:
            args = jax.tree.unflatten(tree, leaves)
            for position, value in static:
                args.insert(position, value)
            return self._jitted(*args)

        flat.__name__ = name
        return flat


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


def _lower(jitted: Any, arrays: list) -> Any:
    with _tracing:
        background.stop_if_unwanted()
        if next(_traces) % _MOST_TRACES == 0:
            compiler.forget_traces()
        lowered = jitted.lower(*arrays)
    background.stop_if_unwanted()
    return lowered


def _start(work: Callable[[], object]) -> Future:
    return background.start(device.as_here(work))
