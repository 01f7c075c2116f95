"""The posterior at one position."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from jax import Array, lax

from vrnngp._model.base import Model
from vrnngp._model.data import Data, Members
from vrnngp._sampler.pytrees import in_any_chain
from vrnngp._support import device

_USUAL_WIDTH, _USUAL_KERNEL_WIDTH = 16, 8
_SPARE = 2  # columns that a kernel's block has at least, beyond one birth


class Point(NamedTuple):
    """A position with the values that depend on it."""

    members: Members
    theta: Array
    neighbors: Array  # empty unless they follow A
    log_density: Array  # without p(A), and NaN on failure
    rows: Any = None  # what `collapsed` keeps of each row


def evaluate(model: Model, data: Data, members: Members, theta: Array) -> Point:
    block = model.gather(data, members)
    neighbors = model.own_neighbors(data, block)
    density = model.log_conditional(data, members, block, neighbors, theta)
    return Point(members, theta, neighbors, density)


def in_least_room(
    work: Callable[[Model], Point], model: Model, data: Data, members: Members
) -> Point:
    """``work(model)``, in narrow blocks if the set fits them.

    Blocks have room to spare, and are wide so that small tables share one program. Under a low
    rank alone, a CPU would spend up to a third of a density on empty columns. Other solvers are too
    slow to compile twice.
    """
    _, rank, num_neighbors = model.solver.described()
    kernel_width = min(_USUAL_KERNEL_WIDTH, model.kernel_width - _SPARE)
    if num_neighbors or not rank or kernel_width <= _SPARE or not device.on_cpu():
        return work(model)
    narrow = replace(model, width=min(_USUAL_WIDTH, model.width), kernel_width=kernel_width)
    too_wide = in_any_chain(~narrow.has_room(data, members))
    return lax.cond(too_wide, lambda: work(model), lambda: work(narrow))
