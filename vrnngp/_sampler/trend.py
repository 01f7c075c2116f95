"""Gibbs draws of the variables that are in the trend only.

They leave K as it is, so one whitening scores them all. They are thought of as sitting in slots.
A step empties a random slot, and refills it with any variable or none, by their exact odds. That
is a birth, a death and the best swap in one.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Block, Members, gather
from vrnngp._model.linalg import cholesky, gram_matrix, solve_lower
from vrnngp._model.marginal import TrendPrior
from vrnngp._model.parameters import Values
from vrnngp._model.solvers.base import Factor
from vrnngp._sampler import chance
from vrnngp._sampler.moves.proposal import Guide, choose
from vrnngp._sampler.problem import Problem, Spec

POOL_COLUMNS = 192  # a sweep considers this many, as their Gram matrix grows with the square
_MOST_STEPS = 48
_FEW_COLUMNS = 2


def update_trend(
    key: Array,
    spec: Spec,
    problem: Problem,
    guide: Guide,
    factor: Factor,
    members: Members,
    values: Values,
) -> Members:
    model, data, prior, dtype = spec.model, problem.data, problem.set_prior, problem.data.y.dtype
    d, curved = len(members.active), members.curved
    sizes, num_slots = jnp.bincount(data.variable, length=d), min(d, model.width)
    for_pool, for_steps = chance.uniforms(key, dtype, (d,), (min(num_slots, _MOST_STEPS), 2))
    pool, room = guide.interest > 0, len(data.variable)
    if room > POOL_COLUMNS + model.width:
        pool, room = pool & _draw_pool(for_pool, guide, sizes), POOL_COLUMNS + model.width
    block = gather(data, Members(pool | members.active, curved), room)
    Z = jnp.column_stack([jnp.ones_like(data.y), block.X, data.fixed.T, data.y])
    white = factor.whiten(Z * data.present[:, None])
    gram, trend_prior = gram_matrix(white), model.trend_prior(data, block, values)

    def log_odds(active: Array) -> Array:
        """Of adding each variable, and last of adding none."""
        gains = log_gains(spec, gram, trend_prior, block, active, data.num_rows)
        free = num_slots - (active & pool & ~curved).sum()
        gains += jnp.log(prior.weights * prior.linear_probability / free)
        gains += prior.log_size.at[active.sum() + 1].get(mode="clip")
        fits = pool & ~active & (sizes + (sizes * active).sum() <= model.width)
        gains = jnp.where(fits & jnp.isfinite(gains), gains, -jnp.inf)
        return jnp.append(gains, prior.log_size[active.sum()])

    def step(
        carry: tuple[Array, Array, Array], u: Array
    ) -> tuple[tuple[Array, Array, Array], None]:
        active, scored, odds = carry
        seated = active & pool & ~curved
        rest = active & ~(seated & (jnp.cumsum(seated) == 1 + jnp.floor(u[0] * num_slots)))
        odds = lax.cond((rest == scored).all(), lambda: odds, lambda: log_odds(rest))
        chosen = choose(u[1], jnp.exp(odds - odds.max()))
        refilled = jnp.where(jnp.isfinite(odds.max()), rest | (jnp.arange(d) == chosen), active)
        return (refilled, rest.astype(scored.dtype), odds), None

    carry = members.active, jnp.full(d, -1, jnp.int8), jnp.zeros(d + 1, dtype)  # nothing is scored
    (active, _, _), _ = lax.scan(step, carry, for_steps)
    return Members(active, curved)


def log_gains(
    spec: Spec, gram: Array, prior: TrendPrior, block: Block, active: Array, num_rows: Array
) -> Array:
    """What each variable of the block would add to the log marginal likelihood of ``active``.

    gram and prior are those of [1, block, fixed columns, z].
    """
    width, count = len(block.used), len(prior.used)
    inside = prior.used.at[1 : 1 + width].set(block.used & active[block.variable])
    size = count - width + min(width, spec.model.width)
    (index,) = jnp.nonzero(inside, size=size, fill_value=count + 1)
    rows = gram.at[index].get(mode="fill", fill_value=0)
    ridge = jnp.diag(prior.precision.at[index].get(mode="fill", fill_value=1))
    root = cholesky(rows.at[:, index].get(mode="fill", fill_value=0) + ridge)
    solved = solve_lower(root, rows)
    explained, shift, own = solved[:, 1 : 1 + width], solved[:, -1], slice(1, 1 + width)
    scatter = gram[-1, -1] - shift @ shift + prior.scatter
    dof = num_rows + prior.dof - (inside & (prior.precision == 0)).sum()

    # Row c of the band is what the set leaves of column c's products with its variable's columns.
    place, offsets = jnp.arange(width), jnp.arange(spec.widest)
    begins = (block.variable != jnp.roll(block.variable, 1)) | (place == 0) | ~block.used
    first = lax.cummax(jnp.where(begins, place, 0))
    partner = jnp.minimum(first[:, None] + offsets, width - 1)
    if spec.widest > _FEW_COLUMNS:  # one matrix product is faster than many gathers
        band = jnp.take_along_axis(gram[own, own] - gram_matrix(explained), partner, 1)
    else:
        band = jnp.take_along_axis(gram[own, own], partner, 1)
        band -= (explained[:, :, None] * explained[:, partner]).sum(0)
    band += prior.precision[own, None] * (partner == place[:, None])

    def eliminate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Condition the later columns of every variable on its column k."""
        band, cross = carry
        pivot = partner[:, k]
        ratio = jnp.where(place - first > k, band[:, k] / band[pivot, k], 0)
        return band - ratio[:, None] * band[pivot], cross - ratio * cross[pivot]

    cross = gram[own, -1] - shift @ explained
    band, cross = lax.fori_loop(0, spec.widest - 1, eliminate, (band, cross))
    left = band[place, place - first]
    terms = jnp.column_stack([jnp.log(prior.precision[own] / left), cross**2 / left])
    terms = jnp.where(block.used[:, None], terms, 0)
    log_shrinkage, drop = jax.ops.segment_sum(terms, block.variable, len(active)).T
    return (log_shrinkage - dof * jnp.log1p(-drop / scatter)) / 2


def _draw_pool(u: Array, guide: Guide, sizes: Array) -> Array:
    """Variables drawn by their interest until the columns are full, whatever the chain's state."""
    order = jnp.argsort(-jnp.log(u) / guide.interest)
    return jnp.zeros(len(sizes), bool).at[order].set(jnp.cumsum(sizes[order]) <= POOL_COLUMNS)
