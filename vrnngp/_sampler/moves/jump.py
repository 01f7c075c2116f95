"""Jump from one of the warm start's modes to another, with all of theta drawn afresh."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._model.linalg import solve_lower
from vrnngp._model.priors import Normal
from vrnngp._sampler.moves.proposal import Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import take
from vrnngp._sampler.tuning.guidance import Guide


def jump(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """Pick the other mode uniformly, and its theta from its Laplace approximation.

    A chain is at a mode if it has that mode's curved variables. Of the others, those on which
    the two modes differ change with the jump, and the rest stay as they are.
    """
    modes = problem.start.modes
    real = modes.shares > 0

    def matching(curved: Array) -> Array:
        return (real & (modes.members.curved == curved).all(1)).astype(theta.dtype)

    def log_laplace(mode: Array, theta: Array) -> Array:
        index, root = spec.model.free_index(take(modes.members, mode)), modes.roots[mode]
        offset = (theta - modes.thetas[mode]).at[index].get(mode="fill", fill_value=0)
        terms = Normal(0.0, 1.0).log_density(offset @ root) + jnp.log(jnp.diagonal(root))
        return jnp.where(index < len(theta), terms, 0).sum()

    here = choose(numbers.uniform[0], matching(members.curved))
    others = real & (jnp.arange(len(real)) != here)
    there = choose(numbers.uniform[1], others.astype(theta.dtype))
    old, new = take(modes.members, here), take(modes.members, there)
    changes = (old.active != new.active) | old.curved | new.curved
    proposed = Members(jnp.where(changes, new.active, members.active), new.curved)

    offset = solve_lower(modes.roots[there], numbers.normal, transpose=True)
    drawn = modes.thetas[there].at[spec.model.free_index(new)].add(offset, mode="drop")
    ways, ways_back = matching(members.curved).sum(), matching(new.curved).sum()
    log_ratio = log_laplace(here, theta) - log_laplace(there, drawn) + jnp.log(ways / ways_back)
    possible = (ways > 0) & others.any() & ~(changes & (members.active != old.active)).any()
    return Proposal(proposed, drawn, jnp.where(possible, log_ratio, -jnp.inf), (here, there))
