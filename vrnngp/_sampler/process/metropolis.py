"""HMC on theta, and then Metropolis-Hastings steps on the process's variables."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._sampler import chance
from vrnngp._sampler.problem import Position, Problem, Spec
from vrnngp._sampler.process.add_remove import add_remove
from vrnngp._sampler.process.hmc import update_theta
from vrnngp._sampler.process.proposal import Point, Target
from vrnngp._sampler.process.swap import swap
from vrnngp._sampler.pytrees import in_any_chain, select


class ProcessInfo(NamedTuple):
    log_density: Array  # `Target.log_conditional`
    accept_prob: Array  # of HMC
    diverging: Array
    gradient: Array
    set_moves_accepted: Array
    failed_factorizations: Array

    @classmethod
    def idle(cls, theta: Array) -> "ProcessInfo":
        zero, one = jnp.zeros((), jnp.int32), jnp.ones((), theta.dtype)
        return cls(0 * one, one, zero > 0, jnp.zeros_like(theta), zero, zero)


def update_process(
    key: Array, spec: Spec, problem: Problem, target: Target, position: Position
) -> tuple[Position, ProcessInfo]:
    """A model without a process may still have a theta, of its noise."""
    if not position.theta.size:
        return position, ProcessInfo.idle(position.theta)
    point, hmc = update_theta(key, spec, problem, target, position.members, position.theta)
    counts = jnp.zeros(2, jnp.int32)
    if spec.model.width:
        point, counts = update_members(chance.stream(key, 1), spec, problem, target, point)
    info = ProcessInfo(point.log_density, *hmc, *counts)
    return position._replace(members=point.members, theta=point.theta), info


def update_members(
    key: Array, spec: Spec, problem: Problem, target: Target, point: Point
) -> tuple[Point, Array]:
    """Also counts the proposals that were accepted, and those whose factorisation failed."""
    model, data, controls = spec.model, problem.data, problem.controls

    def evaluate(members: Array, theta: Array) -> Point:
        block = model.gather(data, members)
        neighbors = model.own_neighbors(data, block)
        return Point(members, theta, target.log_conditional(members, block, neighbors, theta))

    def step(i: Array, carry: tuple) -> tuple:
        point, prior, counts = carry
        u, own = chance.uniforms(chance.stream(key, i), point.theta.dtype, (3,), (5,))
        given = own, spec, problem, target, point
        proposal = select(u[0] < controls.swap_probability, swap(*given), add_remove(*given))
        new_prior = target.log_prior(proposal.members)
        log_odds = new_prior - prior + proposal.log_ratio
        tried = (u[1] < controls.move_probability) & (log_odds > -jnp.inf)
        new = lax.cond(in_any_chain(tried), lambda: evaluate(*proposal[:2]), lambda: point)
        sound, stuck = jnp.isfinite(new.log_density), ~jnp.isfinite(point.log_density)
        better = jnp.log(u[2]) < new.log_density - point.log_density + log_odds
        accept = tried & sound & (better | stuck)
        counts += jnp.stack([accept, tried & ~sound])
        return *select(accept, (new, new_prior), (point, prior)), counts

    first = point, target.log_prior(point.members), jnp.zeros(2, jnp.int32)
    point, _, counts = lax.fori_loop(0, controls.num_set_moves, step, first)
    return point, counts
