"""Jump from one of the warm start's sets to another, with all of theta drawn afresh."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from vrnngp._model.linalg import solve_lower
from vrnngp._sampler.moves.proposal import Guide, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec


def jump(
    key: Array, spec: Spec, problem: Problem, guide: Guide, active: Array, theta: Array
) -> Proposal:
    """Pick the other set uniformly, and its theta from its Laplace approximation."""
    start = problem.start
    mode_key, theta_key = jax.random.split(key)
    real = jnp.arange(len(start.mode_sets)) < start.num_modes
    here = real & (start.mode_sets == active).all(1)
    others = real & ~here
    there = choose(jax.random.uniform(mode_key, (), theta.dtype), others.astype(theta.dtype))

    def log_laplace(mode: Array, theta: Array) -> Array:
        index, root = spec.model.free_index(start.mode_sets[mode]), start.mode_roots[mode]
        offset = (theta - start.mode_thetas[mode]).at[index].get(mode="fill", fill_value=0)
        terms = norm.logpdf(offset @ root) + jnp.log(jnp.diagonal(root))
        return jnp.where(index < len(theta), terms, 0).sum()

    index = spec.model.free_index(start.mode_sets[there])
    noise = jax.random.normal(theta_key, index.shape, theta.dtype)
    offset = solve_lower(start.mode_roots[there], noise, transpose=True)
    drawn = start.mode_thetas[there].at[index].add(offset, mode="drop")
    log_ratio = log_laplace(jnp.argmax(here), theta) - log_laplace(there, drawn)
    possible = here.any() & others.any()
    return Proposal(start.mode_sets[there], drawn, jnp.where(possible, log_ratio, -jnp.inf))
