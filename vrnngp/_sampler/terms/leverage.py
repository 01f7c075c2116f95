"""A Metropolis step that bends the trend to an outlier, or lets go of a row that it bends to.

An outlier's z follows the trend and the trend follows z, so by Gibbs steps alone a row with much
leverage would stay what it is. Here z and the classes are summed out. The rows must be independent
and exactly recorded, and `update_rows` must come next.
"""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from vrnngp._model.observation.base import Latent
from vrnngp._model.observation.warp import Warp
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Problem
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.terms.regression import Regression

Coefficients = tuple[Array, Array]  # the terms', and the fixed columns'


def move_to_row(
    u: Array, problem: Problem, given: Regression, latent: Latent, sigma: Array, old: Coefficients
) -> Coefficients:
    """It moves one row and any that are much like it, and the others little. ``u`` is (5,)."""
    data, design, ladder = problem.data, given.design, problem.gauge.ladder
    seen = Warp(latent.warp, problem.gauge.knots, jnp).forward(data.recorded.lower)
    spreads = jnp.sqrt(sigma**2 * design.factor.leave_one_out(seen)[1] + ladder[:, None] ** 2)
    precisions = given.precisions, design.prior.precision

    def trend(coefficients: Coefficients) -> Array:
        return coefficients[0] @ design.columns[0] + coefficients[1] @ design.columns[1]

    def densities(errors: Array, spreads: Array) -> Array:
        return jnp.exp(-0.5 * (errors / spreads) ** 2) / spreads

    def judged(coefficients: Coefficients, errors: Array) -> tuple[Array, Array]:
        """The log posterior, and each row's chance to be picked."""
        odds = latent.weights[:, None] * densities(errors, spreads)
        totals = reduce(jnp.add, odds)
        prior = sum(p @ c**2 for p, c in zip(precisions, coefficients, strict=True)) / sigma**2
        urges = jnp.where(data.present, 1 - odds[0] / totals + 1 / data.num_rows, 0)
        return jnp.where(data.present, jnp.log(totals), 0).sum() - prior / 2, urges / urges.sum()

    errors = seen - trend(old)
    before, forward = judged(old, errors)
    row = chance.choose(u[0], forward)
    still = jnp.zeros(len(seen) + sum(map(len, old)), seen.dtype)
    alone = trend(given.draw((jnp.arange(len(seen)) == row).astype(seen.dtype), still))
    direction = given.draw((alone > alone[row] / 2).astype(seen.dtype), still)
    shares = jnp.ones(len(ladder), seen.dtype).at[0].set(len(ladder) - 1)  # half are regular
    error = spreads[chance.choose(u[1], shares), row] * chance.normal(u[2:4])
    shift = trend(direction)
    length = (errors[row] - error) / shift[row]
    new = old[0] + length * direction[0], old[1] + length * direction[1]
    after, backward = judged(new, errors - length * shift)
    back, there = (shares @ densities(e, spreads[:, row]) for e in (errors[row], error))
    log_odds = after - before + jnp.log(backward[row] * back / (forward[row] * there))
    return select(jnp.log(u[4]) < log_odds, new, old)
