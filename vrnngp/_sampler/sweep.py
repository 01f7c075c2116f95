"""One chain's state, its start, and one sweep."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._sampler import gibbs, target
from vrnngp._sampler.adaptation import Tuning, adapt, arrival, initial_tuning
from vrnngp._sampler.hmc import update_theta
from vrnngp._sampler.metropolis import update_set
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.target import Point

_LOST_MARGIN = 12  # in log density, beside 1 for each active variable
STATISTICS = (
    "log_density",
    "accept_prob",
    "step_size",
    "diverging",
    "set_moves_accepted",
    "failed_factorizations",
)


class ChainState(NamedTuple):
    """A chain after a sweep. The fields in STATISTICS can be NumPyro's ``extra_fields``."""

    z: dict[str, Array]  # the draw, on the standardised scale
    rng_key: Array
    iteration: Array
    num_warmup: Array
    point: Point
    gradient: Array
    tuning: Tuning
    log_density: Array
    accept_prob: Array
    step_size: Array
    diverging: Array
    set_moves_accepted: Array
    failed_factorizations: Array


def initial_state(key: Array, spec: Spec, problem: Problem, num_warmup: int | Array) -> ChainState:
    """Start near the warm start, but with a set of its own and twice the posterior's spread."""
    key, set_key, theta_key = jax.random.split(key, 3)
    data, start = problem.data, problem.start
    u = jax.random.uniform(set_key, start.active.shape, start.theta.dtype)
    flip = (u < jnp.where(start.active, 0.25, 1.5 / len(u))) & (
        problem.controls.proposal_weights > 0
    )
    allowed = spec.model.log_set_prior(data, problem.set_prior, start.active ^ flip) > -jnp.inf
    offset = start.offsets[jax.random.randint(theta_key, (), 0, len(start.offsets))]

    def attempt(carry: tuple[Array, Point]) -> tuple[Array, Point]:
        """After a failure, go back to the warm start, and from there toward more noise."""
        i, _ = carry
        theta = jnp.where(
            i == 0,
            start.theta + 2 * offset,
            start.theta.at[spec.model.layout.position("gamma")].multiply(1.5 - i / 2),
        )
        return i + 1, target.evaluate(
            spec.model, data, start.active ^ (flip & allowed & (i == 0)), theta
        )

    shapes = jax.eval_shape(lambda: target.evaluate(spec.model, data, start.active, start.theta))
    blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
    zero, nothing = jnp.zeros((), jnp.int32), jnp.zeros((), start.theta.dtype)
    _, point = lax.while_loop(
        lambda carry: ~jnp.isfinite(carry[1].log_density) & (carry[0] < 4),
        attempt,
        (zero, blank._replace(log_density=nothing + jnp.nan)),
    )
    tuning = initial_tuning(spec, problem)
    return ChainState(
        z=_draw(spec, problem, point, nothing + 1, jnp.zeros_like(point.conjugate.shift)),
        rng_key=key,
        iteration=zero,
        num_warmup=jnp.asarray(num_warmup, jnp.int32),
        point=point,
        gradient=jnp.zeros_like(start.theta),
        tuning=tuning,
        log_density=point.log_density,
        accept_prob=nothing,
        step_size=tuning.step_size,
        diverging=jnp.zeros((), bool),
        set_moves_accepted=zero,
        failed_factorizations=zero,
    )


def sweep(spec: Spec, problem: Problem, state: ChainState) -> ChainState:
    """Moves on A, HMC on theta, Gibbs draws of sigma2 and beta, and adaptation in warm-up."""
    key, set_key, hmc_key, sigma2_key, beta_key = jax.random.split(state.rng_key, 5)
    tuning = state.tuning

    point, set_info = update_set(set_key, spec, problem, tuning.guide, state.point)
    point, recalled = _recall_if_lost(spec, problem, state, point)
    stale = (set_info.accepted > 0) | recalled | (state.iteration == 0)
    point, gradient, hmc_info = update_theta(
        hmc_key, spec, problem, tuning, point, state.gradient, stale
    )
    sigma2 = gibbs.draw_sigma2(sigma2_key, point.conjugate)
    coefficients = gibbs.draw_beta(beta_key, point.conjugate, sigma2)
    adapted = lax.cond(
        state.iteration < state.num_warmup,
        lambda: adapt(
            spec,
            problem,
            tuning,
            point,
            gradient,
            hmc_info.accept_probability,
            state.iteration,
            state.num_warmup,
        ),
        lambda: tuning,
    )
    log_prior = spec.model.log_set_prior(problem.data, problem.set_prior, point.active)
    return ChainState(
        z=_draw(spec, problem, point, sigma2, coefficients),
        rng_key=key,
        iteration=state.iteration + 1,
        num_warmup=state.num_warmup,
        point=point,
        gradient=gradient,
        tuning=adapted,
        log_density=point.log_density + log_prior,
        accept_prob=hmc_info.accept_probability,
        step_size=tuning.step_size,
        diverging=hmc_info.diverging,
        set_moves_accepted=set_info.accepted,
        failed_factorizations=set_info.failed,
    )


def _recall_if_lost(
    spec: Spec, problem: Problem, state: ChainState, point: Point
) -> tuple[Point, Array]:
    """Once, early in warm-up, put a chain that is still far below the warm start onto it.

    A chain that began without one half of an interaction loses the other half too, and single
    moves may never find the pair again. The point's cached values are then stale.
    """
    start = problem.start
    log_prior = spec.model.log_set_prior(problem.data, problem.set_prior, point.active)
    margin = _LOST_MARGIN + start.active.sum()
    lost = (
        (state.iteration == arrival(state.num_warmup))
        & (state.iteration > 0)
        & (point.log_density + log_prior < start.log_density - margin)
    )
    active, theta = select(lost, (start.active, start.theta), (point.active, point.theta))
    return point._replace(active=active, theta=theta), lost


def _draw(
    spec: Spec, problem: Problem, point: Point, sigma2: Array, coefficients: Array
) -> dict[str, Array]:
    """The model's parameters by name. beta and rho are 0 for inactive variables."""
    data = problem.data
    block = spec.model.gather(data, point.active)
    beta = jnp.zeros(len(data.variable), sigma2.dtype)
    values = spec.model.layout.values(point.theta)
    trend = spec.model.trend_prior(data, block, values)
    return spec.model.reported(values, point.active) | {
        "active": point.active.astype(jnp.int8),
        "beta": beta.at[block.column].set(coefficients[1:], mode="drop"),
        "sigma2": sigma2,
        "intercept": jnp.where(trend.used[0], coefficients[0], 0),
    }
