"""One chain's state, its start, and one sweep."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._model.observation.base import Latent
from vrnngp._sampler import chance, collapsed, metropolis
from vrnngp._sampler.hmc import update_theta
from vrnngp._sampler.linear.latent import rewarped
from vrnngp._sampler.linear.step import Linear, blank_draws, under_fixed_kernel, with_z
from vrnngp._sampler.moves.proposal import choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select, take
from vrnngp._sampler.tuning.adaptation import (
    Observed,
    Tuning,
    adapt,
    arrival,
    initial_tuning,
    step_size_of,
)
from vrnngp._sampler.tuning.guidance import make_guide

STATISTICS = (
    "log_density",
    "accept_prob",
    "step_size",
    "diverging",
    "set_moves_accepted",
    "failed_factorizations",
)
_LEAST_STARTING_SHARE = 0.02


class ChainState(NamedTuple):
    """A chain after a sweep. The fields in STATISTICS can be NumPyro's ``extra_fields``."""

    z: dict[str, Array]  # the draw, on the standardised scale; NumPyro's name, not the latent z
    rng_key: Array
    iteration: Array
    num_warmup: Array
    members: Members
    theta: Array
    latent: Latent
    outlier_sums: Array  # of each row's chance to be one, since warm-up
    inclusion: Array  # each variable's probability given the rest of the state
    tuning: Tuning
    hmc_interval: Array  # in sweeps
    recalls: Array  # how often the chain was put back at the warm start
    log_density: Array
    accept_prob: Array
    step_size: Array
    diverging: Array
    set_moves_accepted: Array
    failed_factorizations: Array


def initial_state(key: Array, spec: Spec, problem: Problem, num_warmup: int | Array) -> ChainState:
    """Start near one of the modes, but with a set of its own and twice the posterior's spread."""
    key, own_key = jax.random.split(key)
    start, dtype = problem.start, problem.start.theta.dtype
    u = jax.random.uniform(own_key, (2 + len(start.relevance),), dtype)
    mode = choose(u[0], (start.modes.shares > _LEAST_STARTING_SHARE).astype(dtype))
    members = take(start.modes.members, mode)
    flip = u[2:] < jnp.where(members.active, 0.25, 1.5 / problem.data.num_variables)
    flip &= problem.controls.proposal_weights > 0
    moved = Members(members.active ^ flip, jnp.where(flip, ~members.active, members.curved))
    allowed = spec.model.log_set_prior(problem.data, problem.set_prior, moved) > -jnp.inf
    offset = start.offsets[(u[1] * len(start.offsets)).astype(jnp.int32)]
    members, theta = select(allowed, moved, members), start.modes.thetas[mode] + 2 * offset

    latent = start.latent
    if spec.observation.warped:
        latent, _ = rewarped(
            spec.observation, problem.data, start.gauge, latent, start.modes.warps[mode]
        )

    zero, nothing = jnp.zeros((), jnp.int32), jnp.zeros((), dtype)
    tuning, linear = initial_tuning(spec, problem), blank_draws(spec, problem, latent)
    return ChainState(
        z=_draw(spec, problem, members, theta, linear),
        rng_key=key,
        iteration=zero,
        num_warmup=jnp.asarray(num_warmup, jnp.int32),
        members=members,
        theta=theta,
        latent=latent,
        outlier_sums=linear.outlier_chances,
        inclusion=members.active.astype(dtype),
        tuning=tuning,
        hmc_interval=zero + 1,
        recalls=zero,
        log_density=nothing + jnp.nan,
        accept_prob=nothing,
        step_size=tuning.step_size,
        diverging=jnp.zeros((), bool),
        set_moves_accepted=zero,
        failed_factorizations=zero,
    )


def sweep(spec: Spec, problem: Problem, state: ChainState) -> ChainState:
    """HMC, Metropolis steps on theta and A, the draws under the resulting K, and adaptation."""
    key, own_key = jax.random.split(state.rng_key)
    hmc_key, set_key, linear_key = (chance.stream(own_key, i << 28) for i in range(3))
    tuning, iteration = state.tuning, state.iteration
    guide, position = make_guide(spec, problem, tuning.held), (state.members, state.theta)
    warming = iteration < state.num_warmup
    moves_theta = warming | (iteration % guide.hmc_interval == 0)
    recall = (iteration == arrival(state.num_warmup)) & (iteration > 0)

    given_z = with_z(spec, problem, state.latent)
    point, hmc = update_theta(hmc_key, spec, given_z, tuning, *position, moves_theta)
    given, row_means = (set_key, spec, problem, guide, point, state.latent, recall), None
    if spec.collapses:
        point, latent, moves, row_means = collapsed.update_set(*given)
    else:
        point, latent, moves = metropolis.update_set(*given)
    members, inclusion, linear = under_fixed_kernel(
        linear_key, spec, problem, guide, tuning.warp_step, point, latent
    )
    observed = Observed(
        members,
        point.theta,
        hmc.gradient,
        hmc.accept_probability,
        hmc_weight=moves_theta * guide.hmc_interval,
        redrawn=moves.redrawn / jnp.maximum(guide.num_redraws, 1),
        warp_surplus=linear.warp_surplus,
        row_means=row_means,
    )
    log_prior = spec.model.log_set_prior(problem.data, problem.set_prior, point.members)
    return ChainState(
        z=_draw(spec, problem, members, point.theta, linear),
        rng_key=key,
        iteration=iteration + 1,
        num_warmup=state.num_warmup,
        members=members,
        theta=point.theta,
        latent=linear.latent,
        outlier_sums=state.outlier_sums + jnp.where(warming, 0, linear.outlier_chances),
        inclusion=inclusion,
        tuning=adapt(spec, problem, tuning, observed, iteration, state.num_warmup),
        hmc_interval=guide.hmc_interval,
        recalls=state.recalls + moves.recalled,
        log_density=point.log_density + log_prior,
        accept_prob=jnp.where(moves_theta, hmc.accept_probability, state.accept_prob),
        step_size=step_size_of(tuning),
        diverging=hmc.diverging,
        set_moves_accepted=moves.accepted,
        failed_factorizations=moves.failed,
    )


def _draw(
    spec: Spec, problem: Problem, members: Members, theta: Array, linear: Linear
) -> dict[str, Array]:
    """The model's parameters by name. beta is 0 for inactive variables."""
    model, data, coefficients = spec.model, problem.data, linear.coefficients
    block, values = model.gather(data, members), model.layout.values(theta)
    beta = jnp.zeros(len(data.variable), theta.dtype)
    has_intercept = model.trend_prior(data, block, values).used[0]
    draw = model.reported(values, members, coefficients[1 + model.width :]) | {
        "active": members.active.astype(jnp.int8),
        "beta": beta.at[block.column].set(coefficients[1 : 1 + model.width], mode="drop"),
        "intercept": jnp.where(has_intercept, coefficients[0], 0),
        "sigma2": linear.sigma2,
    }
    return draw | spec.observation.reported(linear.latent)
