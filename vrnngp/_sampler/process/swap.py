"""Let other variables, mostly correlated ones, take members' places and their ranges."""

import jax.numpy as jnp
from jax import Array

from vrnngp._sampler.chance import choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.process.proposal import Point, Proposal, Target

_TWO_AT_ONCE = 0.3  # as two columns can stand for two others, while no one stands for any one


def swap(u: Array, spec: Spec, problem: Problem, target: Target, point: Point) -> Proposal:
    """Leavers are picked uniformly, and newcomers among their partners or among all.

    ``u`` has shape (5,). The way back undoes the second swap first.
    """
    controls, (members, theta, _), twice = problem.controls, point, u[4] < _TWO_AT_ONCE
    movable, place = controls.proposal_weights > 0, jnp.arange(len(members))

    def replacements(i: Array, taken: Array) -> Array:
        partners = controls.partners[i]
        close = controls.partner_weights[i] * jnp.sqrt(target.births[partners]) + 1e-30
        weights = (target.births / target.births.sum()).at[partners].add(close / close.sum())
        weights = jnp.where(movable & ~taken, weights, 0)
        return weights / weights.sum()

    a = choose(u[0], (members & movable).astype(u.dtype))
    b = choose(u[1], (members & movable & (place != a)).astype(u.dtype))
    c = choose(u[2], first := replacements(a, members))
    d = choose(u[3], second := replacements(b, members | (place == c)))
    leavers, newcomers = ((place == i) | (twice & (place == j)) for i, j in ((a, b), (c, d)))
    proposed = members & ~leavers | newcomers
    ratio = replacements(c, proposed | (twice & (place == b)))[a] / first[c]
    ratio *= jnp.where(twice, replacements(d, proposed)[b] / second[d], 1)
    possible = ((members & movable & leavers).sum() == 1 + twice) & (ratio < jnp.inf)
    if spec.model.layout.each:
        ranges = theta[spec.model.layout.own]
        ranges = jnp.where(newcomers, jnp.where(place == c, ranges[a], ranges[b]), ranges)
        theta = theta.at[spec.model.layout.own].set(ranges)
    return Proposal(proposed, theta, jnp.where(possible, jnp.log(ratio), -jnp.inf))
