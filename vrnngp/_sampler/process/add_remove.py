"""The paper's weighted add/remove move. With one range a variable, a birth proposes its range."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.priors import Normal
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.process.proposal import Point, Proposal, Target

# A birth draws log rho from the prior or, equally often, from near the guide's value.
_NEAR_GUIDE = Normal(0.0, 0.6)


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


def add_remove(u: Array, spec: Spec, problem: Problem, target: Target, point: Point) -> Proposal:
    """Move one variable into the process, or out of it. It uses four of ``u``."""
    guide, layout, (members, theta, _) = problem.tuning.guide, spec.model.layout, point

    def chances(members: Array) -> Array:
        if not spec.tuned_proposals:
            weights = problem.controls.proposal_weights
            return flip_probabilities(weights, members, spec.model.fewest_members)
        rates = jnp.where(members, guide.deaths, target.births)
        return rates / rates.sum()

    forward = chances(members)
    j = chance.choose(u[0], forward)
    leaves, proposed = members[j], members.at[j].set(~members[j])
    log_ratio = jnp.where(forward[j] > 0, jnp.log(chances(proposed)[j] / forward[j]), -jnp.inf)
    if layout.each is None:
        return Proposal(proposed, theta, log_ratio)

    prior, place, normal = layout.each.prior, layout.own.start + j, chance.normal(u[2:])
    usual = guide.center[place]
    drawn = jnp.where(u[1] < 0.5, prior.mean + prior.sd * normal, usual + _NEAR_GUIDE.sd * normal)
    log_rho = jnp.where(leaves, theta[place], drawn)
    log_birth = jnp.log(0.5) + jnp.logaddexp(
        prior.log_density(log_rho), _NEAR_GUIDE.log_density(log_rho - usual)
    )
    log_ratio += jnp.where(leaves, log_birth, -log_birth)
    return Proposal(proposed, theta.at[place].set(log_rho), log_ratio)
