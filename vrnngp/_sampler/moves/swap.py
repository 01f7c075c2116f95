"""Let a curved variable and another, mostly a correlated one, trade their parts and the range."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._sampler.moves.proposal import Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.guidance import Guide


def swap(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """Pick the leaver uniformly, and the newcomer among its partners or by weight."""
    controls, curved = problem.controls, members.curved

    def replacements(i: Array) -> Array:
        by_weight = guide.weights / guide.weights.sum()
        return by_weight.at[controls.partners[i]].add(controls.partner_weights[i])

    movable = guide.weights > 0
    leaver = choose(numbers.uniform[0], curved & movable)
    forward = replacements(leaver)
    newcomer = choose(numbers.uniform[1], forward)
    possible = curved[leaver] & movable[leaver] & ~curved[newcomer] & movable[newcomer]
    log_ratio = jnp.log(replacements(newcomer)[leaver] / forward[newcomer])
    if spec.model.layout.each:
        first = spec.model.layout.own.start
        theta = theta.at[first + newcomer].set(theta[first + leaver])
    proposed = Members(*(a.at[leaver].set(a[newcomer]).at[newcomer].set(True) for a in members))
    return Proposal(proposed, theta, jnp.where(possible, log_ratio, -jnp.inf))
