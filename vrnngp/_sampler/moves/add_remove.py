"""The paper's weighted add/remove move. With one range a variable, a birth proposes its range."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._model.priors import Normal
from vrnngp._sampler.moves.proposal import Guide, Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec

# A birth draws log rho from the prior or, equally often, from near the guide's value.
_NEAR_GUIDE = Normal(0.0, 0.6)
_STAYS_IN_TREND = 0.6


def flip_probabilities(weights: Array, active: Array, smallest: int) -> Array:
    """The paper's q(alpha | A): the chance of proposing to add or remove each variable.

    Variables are added in proportion to their weight. The weight of the active ones is shared
    among them in inverse proportion, unless the set already has the ``smallest`` size.
    """
    removable = active & (weights > 0) & (active.sum() > smallest)
    inverse = jnp.where(removable, 1 / weights, 0)
    removal = inverse * jnp.where(removable, weights, 0).sum() / inverse.sum()
    chances = jnp.where(removable, removal, jnp.where(active, 0, weights))
    return chances / chances.sum()


def add_remove(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """Move one variable into the kernel, or out of it and then perhaps into the trend only."""
    smallest, layout, curved = spec.model.smallest_set, spec.model.layout, members.curved

    def chances(curved: Array) -> Array:
        if not spec.adapt_proposals:
            return flip_probabilities(guide.weights, curved, smallest)
        rates = jnp.where(curved, guide.removal_weights, guide.weights)
        return rates / rates.sum()

    forward = chances(curved)
    j = choose(numbers.uniform[0], forward)
    leaves, keeping = curved[j], _STAYS_IN_TREND * spec.trend_moves
    in_trend = jnp.where(leaves, numbers.uniform[1] < keeping, members.active[j])
    proposed = Members(members.active.at[j].set(~leaves | in_trend), curved.at[j].set(~leaves))
    reverse = chances(proposed.curved)
    log_ratio = jnp.where(forward[j] > 0, jnp.log(reverse[j] / forward[j]), -jnp.inf)
    log_ratio += jnp.where(leaves, -1, 1) * jnp.log(jnp.where(in_trend, keeping, 1 - keeping))
    if layout.each is None:
        return Proposal(proposed, theta, log_ratio)

    prior, place, z = layout.each.prior, layout.own.start + j, numbers.normal[0]
    usual = guide.spread.center[place]
    drawn = jnp.where(
        numbers.uniform[2] < 0.5, prior.mean + prior.sd * z, usual + _NEAR_GUIDE.sd * z
    )
    log_rho = jnp.where(leaves, theta[place], drawn)
    log_birth = jnp.log(0.5) + jnp.logaddexp(
        prior.log_density(log_rho), _NEAR_GUIDE.log_density(log_rho - usual)
    )
    log_ratio += jnp.where(leaves, log_birth, -log_birth)
    return Proposal(proposed, theta.at[place].set(log_rho), log_ratio)
