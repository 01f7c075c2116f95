"""Add a variable to the trend only, or remove it. `trend` does this more cheaply given z."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._sampler.moves.proposal import Guide, Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec


def straight(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """The choice depends on the curved variables alone, which stay, so it is symmetric."""
    weights = jnp.where(members.curved, 0, jnp.minimum(guide.interest, 3))
    j = choose(numbers.uniform[0], weights)
    proposed = members._replace(active=members.active.at[j].set(~members.active[j]))
    return Proposal(
        proposed, theta, jnp.where(weights[j] > 0, jnp.zeros_like(numbers.uniform[0]), -jnp.inf)
    )
