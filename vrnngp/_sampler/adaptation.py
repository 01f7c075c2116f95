"""What a chain learns: its step size, its mass matrix and its proposals.

The mass matrix is the covariance of recent gradients, which estimates the posterior's mean
curvature. Kept as the gradients themselves, it gives a dense matrix for any active set in
O(d) memory.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc_util import dual_averaging

from vrnngp._model.data import Members
from vrnngp._sampler.guidance import make_guide
from vrnngp._sampler.moves.proposal import Guide
from vrnngp._sampler.problem import Controls, Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.spread import initial_spread, learn_spread

GRADIENT_MEMORY = 127  # a prime, so that gradients at any interval fill all of it
_PSEUDO_GRADIENTS = 3  # weight of twice the prior's curvature, for variables seldom active
_FIRST_STEP_SIZE = 0.4
# Under fitted masses a few steps of this size cross the posterior. Longer ones only diverge
# in the rarely visited sets.
_LONGEST_STEP = 0.7
_start_averaging, _update_averaging = dual_averaging(gamma=0.15)


class Tuning(NamedTuple):
    """Everything that adapts."""

    step_size: Array
    averaging: tuple  # NumPyro's dual-averaging state
    gradients: Array  # (memory, len(theta)), 0 where a variable was inactive
    visits: Members  # the number of sweeps in which each variable was active, and curved
    warp_step: Array
    guide: Guide


class Observed(NamedTuple):
    """What a sweep shows."""

    gradient: Array
    accept_probability: Array
    warp_surplus: Array  # how much more often than they should the warp's steps were accepted


def initial_tuning(spec: Spec, problem: Problem) -> Tuning:
    start, given = problem.start, problem.controls.step_size
    step_size: float | Array = _FIRST_STEP_SIZE
    if not spec.adapt_masses:  # the stiffest direction bounds the step
        step_size /= jnp.sqrt(1 + (start.gradients**2 / problem.controls.masses).mean(0).sum())
    zeros = jnp.zeros_like(start.relevance)
    visits = Members(zeros, zeros)
    return Tuning(
        step_size=jnp.where(given > 0, given, step_size),
        averaging=_averaging_from(jnp.asarray(step_size, given.dtype)),
        gradients=start.gradients,
        visits=visits,
        warp_step=8 / jnp.sqrt(problem.data.num_rows.astype(given.dtype)),
        guide=make_guide(spec, problem, visits, initial_spread(spec, problem), jnp.zeros(())),
    )


def mass_matrix(spec: Spec, controls: Controls, tuning: Tuning, index: Array) -> Array:
    """The mass matrix of theta[index]. An index out of range is independent of the others."""
    if not spec.adapt_masses:
        return jnp.diag(controls.masses)
    gradients = tuning.gradients.at[:, index].get(mode="fill", fill_value=0)
    prior_sd = jnp.asarray(spec.model.layout.priors(tuning.gradients.shape[1]).sd)
    prior_sd = prior_sd.at[index].get(mode="clip")
    total = gradients.T @ gradients + jnp.diag(_PSEUDO_GRADIENTS * 2 / prior_sd**2)
    scale = ((gradients != 0).sum(0) + _PSEUDO_GRADIENTS) ** -0.5
    return total * scale[:, None] * scale


def arrival(num_warmup: Array) -> Array:
    """The sweep by which a chain should have reached the bulk of the posterior."""
    return num_warmup // 4


def adapt(
    spec: Spec,
    problem: Problem,
    tuning: Tuning,
    observed: Observed,
    iteration: Array,
    num_warmup: Array,
) -> Tuning:
    """Learn from one warm-up sweep.

    The first quarter lets the chain arrive, the middle half records gradients, and the last
    quarter fits the step size to the final mass matrix.
    """
    controls, (gradient, accept_probability, surplus) = problem.controls, observed
    averaging = _update_averaging(controls.target_accept - accept_probability, tuning.averaging)
    longest = _LONGEST_STEP if spec.adapt_masses else jnp.inf
    current, averaged = jnp.minimum(jnp.exp(jnp.stack(averaging[:2])), longest)
    step_size = jnp.where(iteration == num_warmup - 1, averaged, current)
    quarter = arrival(num_warmup)
    averaging = select(iteration == quarter, _averaging_from(current), averaging)

    record = (iteration > quarter) & (iteration < num_warmup - quarter)
    return _recorded(tuning, gradient, iteration, record)._replace(
        step_size=jnp.where(controls.step_size > 0, controls.step_size, step_size),
        averaging=averaging,
        warp_step=tuning.warp_step * jnp.exp(4 * surplus / jnp.sqrt(iteration + 10.0)),
    )


def readapt(
    spec: Spec, problem: Problem, tuning: Tuning, observed: Observed, iteration: Array
) -> Tuning:
    """Learn from an HMC step after warm-up, which saw few of the sets that a chain visits.

    The step size moves ever less, and gradients are recorded ever more rarely.
    """
    if not spec.adapt_masses:
        return tuning
    controls, (gradient, accept_probability, _) = problem.controls, observed
    interval = tuning.guide.hmc_interval
    aim = (3 * controls.target_accept + 1) / 4  # what warm-up's averaged step tends to reach
    gain = jnp.minimum(5 * interval / (iteration + 20.0), 0.3)
    step_size = tuning.step_size * jnp.exp(gain * (accept_probability - aim))
    step_size = jnp.where(
        controls.step_size > 0, tuning.step_size, jnp.minimum(step_size, _LONGEST_STEP)
    )
    record = iteration // interval % (1 + iteration // (4 * GRADIENT_MEMORY)) == 0
    return _recorded(tuning, gradient, iteration, record)._replace(step_size=step_size)


def learn_proposals(
    spec: Spec,
    problem: Problem,
    tuning: Tuning,
    position: tuple[Members, Array],
    redrawn: Array,
    count: Array,
    arrived: Array,
) -> Tuning:
    """Add a sweep to the running means behind the guide.

    This goes on after warm-up, which is too short to show which variables are slow. The means
    move by 1 / count, so a long chain keeps its target (Griffin, Latuszynski and Steel 2021).
    """
    (members, theta), guide = position, tuning.guide
    free = spec.model.layout.free(members.curved) & arrived
    spread = learn_spread(guide.spread, theta, free, redrawn / jnp.maximum(guide.num_redraws, 1))
    visits = Members(*map(jnp.add, tuning.visits, members))
    return tuning._replace(visits=visits, guide=make_guide(spec, problem, visits, spread, count))


def _recorded(tuning: Tuning, gradient: Array, iteration: Array, wanted: Array) -> Tuning:
    slot = iteration % len(tuning.gradients)
    row = jnp.where(wanted & jnp.isfinite(gradient).all(), gradient, tuning.gradients[slot])
    return tuning._replace(gradients=tuning.gradients.at[slot].set(row))


def _averaging_from(step_size: Array) -> tuple:
    log_step = jnp.log(step_size)
    _, _, error, count, _ = _start_averaging(log_step)
    return log_step, log_step, error.astype(log_step.dtype), count.astype(jnp.int32), log_step
