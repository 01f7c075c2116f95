"""The paper's sweep: HMC on (rho, gamma), moves on A, and Gibbs draws of sigma2 and beta."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from vrnngp._model.linalg import solve_lower
from vrnngp._model.paper.model import PaperModel
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Position, Problem, Spec, Step
from vrnngp._sampler.process.metropolis import ProcessInfo, update_process
from vrnngp._sampler.process.proposal import Target


def transition(
    key: Array, spec: Spec, problem: Problem, position: Position
) -> tuple[Position, Step, ProcessInfo]:
    model, data = spec.model, problem.data
    assert isinstance(model, PaperModel)
    log_prior = partial(model.log_set_prior, data, problem.set_prior)
    target = Target(partial(model.log_conditional, data), log_prior, problem.tuning.guide.births)
    position, info = update_process(key, spec, problem, target, position)

    members, theta = position.members, position.theta
    block = model.gather(data, members)
    points = model.points(data, block, model.own_neighbors(data, block))
    conjugate = model.likelihood(data, block, points, theta)[1]
    shapes = (chance.GAMMA_UNIFORMS,), (2, model.width)
    for_sigma, for_beta = chance.uniforms(chance.stream(key, -1), theta.dtype, *shapes)
    sigma2 = conjugate.scatter / 2 / chance.gamma(for_sigma, conjugate.dof / 2)
    noise = jnp.sqrt(sigma2) * chance.normal(for_beta)
    beta = solve_lower(conjugate.factor, conjugate.shift + noise, transpose=True)
    zero = jnp.zeros_like(sigma2)
    draw = model.values(theta) | {
        "active": members.astype(jnp.int8),
        "beta": jnp.zeros(len(data.variable), beta.dtype).at[block.column].set(beta, mode="drop"),
        "intercept": zero,
        "adjust_beta": beta[:0],
        "sigma2": sigma2,
    }
    log_density, rows = info.log_density + log_prior(members), position.fitted
    return (
        position,
        Step(draw, zero + members, log_density, rows, zero, rows, rows, rows[:0]),
        info,
    )
