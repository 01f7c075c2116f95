"""Advance chains on a `concurrent.futures.Executor`, whose workers may be elsewhere and may die."""

import threading
import uuid
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress

import jax
from numpyro.infer.mcmc import MCMCKernel

from vrnngp._run.chains import Draws, advance, gather
from vrnngp._sampler.pytrees import concatenate, take
from vrnngp._sampler.sweep import ChainState
from vrnngp._support.device import x64

_MOST_HELD = 2
_held: dict[str, MCMCKernel] = {}  # in a worker: the kernels of the runs it served last
_lock = threading.Lock()


def check_executor(executor: object) -> None:
    if not isinstance(executor, Executor):
        raise ValueError(
            "executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor()."
        )
    context = isinstance(executor, ProcessPoolExecutor) and getattr(executor, "_mp_context", None)
    if context and context.get_start_method() == "fork":
        raise ValueError(
            "This ProcessPoolExecutor forks, and JAX hangs in a forked process. Make it with "
            "mp_context=multiprocessing.get_context('spawn')."
        )


class RemoteChains:
    """Sends the table with the first leg, and after that only to a worker that lacks it."""

    leg_seconds = 10.0

    def __init__(
        self, kernel: MCMCKernel, method: str, executor: Executor, chains_per_task: int
    ) -> None:
        self._kernel, self._method = jax.device_get(kernel), method
        self._executor, self._size = executor, chains_per_task
        self._name, self._sent = uuid.uuid4().hex, False

    def advance(self, states: ChainState, count: int) -> tuple[ChainState, Draws]:
        """As `LocalChains.advance`. A leg that fails is tried once more, to the same draws."""
        with suppress(Exception):
            return self._leg(states, count)
        # Under a new name, or Dask would take it for the same task and repeat the error.
        self.close()
        self._name, self._sent = uuid.uuid4().hex, False
        return self._leg(states, count)

    def close(self) -> None:
        with _lock:
            _held.pop(self._name, None)  # workers may be threads of this process

    def _leg(self, states: ChainState, count: int) -> tuple[ChainState, Draws]:
        lows = range(0, len(states.iteration), self._size)
        results = dict.fromkeys(lows)
        for kernel in [None] * self._sent + [self._kernel]:
            waiting = [low for low in lows if results[low] is None]
            groups = [take(states, slice(low, low + self._size)) for low in waiting]
            done = gather(
                self._executor.submit(_work, self._name, kernel, group, count, self._method)
                for group in groups
            )
            results.update(zip(waiting, done, strict=True))
        self._sent = True
        return concatenate(results.values())


def _work(
    name: str, kernel: MCMCKernel | None, states: ChainState, count: int, method: str
) -> tuple[ChainState, Draws] | None:
    """One task. None asks for the kernel."""
    with _lock, x64():
        if name not in _held and kernel is None:
            return None
        kernel = _held[name] = _held.pop(name) if name in _held else jax.device_put(kernel)
        for oldest in list(_held)[:-_MOST_HELD]:
            del _held[oldest]
    return advance(kernel, states, count, method)
