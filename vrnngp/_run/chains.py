"""Advance several chains by some sweeps: on threads, vmapped, sharded, or on an executor.

Chains go in and come out as NumPy arrays with the chain on the first axis.
"""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from numpyro.infer.mcmc import MCMCKernel
from threadpoolctl import threadpool_limits

from vrnngp._compiled import kept, x64
from vrnngp._sampler.pytrees import concatenate, stack, take
from vrnngp._sampler.sweep import STATISTICS, ChainState

Draws = dict[str, np.ndarray]  # each of shape (chain, draw, ...)
CHUNK = 50  # the most sweeps in one compiled call


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def resolve_method(method: str) -> str:
    """The chain method that "auto" stands for on this machine."""
    if method != "auto":
        return method
    if jax.device_count() > 1:
        return "parallel"
    return "threads" if jax.default_backend() == "cpu" else "vectorized"


def start_chains(kernel: MCMCKernel, seed: int, num_chains: int, num_warmup: int) -> ChainState:
    """Chain c starts from a key that depends on the seed and c alone."""
    keys = [jax.random.fold_in(jax.random.PRNGKey(seed), c) for c in range(num_chains)]
    return stack(jax.device_get(kernel.init(key, num_warmup)) for key in keys)


def advance(
    kernel: MCMCKernel,
    states: ChainState,
    count: int,
    method: str,
    executor: Executor | None = None,
    chains_per_task: int = 1,
) -> tuple[ChainState, Draws]:
    """The states after ``count`` more sweeps, and the draws on the way."""
    num_chains = len(states.iteration)
    if executor is None:
        with threadpool_limits(1, "blas"):
            return _advance_here(kernel, states, count, method)
    portable = jax.device_get(kernel)
    groups = [
        take(states, slice(low, low + chains_per_task))
        for low in range(0, num_chains, chains_per_task)
    ]
    results = _gather(executor, partial(advance, portable, count=count, method=method), groups)
    return concatenate(results)


def run_chunk(kernel: MCMCKernel, state: ChainState, count: Array) -> tuple[ChainState, dict]:
    """``count`` sweeps of one chain. The count is data, so any split gives the same draws."""

    def record(state: ChainState) -> dict[str, Array]:
        return state.z | {name: getattr(state, name) for name in STATISTICS}

    def step(i: Array, carry: tuple[ChainState, dict]) -> tuple[ChainState, dict]:
        state = kernel.sample(carry[0], (), {})
        return state, jax.tree.map(lambda rows, new: rows.at[i].set(new), carry[1], record(state))

    empty = jax.tree.map(lambda a: jnp.zeros((CHUNK, *a.shape), a.dtype), record(state))
    return lax.fori_loop(0, count, step, (state, empty))


run_vectorized = jax.jit(jax.vmap(run_chunk, (None, 0, None)))
_run_one = kept(run_chunk)


@partial(jax.jit, static_argnums=0)
def run_sharded(
    num_devices: int, kernel: MCMCKernel, states: ChainState, count: Array
) -> tuple[ChainState, dict]:
    """Split the chains evenly over the first devices, and vmap them on each."""
    mesh = Mesh(np.array(jax.local_devices()[:num_devices]), ("chain",))
    shared, split = PartitionSpec(), PartitionSpec("chain")
    return jax.shard_map(
        run_vectorized,
        mesh=mesh,
        in_specs=(shared, split, shared),
        out_specs=split,
        check_vma=False,
    )(kernel, states, count)


def _advance_here(
    kernel: MCMCKernel, states: ChainState, count: int, method: str
) -> tuple[ChainState, Draws]:
    num_chains, method = len(states.iteration), resolve_method(method)
    if method == "vectorized":
        return _in_chunks(partial(run_vectorized, kernel), states, count, axis=1)
    if method == "parallel":
        devices = range(1, jax.local_device_count() + 1)
        num_devices = max(size for size in devices if num_chains % size == 0)
        return _in_chunks(partial(run_sharded, num_devices, kernel), states, count, axis=1)

    workers = min(num_chains, available_cores()) if method == "threads" else 1
    pool = ThreadPoolExecutor(workers, thread_name_prefix="vrnngp")
    try:
        one_chain = partial(_in_chunks, partial(_run_one, kernel), count=count, axis=0)
        return stack(_gather(pool, one_chain, [take(states, c) for c in range(num_chains)]))
    finally:
        pool.shutdown(wait=False)  # so that Ctrl-C does not wait for a compilation


def _in_chunks(run: Callable, state: ChainState, count: int, axis: int) -> tuple[ChainState, Draws]:
    pieces = []
    with x64():  # the setting is local to each thread
        for done in range(0, count, CHUNK):
            size = min(CHUNK, count - done)
            state, draws = jax.device_get(run(state, np.int32(size)))
            pieces.append({name: a.take(range(size), axis) for name, a in draws.items()})
    return state, concatenate(pieces, axis)


def _gather(executor: Executor, function: Callable, items: list) -> list:
    futures = [executor.submit(function, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
