"""What the steps on a process take and return."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from vrnngp._model.data import Block


class Target(NamedTuple):
    """The distribution of a process's members and of theta."""

    log_conditional: Callable[
        [Array, Block, Array, Array], Array
    ]  # members, block, neighbours, theta
    log_prior: Callable[[Array], Array]  # of the members
    births: Array  # (d,): how often to propose that each variable enters


class Point(NamedTuple):
    members: Array
    theta: Array
    log_density: Array  # `Target.log_conditional`, and NaN on failure


class Proposal(NamedTuple):
    """A log ratio of -inf withdraws it, at no cost."""

    members: Array
    theta: Array
    log_ratio: Array  # log q(reverse) - log q(forward)
