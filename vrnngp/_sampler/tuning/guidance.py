"""The guide to a chain's proposals, from how often it has seen each variable in each part."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.spread import Spread

_PSEUDO_SWEEPS = 10  # weight of the warm start
_PSEUDO_VISITS = 4  # weight of the prior in whether an active variable is curved
_EXPLORATION = 0.7  # the rate of births that all variables share
_LEAST_RATE = 0.05
# Further moves, in multiples of the least number, for each variable's worth of doubt and at most.
_MOVES_WHEN_UNDECIDED, _MOST_EXTRA = 12, 7
_REDRAWS, _RAREST_HMC = 3, 8  # in a sweep; and sweeps


class Guide(NamedTuple):
    """What informs the proposals."""

    weights: Array  # (d,): how often to propose each variable; 0 for never
    # (2, d), where the weights adapt: how often to propose that a variable enters the kernel, and
    # that it leaves. The first row is for moves from or to outside the set, the second the trend.
    births: Array
    deaths: Array
    spread: Spread  # what to expect of theta
    interest: Array  # (d,): how often to consider each for the trend, where not all can be
    doubt: Array  # (d,): how much each would gain from more moves
    extra_moves: Array  # beyond the settings' number
    num_redraws: Array
    hmc_interval: Array  # in sweeps
    row_means: Any = None  # what to expect of z's means, where the moves integrate z out


class Record(NamedTuple):
    """What a chain has seen."""

    sweeps: Array
    visits: Members  # those in which each variable was active, and curved
    spread: Spread
    step_change: Array  # the log of the factor on warm-up's step size
    row_means: Array | None


def make_guide(spec: Spec, problem: Problem, record: Record) -> Guide:
    count, visits, spread, _, row_means = record
    controls, weights = problem.controls, problem.controls.proposal_weights
    d = problem.data.num_variables
    # Redraws with long strides do HMC's work at less cost.
    redraws = jnp.int32(_REDRAWS * spec.adapt_masses) * (controls.num_leapfrog_steps > 0)
    interval = jnp.round(_RAREST_HMC * spec.adapt_masses * spread.stride**3).clip(1)
    on_theta = redraws, interval.astype("int32"), row_means
    if not spec.adapt_proposals:
        rates, doubt = jnp.stack([weights, weights]), 2 * weights / weights.sum()
        return Guide(weights, rates, rates, spread, weights, doubt, jnp.int32(0), *on_theta)
    active = (visits.active + _PSEUDO_SWEEPS * problem.start.relevance) / (count + _PSEUDO_SWEEPS)
    bent = visits.curved + _PSEUDO_VISITS * (1 - problem.set_prior.linear_probability)
    curved = active * bent / (visits.active + _PSEUDO_VISITS)
    births, deaths = (weights * rates for rates in _balanced_rates(spec, active, curved, d))
    # What these moves must carry: the doubt that the trend's cheap draws cannot.
    undecided = jnp.maximum(jnp.minimum(curved, 1 - active) - 0.05, 0).sum()
    extra = jnp.minimum(_MOVES_WHEN_UNDECIDED * undecided, _MOST_EXTRA) * controls.num_set_moves
    interest = weights * (1 / d + 10 * active)
    doubt = weights * (jnp.minimum(active, 1 - active) + 0.1 * active + 0.2 / d)
    extra = extra.astype("int32")
    return Guide(births[0], births, deaths, spread, interest, doubt, extra, *on_theta)


def _balanced_rates(spec: Spec, active: Array, curved: Array, d: Array) -> tuple[Array, Array]:
    """Births and deaths that would all be accepted, were the variables independent."""
    odds = (curved + 1e-12) / jnp.stack([1 - active, active - curved + 1e-12])
    births = jnp.minimum(odds, 1) + jnp.stack([_EXPLORATION / d, _LEAST_RATE])[:, None]
    return births, jnp.clip(1 / odds, _LEAST_RATE, 1) * jnp.array([[True], [spec.trend_moves]])
