"""XLA's compiler: the options that we give it, and what JAX remembers on the way there."""

from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from importlib import import_module
from typing import Any

import jax

from vrnngp._support import device

# Our programs are many small loops. The first two options halve their compiling. The last keeps
# `optimization_barrier`, without which XLA fuses loops until they no longer vectorise.
CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cse_barrier_expander",
}


def options() -> dict[str, Any]:
    """Those of ours that suit this thread's device, and that this XLA knows."""
    return dict(item for item in CPU_OPTIONS.items() if device.on_cpu() and _is_known(*item))


def machine_code(lowered: Any) -> Any:
    with _outside_jax_cache():
        return lowered.compile(options())


def forget_traces() -> None:
    """Free the traces that JAX keeps of every inner function at every shape.

    Unlike `jax.clear_caches`, this leaves the caller's own jitted functions compiled.
    """
    try:
        clear = import_module("jax._src.util").clear_all_caches
    except (ImportError, AttributeError):
        clear = jax.clear_caches
    clear()


@cache
def _is_known(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _outside_jax_cache() -> AbstractContextManager:
    """Keep this thread from filling JAX's own cache with entries that nothing will ask for."""
    with suppress(Exception):
        return import_module("jax._src.config").persistent_cache_min_compile_time_secs(1e9)
    return nullcontext()
