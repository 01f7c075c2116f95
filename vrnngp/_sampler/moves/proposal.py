"""What every move takes and returns."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vrnngp._sampler.problem import Problem, Spec


class Guide(NamedTuple):
    """What informs the proposals. It is fixed after warm-up."""

    weights: Array  # (d,): how often to propose each variable; 0 for never
    log_rho: Array  # (d,): the range to expect of each variable


class Proposal(NamedTuple):
    """A proposed position. A log ratio of -inf withdraws it, at no cost."""

    active: Array
    theta: Array
    log_ratio: Array  # log q(reverse) - log q(forward)


# (key, spec, problem, guide, active, theta) -> proposal
Move = Callable[[Array, Spec, Problem, Guide, Array, Array], Proposal]


def choose(uniform: Array, weights: Array) -> Array:
    """An index drawn in proportion to ``weights``, given a uniform number in [0, 1)."""
    cumulative = jnp.cumsum(weights)
    return jnp.argmax((cumulative > uniform * cumulative[-1]) & (weights > 0))
