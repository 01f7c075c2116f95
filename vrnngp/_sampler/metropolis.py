"""Metropolis-Hastings steps on theta and A: one proposal, then one evaluation."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.base import Model
from vrnngp._model.data import Members
from vrnngp._model.observation.base import Latent
from vrnngp._sampler import chance
from vrnngp._sampler.linear.latent import jump_warp
from vrnngp._sampler.moves import MOVES
from vrnngp._sampler.moves.proposal import NUM_UNIFORMS, Numbers, Proposal, choose
from vrnngp._sampler.moves.redraw import redraw
from vrnngp._sampler.point import Point, evaluate, in_least_room
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import in_any_chain, select
from vrnngp._sampler.tuning.guidance import Guide

_LOST_MARGIN = 12  # in log density, beside 1 for each active variable
_RENEW, _RECALL = -4, -3  # the first two of the steps below 0


class SetInfo(NamedTuple):
    """Counts over one sweep's proposals."""

    accepted: Array  # of those on A
    failed: Array  # rejected because a factorisation failed
    redrawn: Array  # accepted redraws of theta
    recalled: Array  # returns to the warm start


def update_set(
    key: Array,
    spec: Spec,
    problem: Problem,
    guide: Guide,
    point: Point,
    latent: Latent,
    recall: Array,
    density: Callable[[Members, Array, Model], Point] | None = None,
) -> tuple[Point, Latent, SetInfo]:
    """Make the sweep's redraws of theta, and then its proposals on A.

    Steps numbered below 0 are no part of the Markov chain. The first evaluates a point that has
    no density yet. The others offer the warm start to a chain whose density fails, and if
    ``recall`` to one that is far below it: a chain that began without one half of an interaction
    loses the other too, and may never find the pair.
    """
    model, data, controls, start = spec.model, problem.data, problem.controls, problem.start

    def at(latent: Latent, members: Members, theta: Array) -> Point:
        given = data._replace(y=latent.z) if spec.observation.has_latent else data
        given_z = partial(evaluate, data=given, members=members, theta=theta)
        work = partial(density, members, theta) if density else given_z
        return in_least_room(work, model, data, members)

    def log_prior(members: Members) -> Array:
        return model.log_set_prior(data, problem.set_prior, members)

    def rescue(i: Array) -> Proposal:
        """Each further attempt has more noise."""
        theta = start.theta.at[model.layout.position("gamma")].multiply((-1 - i) / 2)
        margin = _LOST_MARGIN + start.members.active.sum(dtype=theta.dtype)
        members, theta = select(i == _RENEW, point[:2], (start.members, theta))
        return Proposal(members, theta, -margin)

    def carry_warp(proposal: Proposal, latent: Latent, normal: Array) -> tuple[Latent, Array]:
        stays = latent, jnp.zeros_like(normal)
        if spec.collapses or not spec.observation.warped:
            return stays
        here, there = start.modes.warps[jnp.stack(proposal.modes)]
        moves = partial(jump_warp, spec.observation, normal, data, start.gauge, latent, here, there)
        return lax.cond(
            in_any_chain(here != there),
            lambda: select(here != there, moves(), stays),
            lambda: stays,
        )

    def step(i: Array, carry: tuple) -> tuple:
        point, prior, latent, info = carry
        stuck = ~jnp.isfinite(point.log_density)
        shapes = (3,), (NUM_UNIFORMS,), (2, 1 + len(guide.spread.core))
        u, own, pairs = chance.uniforms(chance.stream(key, i), point.theta.dtype, *shapes)
        normal = lax.optimization_barrier(chance.normal(pairs))
        arguments = Numbers(own, normal[1:]), spec, problem, guide, point.members, point.theta
        moves, on_set = [*MOVES.values(), redraw], i >= guide.num_redraws
        proposal = lax.switch(
            jnp.where(on_set, choose(u[0], controls.move_shares), len(MOVES) + (i < 0)),
            [*(partial(move, *arguments) for move in moves), partial(rescue, i)],
        )
        new_prior = log_prior(proposal.members)
        new_latent, of_warp = carry_warp(proposal, latent, normal[0])
        log_odds = new_prior - prior + proposal.log_ratio + of_warp
        wanted = ~on_set | (u[1] < controls.move_probability)
        wanted = jnp.where(i < 0, stuck | (recall & (i == _RECALL)), wanted)
        tried = wanted & (log_odds > -jnp.inf)
        new = lax.cond(in_any_chain(tried), lambda: at(new_latent, *proposal[:2]), lambda: point)
        sound = jnp.isfinite(new.log_density)
        better = jnp.log(u[2]) < new.log_density - point.log_density + log_odds
        accept = tried & sound & (better | stuck)
        kept = select(accept, (new, new_prior, new_latent), (point, prior, latent))
        redrawn, recalled = accept & ~on_set & (i >= 0), accept & (i < 0) & (i != _RENEW)
        events = accept & on_set, tried & ~sound, redrawn, recalled
        return *kept, SetInfo(*map(jnp.add, info, events))

    zero = jnp.zeros((), jnp.int32)
    first = jnp.where(recall | ~jnp.isfinite(point.log_density), zero + _RENEW, zero)
    count = guide.num_redraws + controls.num_set_moves + guide.extra_moves
    carry = point, log_prior(point.members), latent, SetInfo(*[zero] * 4)
    point, _, latent, info = lax.fori_loop(first, count, step, carry)
    return point, latent, info
