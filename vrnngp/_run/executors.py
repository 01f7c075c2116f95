"""Advance chains on a `concurrent.futures.Executor`, whose workers may be elsewhere and may die."""

import threading
import uuid
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress

import jax

from vrnngp._sampler.chains import Draws, advance, gather
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import concatenate, take
from vrnngp._sampler.sweep import Chain
from vrnngp._support.device import x64

Sampler = tuple[Spec, Problem]
_MOST_HELD = 2
_held: dict[str, Sampler] = {}  # in a worker: the samplers of the runs it served last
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
        self, sampler: Sampler, method: str, executor: Executor, chains_per_task: int
    ) -> None:
        self._sampler, self._method = sampler, method
        self._executor, self._size = executor, chains_per_task
        self._name, self._sent = uuid.uuid4().hex, False

    def advance(self, states: Chain, count: int) -> tuple[Chain, Draws]:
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

    def _leg(self, states: Chain, count: int) -> tuple[Chain, Draws]:
        lows = range(0, len(states.iteration), self._size)
        results = dict.fromkeys(lows)
        for sampler in [None] * self._sent + [self._sampler]:
            waiting = [low for low in lows if results[low] is None]
            groups = [take(states, slice(low, low + self._size)) for low in waiting]
            done = gather(
                self._executor.submit(_work, self._name, sampler, group, count, self._method)
                for group in groups
            )
            results.update(zip(waiting, done, strict=True))
        self._sent = True
        return concatenate(results.values())


def _work(
    name: str, sampler: Sampler | None, states: Chain, count: int, method: str
) -> tuple[Chain, Draws] | None:
    """One task. None asks for the sampler."""
    with _lock, x64():
        if name in _held:
            sampler = _held[name] = _held.pop(name)
        elif sampler is None:
            return None
        else:
            sampler = _held[name] = sampler[0], jax.device_put(sampler[1])
        for oldest in list(_held)[:-_MOST_HELD]:
            del _held[oldest]
    return advance(*sampler, states, count, method)
