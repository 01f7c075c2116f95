"""A normal approximation of theta's posterior, from the warm start and the chain's own draws.

Only the core, a fixed few of theta's entries, has a learned covariance, so memory is O(d).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vrnngp._model.linalg import cholesky, solve_lower
from vrnngp._sampler.problem import Problem, Spec

# The warm start counts as this many sweeps for the entries that it fitted, and for the others.
# A long table's posterior is nearly normal, and a few draws would only add noise to it.
_FITTED_WEIGHT, _GUESSED_WEIGHT = (15.0, 60.0), 3.0
_ROWS_A_SWEEP = 400
_AIMED_ACCEPTANCE = 0.25
_SHORTEST_STRIDE = 0.1


class Spread(NamedTuple):
    center: Array  # (len(theta),)
    weights: Array  # the same shape: the number of sweeps behind each entry
    core: Array  # (max_free,): positions in theta
    products: Array  # (max_free, max_free): sums over the core's deviations from the center
    stride: Array  # the share of its noise that a redraw renews, as a standard deviation


def initial_spread(spec: Spec, problem: Problem) -> Spread:
    """The first mode's Laplace approximation. The core is filled up with likely variables."""
    start, layout = problem.start, spec.model.layout
    fitted, root = layout.free(start.members.curved), start.modes.roots[0]
    relevance = jnp.pad(layout.of_each(start.relevance), (len(layout.shared), 0))
    core = jnp.argsort(-jnp.where(fitted, 2, relevance))[: len(root)].astype(jnp.int32)
    trust = jnp.clip(problem.data.num_rows / _ROWS_A_SWEEP, *_FITTED_WEIGHT)
    weights = jnp.where(fitted, trust, _GUESSED_WEIGHT).astype(root.dtype)
    scaled = solve_lower(root, jnp.diag(jnp.sqrt(weights[core])))
    return Spread(start.theta, weights, core, scaled.T @ scaled, jnp.ones((), root.dtype))


def learn_spread(
    spread: Spread, theta: Array, free: Array, acceptance: Array, count: Array
) -> Spread:
    """Add the ``free`` entries of draw ``count``, and the acceptance of its sweep's redraws."""
    deviation, weights = jnp.where(free, theta - spread.center, 0), spread.weights + free
    inside = deviation[spread.core]
    stride = spread.stride * jnp.exp(free[0] * 3 * (acceptance - _AIMED_ACCEPTANCE) / (count + 15))
    return Spread(
        center=spread.center + deviation / weights,
        weights=weights,
        core=spread.core,
        products=spread.products + inside[:, None] * inside,
        stride=jnp.clip(stride, _SHORTEST_STRIDE, 1),
    )


def covariance_root(spread: Spread, index: Array) -> Array:
    """Of theta[index]. An entry outside the core is independent, with variance 1."""
    same = index[:, None] == spread.core
    place, known = same.argmax(1), same.any(1)
    scale = known * spread.weights[spread.core[place]] ** -0.5
    covariance = spread.products[place[:, None], place] * scale[:, None] * scale
    return cholesky(covariance + jnp.diag(~known))
