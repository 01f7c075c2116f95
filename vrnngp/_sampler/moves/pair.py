"""Move two variables into the kernel together, or out of the set. A pure interaction needs both."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._sampler.moves.add_remove import with_range
from vrnngp._sampler.moves.proposal import Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.guidance import Guide


def pair(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """Leavers are picked uniformly, and newcomers mostly among those of the warm start."""
    leave, index, movable = (
        numbers.uniform[0] < 0.5,
        jnp.arange(len(guide.weights)),
        guide.weights > 0,
    )
    appeal = movable * (problem.start.relevance**2 + 0.1 / problem.data.num_variables)

    def weights(members: Members, leave: Array) -> Array:
        return jnp.where(leave, members.curved & movable, appeal * ~members.active)

    def log_chance(weights: Array) -> Array:
        """Of j and then k. Each order is a move of its own, which the same order reverses."""
        total = weights.sum()
        return jnp.log(weights[j] * weights[k] / total / (total - weights[j]))

    forward = weights(members, leave)
    j = choose(numbers.uniform[1], forward)
    k = choose(numbers.uniform[2], forward * (index != j))
    proposed = Members(*(jnp.where((index == j) | (index == k), ~leave, a) for a in members))
    log_ratio = log_chance(weights(proposed, ~leave)) - log_chance(forward)
    for i, own in enumerate((j, k)):
        given = numbers.uniform[3 + i], numbers.normal[i]
        theta, of_range = with_range(*given, spec, guide, theta, own, leave)
        log_ratio += of_range
    return Proposal(proposed, theta, jnp.where((forward > 0).sum() > 1, log_ratio, -jnp.inf))
