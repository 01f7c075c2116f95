"""Several sweeps of one chain in one compiled call."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.sweep import Chain, sweep
from vrnngp._support.compiled import kept


def chunk_length(num_rows: int) -> int:
    """The most sweeps in one call, if each records a latent response of this length."""
    return max(1, min(50, 2**19 // max(1, num_rows)))


def run_chunk(spec: Spec, problem: Problem, chain: Chain, count: Array) -> tuple[Chain, dict]:
    """``count`` sweeps. The count is data, so any split gives the same draws."""

    @jax.jit  # so that asking for its shapes does not trace it a second time
    def recorded(problem: Problem, chain: Chain) -> tuple[Chain, dict[str, Array]]:
        chain, draw, notes = sweep(spec, problem, chain)
        position = chain.position
        return chain, draw | notes | {"latent": position.latent.z, "theta": position.theta}

    def step(i: Array, carry: tuple[Chain, dict]) -> tuple[Chain, dict]:
        chain, record = recorded(problem, carry[0])
        return chain, jax.tree.map(lambda rows, new: rows.at[i].set(new), carry[1], record)

    length, shapes = chunk_length(len(chain.outlier_sums)), recorded.eval_shape(problem, chain)[1]
    empty = jax.tree.map(lambda a: jnp.zeros((length, *a.shape), a.dtype), shapes)
    return lax.fori_loop(0, count, step, (chain, empty))


run_one = kept(run_chunk, static_argnums=0)
