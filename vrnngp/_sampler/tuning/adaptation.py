"""What a chain learns: its step size, its mass matrix and its proposals.

The mass matrix is the covariance of recent gradients, which estimates the posterior's mean
curvature. Kept as the gradients themselves, it gives a dense matrix for any active set in
O(d) memory.

A proposal that has just learnt from the chain's own last point would bias the draws. So after
warm-up the tuning is held still over stretches that double in length.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc_util import dual_averaging

from vrnngp._model.data import Members
from vrnngp._sampler.problem import Controls, Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.tuning.guidance import Record
from vrnngp._sampler.tuning.spread import initial_spread, learn_spread

GRADIENT_MEMORY = 64
_FIRST_STRETCH = 16  # draws
_PSEUDO_GRADIENTS = 3  # weight of twice the prior's curvature, for variables seldom active
_FIRST_STEP_SIZE = 0.4
# Under fitted masses a few steps of this size cross the posterior. Longer ones only diverge
# in the rarely visited sets.
_LONGEST_STEP = 0.5
_start_averaging, _update_averaging = dual_averaging(gamma=0.15)


class Tuning(NamedTuple):
    """Everything that adapts."""

    step_size: Array
    averaging: tuple  # NumPyro's dual-averaging state
    gradients: Array  # (memory, len(theta)), 0 where a variable was inactive
    warp_step: Array
    record: Record  # up to this sweep
    held: Record  # up to this stretch, and so the one in use


class Observed(NamedTuple):
    """What a sweep shows."""

    members: Members
    theta: Array
    gradient: Array
    accept_probability: Array
    hmc_weight: Array  # the number of sweeps that this one's HMC step stands for; 0 without one
    redrawn: Array  # the share of its redraws that were accepted
    warp_surplus: Array  # how much more often than they should the warp's steps were accepted
    row_means: Array | None


def initial_tuning(spec: Spec, problem: Problem) -> Tuning:
    start, given = problem.start, problem.controls.step_size
    step_size: float | Array = _FIRST_STEP_SIZE
    if not spec.adapt_masses:  # the stiffest direction bounds the step
        step_size /= jnp.sqrt(1 + (start.gradients**2 / problem.controls.masses).mean(0).sum())
    zeros, zero = jnp.zeros_like(start.relevance), jnp.zeros((), given.dtype)
    row_means = start.latent.z if spec.collapses else None
    record = Record(zero, Members(zeros, zeros), initial_spread(spec, problem), zero, row_means)
    return Tuning(
        step_size=jnp.where(given > 0, given, step_size),
        averaging=_averaging_from(jnp.asarray(step_size, given.dtype)),
        gradients=start.gradients,
        warp_step=8 / jnp.sqrt(problem.data.num_rows.astype(given.dtype)),
        record=record,
        held=record,
    )


def step_size_of(tuning: Tuning) -> Array:
    return tuning.step_size * jnp.exp(tuning.held.step_change)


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
    """Learn from one sweep."""
    controls, record, draws = problem.controls, tuning.record, iteration + 1 - num_warmup
    count = jnp.maximum(iteration + 1 - arrival(num_warmup), 0)
    free = spec.model.layout.free(observed.members.curved) & (count > 0)
    # Warm-up saw few of the sets, so the step size goes on moving, by ever less.
    aim = (3 * controls.target_accept + 1) / 4  # what warm-up's averaged step tends to reach
    gain = jnp.minimum(1.5 * observed.hmc_weight / (iteration + 20.0), 0.3)
    gain *= (draws > 0) & (controls.step_size == 0) & spec.adapt_masses
    change = record.step_change + gain * (observed.accept_probability - aim)
    record = Record(
        sweeps=record.sweeps + 1,
        visits=Members(*map(jnp.add, record.visits, observed.members)),
        spread=learn_spread(record.spread, observed.theta, free, observed.redrawn, count),
        step_change=jnp.minimum(change, jnp.log(_LONGEST_STEP / tuning.step_size).clip(0)),
        row_means=jax.tree.map(
            lambda old, new: old + (new - old) / (count + 2), record.row_means, observed.row_means
        ),
    )
    renews = (draws <= 0) | ((draws >= _FIRST_STRETCH) & (draws & (draws - 1) == 0))
    tuning = tuning._replace(record=record, held=select(renews, record, tuning.held))
    warmed = partial(_warm_up, spec, controls, tuning, observed, iteration, num_warmup)
    return lax.cond(draws <= 0, warmed, lambda: tuning)


def _warm_up(
    spec: Spec,
    controls: Controls,
    tuning: Tuning,
    observed: Observed,
    iteration: Array,
    num_warmup: Array,
) -> Tuning:
    """The first quarter lets the chain arrive, and the middle half records gradients.

    The last quarter fits the step size to the final mass matrix.
    """
    shortfall, quarter = controls.target_accept - observed.accept_probability, arrival(num_warmup)
    averaging = _update_averaging(shortfall, tuning.averaging)
    longest = _LONGEST_STEP if spec.adapt_masses else jnp.inf
    current, averaged = jnp.minimum(jnp.exp(jnp.stack(averaging[:2])), longest)
    step_size = jnp.where(iteration == num_warmup - 1, averaged, current)
    wanted = (iteration > quarter) & (iteration < num_warmup - quarter)
    slot, gradient = iteration % len(tuning.gradients), observed.gradient
    row = jnp.where(wanted & jnp.isfinite(gradient).all(), gradient, tuning.gradients[slot])
    return tuning._replace(
        step_size=jnp.where(controls.step_size > 0, controls.step_size, step_size),
        averaging=select(iteration == quarter, _averaging_from(current), averaging),
        gradients=tuning.gradients.at[slot].set(row),
        warp_step=tuning.warp_step * jnp.exp(4 * observed.warp_surplus / (iteration + 10.0) ** 0.5),
    )


def _averaging_from(step_size: Array) -> tuple:
    log_step = jnp.log(step_size)
    _, _, error, count, _ = _start_averaging(log_step)
    return log_step, log_step, error.astype(log_step.dtype), count.astype(jnp.int32), log_step
