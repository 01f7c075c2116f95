"""Metropolis-Hastings steps on the active set: one proposal, then one evaluation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._sampler import target
from vrnngp._sampler.moves import MOVES
from vrnngp._sampler.moves.proposal import Guide, choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.target import Point


class SetInfo(NamedTuple):
    """Counts over one sweep's proposals."""

    accepted: Array
    failed: Array  # rejected because a factorisation failed


def update_set(
    key: Array, spec: Spec, problem: Problem, guide: Guide, point: Point
) -> tuple[Point, SetInfo]:
    """Make the sweep's proposals on A."""
    data, controls = problem.data, problem.controls

    def log_prior(active: Array) -> Array:
        return spec.model.log_set_prior(data, problem.set_prior, active)

    def step(i: Array, carry: tuple[Point, Array, SetInfo]) -> tuple[Point, Array, SetInfo]:
        point, prior, info = carry
        move_key, uniform_key = jax.random.split(jax.random.fold_in(key, i))
        u = jax.random.uniform(uniform_key, (3,), point.theta.dtype)
        proposal = lax.switch(
            choose(u[0], controls.move_shares),
            [
                lambda move=move: move(move_key, spec, problem, guide, point.active, point.theta)
                for move in MOVES.values()
            ],
        )
        new_prior = log_prior(proposal.active)
        log_odds = new_prior - prior + proposal.log_ratio
        tried = (u[1] < controls.move_probability) & (log_odds > -jnp.inf)
        new = lax.cond(
            tried,
            lambda: target.evaluate(spec.model, data, proposal.active, proposal.theta),
            lambda: point,
        )
        sound = jnp.isfinite(new.log_density)
        accept = tried & sound & (jnp.log(u[2]) < new.log_density - point.log_density + log_odds)
        point, prior = select(accept, (new, new_prior), (point, prior))
        return point, prior, SetInfo(info.accepted + accept, info.failed + (tried & ~sound))

    zero = jnp.zeros((), jnp.int32)
    start = point, log_prior(point.active), SetInfo(zero, zero)
    point, _, info = lax.fori_loop(0, controls.num_set_moves, step, start)
    return point, info
