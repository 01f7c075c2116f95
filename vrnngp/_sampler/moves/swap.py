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
    """The guide's rates pick the leaver, and the newcomer among its partners or among all.

    Their square roots serve, since a chain is surest of a variable where it is stuck with it.
    """
    controls, curved = problem.controls, members.curved

    def replacements(i: Array) -> Array:
        partners = controls.partners[i]
        close = controls.partner_weights[i] * jnp.sqrt(guide.weights[partners]) + 1e-30
        return (guide.weights / guide.weights.sum()).at[partners].add(close / close.sum())

    movable, leaving = guide.weights > 0, jnp.sqrt(guide.deaths[0])
    leaver = choose(numbers.uniform[0], curved * leaving)
    forward = replacements(leaver)
    newcomer = choose(numbers.uniform[1], forward)
    possible = curved[leaver] & movable[leaver] & ~curved[newcomer] & movable[newcomer]
    others = (curved.at[leaver].set(False) * leaving).sum()
    back = replacements(newcomer)[leaver] * (1 + others / leaving[leaver])
    log_ratio = jnp.log(back / forward[newcomer] / (1 + others / leaving[newcomer]))
    if spec.model.layout.each:
        first = spec.model.layout.own.start
        theta = theta.at[first + newcomer].set(theta[first + leaver])
    proposed = Members(*(a.at[leaver].set(a[newcomer]).at[newcomer].set(True) for a in members))
    return Proposal(proposed, theta, jnp.where(possible, log_ratio, -jnp.inf))
