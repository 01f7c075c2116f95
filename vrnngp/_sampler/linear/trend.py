"""Gibbs draws of the variables that are in the trend only.

They leave K as it is, so one whitening scores them all. They are thought of as sitting in slots.
A step empties a random slot, and refills it with any variable or none, by their exact odds. That
is a birth, a death and the best swap in one. The last state's odds give each variable's
probability, which is a steadier estimate than its 0 or 1.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Block, Data, Members, gather
from vrnngp._model.linalg import cholesky, gram_matrix, solve_lower
from vrnngp._model.marginal import TrendPrior
from vrnngp._model.parameters import Values
from vrnngp._model.solvers.base import Factor
from vrnngp._sampler import chance
from vrnngp._sampler.moves.proposal import choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import in_any_chain
from vrnngp._sampler.tuning.guidance import Guide

POOL_COLUMNS = 96  # a sweep considers this many, as their Gram matrix grows with the square
_MOST_STEPS = 48


def update_trend(
    key: Array,
    spec: Spec,
    problem: Problem,
    guide: Guide,
    factor: Factor,
    members: Members,
    values: Values,
) -> tuple[Members, Array]:
    model, data, prior, dtype = spec.model, problem.data, problem.set_prior, problem.data.y.dtype
    d, curved = len(members.active), members.curved
    sizes, num_slots = jnp.bincount(data.variable, length=d), min(d, model.width)
    for_pool, for_steps = chance.uniforms(key, dtype, (d,), (min(num_slots, _MOST_STEPS) + 1, 2))
    pool, room = guide.interest > 0, len(data.variable)
    if room > POOL_COLUMNS + model.width:
        pool, room = pool & _draw_pool(for_pool, guide, sizes), POOL_COLUMNS + model.width
    block = gather(data, Members(pool | members.active, curved), room)
    Z = jnp.column_stack([jnp.ones_like(data.y), block.X, data.fixed.T, data.y])
    gram = factor.gram(Z * data.present[:, None], data.present)
    trend_prior, movable = model.trend_prior(data, block, values), pool & ~curved

    def log_odds(active: Array) -> Array:
        """That each variable is in the trend and not out, given the others."""
        odds = log_gains(spec, gram, trend_prior, block, active, data)
        joined, without = prior.with_and_without(active)
        odds += jnp.log(prior.weights * prior.linear_probability) + joined
        room = model.width - (sizes * active).sum()
        odds = jnp.where((active | (sizes <= room)) & jnp.isfinite(odds), odds, -jnp.inf)
        return jnp.stack([odds, without])

    def step(carry: tuple[Array, Array, Array], inputs: tuple) -> tuple[tuple, None]:
        """The last one only scores."""
        (active, scored, odds), (u, last) = carry, inputs
        seated = active & movable
        rest = active & (last | ~seated | (jnp.cumsum(seated) != 1 + jnp.floor(u[0] * num_slots)))
        odds = lax.cond(in_any_chain((rest != scored).any()), lambda: log_odds(rest), lambda: odds)
        free = num_slots - (rest & movable).sum()
        options = jnp.where(movable & ~rest, odds[0] - jnp.log(free), -jnp.inf)
        options = jnp.append(options, jnp.where(rest, -jnp.inf, odds[1]).max())
        chosen = choose(u[1], jnp.exp(options - options.max()))
        stays = last | ~jnp.isfinite(options.max())
        refilled = jnp.where(stays, active, rest | (jnp.arange(d) == chosen))
        return (refilled, rest.astype(scored.dtype), odds), None

    carry = members.active, jnp.full(d, -1, jnp.int8), jnp.zeros((2, d), dtype)  # nothing is scored
    last = jnp.arange(len(for_steps)) == len(for_steps) - 1
    (active, _, odds), _ = lax.scan(step, carry, (for_steps, last))
    known = movable & jnp.isfinite(odds[0])
    return Members(active, curved), jnp.where(known, jax.nn.sigmoid(odds[0] - odds[1]), active)


def log_gains(
    spec: Spec, gram: Array, prior: TrendPrior, block: Block, active: Array, data: Data
) -> Array:
    """The log marginal likelihood with each variable of the block, less that without it.

    The other variables are as in ``active``. gram and prior are those of
    [1, block, fixed columns, z].
    """
    width, count, own = len(block.used), len(prior.used), slice(1, 1 + len(block.used))
    within = block.used & active[block.variable]
    inside, size = prior.used.at[own].set(within), count - width + min(width, spec.model.width)
    (index,) = jnp.nonzero(inside, size=size, fill_value=count + 1)
    rows = gram.at[index].get(mode="fill", fill_value=0)
    ridge = jnp.diag(prior.precision.at[index].get(mode="fill", fill_value=1))
    root = cholesky(rows.at[:, index].get(mode="fill", fill_value=0) + ridge)
    units = index[:, None] == jnp.arange(count + 1)
    solved = solve_lower(root, jnp.where(jnp.append(inside, False), units, rows))
    explained, shift = solved[:, own], solved[:, -1]
    scatter = gram[-1, -1] - shift @ shift + prior.scatter
    dof = data.num_rows + prior.dof - (inside & (prior.precision == 0)).sum()

    # Row c of the band pairs column c with its variable's columns. Outside the set it holds what
    # the set leaves of their products, and inside the covariance of their coefficients.
    place, offsets = jnp.arange(width), jnp.arange(spec.widest)
    begins = (block.variable != jnp.roll(block.variable, 1)) | (place == 0) | ~block.used
    first = lax.cummax(jnp.where(begins, place, 0))
    partner = jnp.minimum(first[:, None] + offsets, width - 1)
    band, plain = (
        jnp.take_along_axis(square, partner, 1)
        for square in (gram_matrix(explained), gram[own, own])
    )
    plain += prior.precision[own, None] * (partner == place[:, None])
    band = jnp.where(within[:, None], band, plain - band)

    def eliminate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Condition the later columns of every variable on its column k."""
        band, cross = carry
        pivot = partner[:, k]
        ratio = jnp.where(place - first > k, band[:, k] / band[pivot, k], 0)
        return band - ratio[:, None] * band[pivot], cross - ratio * cross[pivot]

    cross = jnp.where(within, 0, gram[own, -1]) - shift @ explained
    band, cross = lax.fori_loop(0, (place - first).max(), eliminate, (band, cross))
    left, signs = band[place, place - first], jnp.where(active, 1, -1)
    shrunk = jnp.log(prior.precision[own] * jnp.where(within, left, 1 / left))
    terms = jnp.where(block.used[:, None], jnp.column_stack([shrunk, cross**2 / left]), 0)
    log_shrinkage, change = jax.ops.segment_sum(terms, block.variable, len(active)).T
    return (log_shrinkage + signs * dof * jnp.log1p(signs * change / scatter)) / 2


def _draw_pool(u: Array, guide: Guide, sizes: Array) -> Array:
    """Variables drawn by their interest until the columns are full, whatever the chain's state."""
    order = jnp.argsort(-jnp.log(u) / guide.interest)
    return jnp.zeros(len(sizes), bool).at[order].set(jnp.cumsum(sizes[order]) <= POOL_COLUMNS)
