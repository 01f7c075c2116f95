"""The posterior at one position."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.base import Model
from vrnngp._model.data import Block, Data
from vrnngp._model.marginal import Conjugate

_NARROW = 8
_LONG_ROWS = 30_000


class Point(NamedTuple):
    """A position with the values that depend on it."""

    active: Array
    theta: Array
    neighbors: Array  # empty unless they follow A
    log_density: Array
    conjugate: Conjugate


def in_block(model: Model, data: Data, active: Array, function: Callable[[Block], Any]) -> Any:
    """function(block of active columns), which returns (result, conjugate).

    A second, narrow block serves the usual small sets where it repays its compilation: in the
    exact GP, and on long tables unless an accelerator's vmap would compute both blocks.
    """
    block = model.gather(data, active)
    spare = model.width - _NARROW
    long_on_cpu = len(data.y) > _LONG_ROWS and jax.default_backend() == "cpu"
    repays = model.solver.num_neighbors is None or long_on_cpu
    if not repays or not model.layout.each or spare <= _NARROW // 2:
        return function(block)

    def narrow() -> Any:
        result, conjugate = function(Block(*(part[..., :_NARROW] for part in block)))
        size = len(conjugate.shift)
        factor = jnp.eye(size + spare).at[:size, :size].set(conjugate.factor)
        return result, conjugate._replace(shift=jnp.pad(conjugate.shift, (0, spare)), factor=factor)

    return lax.cond(block.used[_NARROW], lambda: function(block), narrow)


def evaluate(model: Model, data: Data, active: Array, theta: Array) -> Point:
    """The point at (A, theta). Its log density leaves out p(A), and is NaN on failure."""
    neighbors = model.own_neighbors(data, model.gather(data, active))
    density = partial(model.log_conditional, data, active, own_neighbors=neighbors, theta=theta)
    return Point(active, theta, neighbors, *in_block(model, data, active, density))
