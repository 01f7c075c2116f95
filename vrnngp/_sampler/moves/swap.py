"""Replace an active variable by another, mostly a correlated one, which inherits its range."""

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._sampler.moves.proposal import Guide, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec


def swap(
    key: Array, spec: Spec, problem: Problem, guide: Guide, active: Array, theta: Array
) -> Proposal:
    """Pick the leaver uniformly, and the newcomer among its partners or by weight."""
    controls = problem.controls

    def replacements(i: Array) -> Array:
        by_weight = guide.weights / guide.weights.sum()
        return by_weight.at[controls.partners[i]].add(controls.partner_weights[i])

    u = jax.random.uniform(key, (2,), theta.dtype)
    movable = guide.weights > 0
    leaver = choose(u[0], active & movable)
    forward = replacements(leaver)
    newcomer = choose(u[1], forward)
    possible = active[leaver] & movable[leaver] & ~active[newcomer] & movable[newcomer]
    log_ratio = jnp.log(replacements(newcomer)[leaver] / forward[newcomer])
    if spec.model.layout.each:
        first = spec.model.layout.own.start
        theta = theta.at[first + newcomer].set(theta[first + leaver])
    proposed = active.at[leaver].set(False).at[newcomer].set(True)
    return Proposal(proposed, theta, jnp.where(possible, log_ratio, -jnp.inf))
