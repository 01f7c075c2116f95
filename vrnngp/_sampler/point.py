"""The posterior at one position."""

from typing import Any, NamedTuple

from jax import Array

from vrnngp._model.base import Model
from vrnngp._model.data import Data, Members


class Point(NamedTuple):
    """A position with the values that depend on it."""

    members: Members
    theta: Array
    neighbors: Array  # empty unless they follow A
    log_density: Array  # without p(A), and NaN on failure
    conjugate: Any  # a `Conjugate`, or what another density keeps in its place


def evaluate(model: Model, data: Data, members: Members, theta: Array) -> Point:
    block = model.gather(data, members)
    neighbors = model.own_neighbors(data, block)
    density = model.log_conditional(data, members, block, neighbors, theta)
    return Point(members, theta, neighbors, *density)
