"""The device that JAX computes on for this thread, which `jax.default_backend` does not tell."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax


def chosen() -> Any:
    """What `jax.default_device` has set, or None."""
    given = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=given)[0] if isinstance(given, str) else given


def on_cpu() -> bool:
    """A CPU wants loops over what fits its cache, and an accelerator few large steps."""
    return (chosen() or jax.devices()[0]).platform == "cpu"


def on_host() -> AbstractContextManager:
    """The CPU within a block, unless JAX has been told to have none."""
    try:
        return nullcontext() if on_cpu() else jax.default_device(jax.devices("cpu")[0])
    except RuntimeError:
        return nullcontext()


def is_the_only_one() -> bool:
    return jax.device_count() == 1 and chosen() in (None, jax.devices()[0])


def x64() -> AbstractContextManager:
    """Double precision within a block, on this thread only."""
    return jax.enable_x64(True)


def as_here(work: Callable) -> Callable:
    """``work`` for another thread, in this one's precision and on its device."""
    double, device = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]

    def carried(*arguments: Any) -> Any:
        with jax.enable_x64(double), jax.default_device(device):
            return work(*arguments)

    return carried
