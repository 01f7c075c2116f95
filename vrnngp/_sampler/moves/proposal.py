"""What every move takes and returns."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.guidance import Guide

NUM_UNIFORMS = 5


class Numbers(NamedTuple):
    """A move's random numbers."""

    uniform: Array  # (NUM_UNIFORMS,)
    normal: Array  # one for each entry that theta can have free


class Proposal(NamedTuple):
    """A proposed position. A log ratio of -inf withdraws it, at no cost."""

    members: Members
    theta: Array
    log_ratio: Array  # log q(reverse) - log q(forward)
    modes: tuple[Array | int, Array | int] = (0, 0)  # those that a jump leaves and enters


# (numbers, spec, problem, guide, members, theta) -> proposal
Move = Callable[[Numbers, Spec, Problem, Guide, Members, Array], Proposal]


def choose(uniform: Array, weights: Array) -> Array:
    """An index drawn in proportion to ``weights``, given a uniform number in [0, 1)."""
    cumulative = jnp.cumsum(weights)
    return jnp.argmax((cumulative > uniform * cumulative[-1]) & (weights > 0))
