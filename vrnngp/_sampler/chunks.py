"""Several sweeps of one chain in one compiled call."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.sweep import STATISTICS, ChainState
from vrnngp._support.compiled import kept


def chunk_length(num_rows: int) -> int:
    """The most sweeps in one call, if each records a latent response of this length."""
    return max(1, min(50, 2**19 // max(1, num_rows)))


def run_chunk(kernel: SweepKernel, state: ChainState, count: Array) -> tuple[ChainState, dict]:
    """``count`` sweeps. The count is data, so any split gives the same draws."""

    def record(state: ChainState) -> dict[str, Array]:
        statistics = {name: getattr(state, name) for name in STATISTICS}
        return state.z | statistics | {"inclusion": state.inclusion, "latent": state.latent.z}

    def step(i: Array, carry: tuple[ChainState, dict]) -> tuple[ChainState, dict]:
        state = kernel.sample(carry[0], (), {})
        return state, jax.tree.map(lambda rows, new: rows.at[i].set(new), carry[1], record(state))

    length = chunk_length(len(state.latent.z))
    empty = jax.tree.map(lambda a: jnp.zeros((length, *a.shape), a.dtype), record(state))
    return lax.fori_loop(0, count, step, (state, empty))


run_one = kept(run_chunk)
