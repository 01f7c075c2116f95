"""The paper's weighted add/remove move. With one range a variable, a birth proposes its range."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._model.priors import Normal
from vrnngp._sampler.moves.proposal import Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.guidance import Guide

# A birth draws log rho from the prior or, equally often, from near the guide's value.
_NEAR_GUIDE = Normal(0.0, 0.6)
_STAYS_IN_TREND = 0.6
_TRADES = 0.3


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
    """Move one variable into the kernel, or out of it and then perhaps into the trend only.

    Sometimes a correlated one, in the trend only, makes way for it or takes its place.
    """
    d = len(members.curved)

    def chances(members: Members) -> Array:
        """Of each variable's move between the kernel and outside the set, and then the trend."""
        active, curved = members
        births, deaths = guide.births, guide.deaths
        if not spec.adapt_proposals:
            births = flip_probabilities(guide.weights, curved, spec.model.smallest_set)
            keeping = _STAYS_IN_TREND * spec.trend_moves
            deaths = jnp.stack([(1 - keeping) * births, keeping * births])
        rates = jnp.where(curved, deaths, births * jnp.stack([~active, active]))
        return rates.ravel() / rates.sum()

    forward = chances(members)
    move = choose(numbers.uniform[0], forward)
    j, in_trend = move % d, move >= d
    leaves = members.curved[j]
    active, possible = members.active.at[j].set(~leaves | in_trend), forward[move] > 0
    if spec.trend_moves:
        partners, closeness = problem.controls.partners[j], problem.controls.partner_weights[j]
        k = partners[choose(numbers.uniform[2], closeness * guide.interest[partners])]
        trades = ~in_trend & (numbers.uniform[3] < _TRADES)
        possible &= ~trades | ((k != j) & ~members.curved[k] & (active[k] != leaves))
        active = active.at[k].set(active[k] ^ trades)
    proposed = Members(active, members.curved.at[j].set(~leaves))
    log_ratio = jnp.where(possible, jnp.log(chances(proposed)[move] / forward[move]), -jnp.inf)
    theta, of_range = with_range(
        numbers.uniform[1], numbers.normal[0], spec, guide, theta, j, leaves
    )
    return Proposal(proposed, theta, log_ratio + of_range)


def with_range(
    u: Array, normal: Array, spec: Spec, guide: Guide, theta: Array, j: Array, leaves: Array
) -> tuple[Array, Array | float]:
    """theta once variable j has entered the kernel or left it, and that part of the log ratio."""
    layout = spec.model.layout
    if layout.each is None:
        return theta, 0.0
    prior, place = layout.each.prior, layout.own.start + j
    usual = guide.spread.center[place]
    drawn = jnp.where(u < 0.5, prior.mean + prior.sd * normal, usual + _NEAR_GUIDE.sd * normal)
    log_rho = jnp.where(leaves, theta[place], drawn)
    log_birth = jnp.log(0.5) + jnp.logaddexp(
        prior.log_density(log_rho), _NEAR_GUIDE.log_density(log_rho - usual)
    )
    return theta.at[place].set(log_rho), jnp.where(leaves, log_birth, -log_birth)
