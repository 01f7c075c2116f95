"""The few terms that one Gram matrix holds: those that are on, and others by chance.

The others are auxiliary variables. A listed term is there at its rate, and the slots that are left
are filled by lot. The steps stay exact because each term's prior odds are divided by its chance to
be there while it is off.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model.terms.index import PAIRS, Parts, pair_number
from vrnngp._model.terms.prior import blurred
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Catalog, Library


class WorkingSet(NamedTuple):
    """Arrays have the slots on their last axis."""

    terms: Array
    parts: Parts
    listed: Array
    urges: Array
    variances: Array  # (WIDTH, sizes, slots)
    log_odds: Array  # (sizes, slots): the term's own part of the prior
    log_chance: Array  # that it is there. Infinite if it must not be turned on
    has_room: Array  # for all the listed terms that came up. If not, nothing may change

    @property
    def is_pair(self) -> Array:
        return self.terms >= PAIRS

    def precisions(self, sizes: Array) -> Array:
        """Of each slot's coefficients at these sizes, and 0 for columns that are off."""
        variances = jnp.take_along_axis(self.variances, sizes[None, None], 1)[:, 0]
        return jnp.where(variances > 0, 1 / variances, 0)

    def precision(self, slot: Array, size: Array) -> Array:
        variances = self.variances[:, size, slot]
        return jnp.where(variances > 0, 1 / variances, 0)


def draw_working_set(
    key: Array, library: Library, catalog: Catalog, terms: Array, sizes: Array, scale: Array
) -> WorkingSet:
    """``scale`` multiplies the terms' prior variances. Their typical size is drawn here too."""
    shapes, on = (catalog.rates.shape, (3, len(terms)), ()), sizes > 0
    for_list, for_lots, for_size = chance.uniforms(key, scale.dtype, *shapes)
    present = ((catalog.terms[:, None] == terms) & on).any(1)
    turns, turn = jnp.cumsum((for_list < catalog.rates) & ~present), jnp.cumsum(~on)
    invited = ~on & (turn <= turns[-1])
    guests = catalog.terms.at[(turns[:, None] < turn).sum(0)].get(mode="clip")
    by_lot, sound = _by_lot(for_lots, catalog)
    terms = jnp.where(on, terms, jnp.where(invited, guests, by_lot))

    same = (catalog.terms[:, None] == terms) & (catalog.rates[:, None] > 0)
    rates, urges = (jnp.where(same, a[:, None], 0).sum(0) for a in (catalog.rates, catalog.urges))
    parts, is_pair, listed = library.makeup.parts(terms, jnp), terms >= PAIRS, rates > 0
    own, prior = jnp.where(is_pair, 0, terms), library.prior
    of_pair = 2 * (1 - catalog.own_chances.sum()) * catalog.pair_weights[parts.ends].prod(0)
    chances = jnp.where(listed, rates, jnp.where(is_pair, of_pair, catalog.own_chances[own]))
    typical = chance.choose(for_size, jax.nn.softmax(prior.of_sizes(parts.kind, sizes)))
    allowed = ~(is_pair & prior.unpaired[parts.ends].any(0))
    usable = on | (allowed & (invited | (sound & ~listed)))
    return WorkingSet(
        terms,
        parts,
        listed & usable,
        jnp.where(listed, urges, catalog.urges.max()),
        scale * blurred(prior.blur, parts) * prior.variances[parts.kind].T,
        prior.log_shares[typical, parts.kind].T + jnp.where(is_pair, 0, prior.own_log_odds[own]),
        jnp.where(usable, jnp.log(chances), jnp.inf),
        turns[-1] <= turn[-1],
    )


def _by_lot(u: Array, catalog: Catalog) -> tuple[Array, Array]:
    """A term for each slot, and whether it is one: a variable cannot pair with itself."""
    owns, ends = jnp.cumsum(catalog.own_chances), jnp.cumsum(catalog.pair_weights)
    own = (owns[:, None] <= u[0]).sum(0, dtype=jnp.int32)
    a, b = (ends[:, None, None] <= u[1:] * ends[-1]).sum(0, dtype=jnp.int32)
    is_pair = own == len(owns)
    pair = pair_number(jnp.minimum(a, b), jnp.maximum(a, b))
    return jnp.where(is_pair, pair, own), ~is_pair | (a != b)
