"""Redraw theta from its learned approximation, for the price of one density and no gradient."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._model.linalg import solve_lower
from vrnngp._sampler.moves.proposal import Numbers, Proposal
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.guidance import Guide
from vrnngp._sampler.tuning.spread import covariance_root

_TAIL = 0.35  # a chain would stick wherever the proposal's tails were the lighter ones


def redraw(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """The whitened entries are sinh(a g) / a, and the normal g takes an autoregressive step."""
    spread, index = guide.spread, spec.model.free_index(members)
    root, real = covariance_root(spread, index), index < len(theta)
    white = solve_lower(root, (theta - spread.center).at[index].get(mode="fill", fill_value=0))
    old = jnp.arcsinh(_TAIL * white) / _TAIL
    noise = numbers.normal * real
    new = jnp.sqrt(1 - spread.stride**2) * old + spread.stride * noise

    def log_density(g: Array) -> Array:
        return -(g * g / 2 + jnp.log(jnp.cosh(_TAIL * g))).sum()

    step = root @ (jnp.sinh(_TAIL * new) / _TAIL - white)
    moved = theta.at[index].add(step, mode="drop")
    return Proposal(members, moved, log_density(old) - log_density(new))
