"""Let another variable, mostly a correlated one, take a member's place and its range."""

import jax.numpy as jnp
from jax import Array

from vrnngp._sampler.chance import choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.process.proposal import Point, Proposal, Target


def swap(u: Array, spec: Spec, problem: Problem, target: Target, point: Point) -> Proposal:
    """The leaver is picked uniformly, and the newcomer among its partners or among all."""
    controls, (members, theta, _) = problem.controls, point

    def replacements(i: Array) -> Array:
        partners = controls.partners[i]
        close = controls.partner_weights[i] * jnp.sqrt(target.births[partners]) + 1e-30
        return (target.births / target.births.sum()).at[partners].add(close / close.sum())

    movable = controls.proposal_weights > 0
    leaver = choose(u[0], (members & movable).astype(u.dtype))
    forward = replacements(leaver)
    newcomer = choose(u[1], forward)
    possible = members[leaver] & movable[leaver] & ~members[newcomer] & movable[newcomer]
    log_ratio = jnp.log(replacements(newcomer)[leaver] / forward[newcomer])
    if spec.model.layout.each:
        first = spec.model.layout.own.start
        theta = theta.at[first + newcomer].set(theta[first + leaver])
    proposed = members.at[leaver].set(False).at[newcomer].set(True)
    return Proposal(proposed, theta, jnp.where(possible, log_ratio, -jnp.inf))
