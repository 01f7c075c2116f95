"""Advance several chains by some sweeps in this process: on threads, vmapped or sharded.

Chains go in and come out as NumPy arrays with the chain on the first axis.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from vrnngp._model.observation.base import Gauge
from vrnngp._sampler.chunks import chunk_length, run_chunk, run_one
from vrnngp._sampler.problem import Problem, Spec, Tuning
from vrnngp._sampler.pytrees import concatenate, stack, take
from vrnngp._sampler.sweep import Chain
from vrnngp._sampler.trust import check_device
from vrnngp._support import device
from vrnngp._support.compiled import kept
from vrnngp._support.device import as_here, x64
from vrnngp._support.machine import available_cores
from vrnngp._support.threads import one_blas_thread

Draws = dict[str, np.ndarray]  # each of shape (chain, draw, ...)
_LEG_VALUES = 2**23  # of the latent response, which has the table's length


def resolve_method(method: str) -> str:
    """The chain method that "auto" stands for on this machine."""
    if method != "auto":
        return method
    if jax.device_count() > 1 and not device.chosen():
        return "parallel"
    return "threads" if device.on_cpu() else "vectorized"


class LocalChains:
    """Keeps the table on the device, and the same threads, from one leg to the next."""

    leg_seconds = 0.7

    def __init__(self, spec: Spec, problem: Problem, method: str, num_chains: int) -> None:
        self._method, placement = resolve_method(method), None
        if self._method == "parallel":
            sizes = range(1, jax.local_device_count() + 1)
            self._num_devices = max(size for size in sizes if num_chains % size == 0)
            placement = NamedSharding(_mesh(self._num_devices), PartitionSpec())
        with x64():
            self._spec, self._problem = spec, jax.device_put(problem, placement)
        workers = min(num_chains, available_cores()) if self._method == "threads" else 1
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="vrnngp")

    def advance(self, states: Chain, count: int) -> tuple[Chain, Draws]:
        """The states after ``count`` more sweeps, and the draws on the way."""
        check_device(self._spec, self._problem, take(states.position, 0))
        with one_blas_thread():
            if self._method == "vectorized":
                return _in_chunks(
                    partial(_run_all, self._spec, self._problem), states, count, axis=1
                )
            if self._method == "parallel":
                run = partial(run_sharded, self._num_devices, self._spec, self._problem)
                return _in_chunks(run, states, count, axis=1)
            one_chain = partial(
                _in_chunks, partial(run_one, self._spec, self._problem), count=count, axis=0
            )
            chains = [take(states, c) for c in range(len(states.iteration))]
            return stack(gather(self._pool.submit(as_here(one_chain), chain) for chain in chains))

    def retune(self, gauge: Gauge, tuning: Tuning) -> None:
        """For the pilot run."""
        self._problem = self._problem._replace(gauge=gauge, tuning=tuning)

    def close(self) -> None:
        self._pool.shutdown(wait=False)  # so that Ctrl-C does not wait for a compilation


def advance(
    spec: Spec, problem: Problem, states: Chain, count: int, method: str
) -> tuple[Chain, Draws]:
    """A single leg."""
    with closing(LocalChains(spec, problem, method, len(states.iteration))) as chains:
        return chains.advance(states, count)


def longest_leg(states: Chain) -> int:
    """The most sweeps whose latent responses are small enough to hold at once."""
    return max(1, _LEG_VALUES // max(1, states.outlier_sums.size))


def run_vectorized(spec: Spec, problem: Problem, states: Chain, count: Array) -> tuple[Chain, dict]:
    return jax.vmap(partial(run_chunk, spec), (None, 0, None))(problem, states, count)


_run_all = kept(run_vectorized, static_argnums=0)


@partial(kept, static_argnums=(0, 1))
def run_sharded(
    num_devices: int, spec: Spec, problem: Problem, states: Chain, count: Array
) -> tuple[Chain, dict]:
    """Split the chains evenly over the first devices, and vmap them on each."""
    shared, split = PartitionSpec(), PartitionSpec("chain")
    return jax.shard_map(
        partial(run_vectorized, spec),
        mesh=_mesh(num_devices),
        in_specs=(shared, split, shared),
        out_specs=split,
        check_vma=False,
    )(problem, states, count)


def gather(submitted: Iterable[Future]) -> list:
    """The results in order. After an error or Ctrl-C, what has not started is cancelled."""
    futures: list[Future] = []
    try:
        futures.extend(submitted)
        return [future.result() for future in futures]
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _mesh(num_devices: int) -> Mesh:
    return Mesh(np.array(jax.local_devices()[:num_devices]), ("chain",))


def _in_chunks(run: Callable, state: Chain, count: int, axis: int) -> tuple[Chain, Draws]:
    pieces, length = [], chunk_length(state.outlier_sums.shape[-1])
    with x64():  # the setting is local to each thread
        for done in range(0, count, length):
            size = min(length, count - done)
            state, draws = jax.device_get(run(state, np.int32(size)))
            pieces.append({name: a.take(range(size), axis) for name, a in draws.items()})
    return state, concatenate(pieces, axis)
