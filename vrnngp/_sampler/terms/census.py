"""What the prior reads of the terms that are on, kept up to date one change at a time.

It is the prior of `TermPrior.of_set`, in a form that scores all the slots at once.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from vrnngp._model.priors import SetPrior
from vrnngp._model.terms.prior import TermPrior
from vrnngp._sampler.terms.working_set import WorkingSet


class Census(NamedTuple):
    holders: Array  # (2, slots): the terms that hold each end's variable, and 1 if the process does
    fellows: Array  # (2, slots): the active variables in each end's group of columns
    copies: Array  # (slots,): the slots in which the same term is on
    totals: Any  # active variables and groups; pairs on; forced variables out; free slots by lot

    @classmethod
    def of(cls, work: WorkingSet, sets: SetPrior, members: Array, on: Array) -> Self:
        ends, weights = work.parts.ends, _real_ends(work) & on
        holders = members.astype(jnp.int32).at[ends].add(weights.astype(jnp.int32))
        active = holders > 0
        fellows = jnp.zeros_like(holders).at[sets.group].add(active.astype(jnp.int32))
        counted = active, fellows > 0, on & work.is_pair, sets.forced & ~active, ~on & ~work.listed
        totals = jnp.stack([each.sum(dtype=jnp.int32) for each in counted])
        copies = ((work.terms[:, None] == work.terms) & on).sum(1, dtype=jnp.int32)
        return cls(holders[ends], fellows[sets.group[ends]], copies, totals)


class Judge(NamedTuple):
    """The prior, with what it needs of each slot's two variables looked up once."""

    work: WorkingSet
    sets: SetPrior
    prior: TermPrior
    real: Array  # (2, slots): an own term has only its first end
    group: Array
    forced: Array
    log_weights: Array

    @classmethod
    def of(cls, work: WorkingSet, sets: SetPrior, prior: TermPrior) -> Self:
        group, forced, weights = (
            a[work.parts.ends] for a in (sets.group, sets.forced, sets.weights)
        )
        log_weights = jnp.log(jnp.where(forced, 1, weights))
        return cls(work, sets, prior, _real_ends(work), group, forced, log_weights)

    def toggled(self, census: Census, slot: Array, sign: Array | int) -> Census:
        """With a slot turned on (sign 1), turned off (-1), or left as it is (0)."""
        work, (holders, fellows, copies, totals) = self.work, census
        ends, group, real = work.parts.ends[:, slot], self.group[:, slot], self.real[:, slot]
        flips = real & (holders[:, slot] == (sign < 0))  # the variables that enter or leave
        others = fellows[:, slot] - (sign < 0) * flips
        shared = (group[0] == group[1]) & flips[0] & flips[1]
        groups = jnp.where(shared, others[0] == (sign < 0), (flips & (others == 0)).sum())
        counts = flips.sum(), groups, work.is_pair[slot], -(flips & self.forced[:, slot]).sum()
        change = jnp.stack([*counts, work.listed[slot] - 1]).astype(jnp.int32)
        return Census(
            holders
            + sign
            * sum(((work.parts.ends == ends[i]) & real[i]).astype(jnp.int32) for i in (0, 1)),
            fellows
            + sign * sum(((self.group == group[i]) & flips[i]).astype(jnp.int32) for i in (0, 1)),
            copies + sign * (work.terms == work.terms[slot]),
            totals + sign * change,
        )

    def as_it_is(self, totals: Any) -> Array:
        """The part of the log prior that the totals decide."""
        variables, groups, pairs, lacking = totals[:4]
        total = self.sets.log_size.at[groups].get(mode="clip") + self.prior.of_counts(
            variables, pairs
        )
        return jnp.where((lacking == 0) & (variables <= self.sets.max_active), total, -jnp.inf)

    def with_each(self, census: Census) -> Array:
        """The same with each slot turned on, and with what that slot has `added`."""
        variables, groups, pairs, lacking = census.totals[:4]
        new, fellows = self._entering(census)
        more = [a[0] * 1 + a[1] for a in (new, new & (fellows == 0), new & self.forced)]
        after = variables + more[0], groups + more[1], pairs + self.work.is_pair, lacking - more[2]
        return self.as_it_is(after) + self.added(census)

    def added(self, census: Census) -> Array:
        """What turning each slot on adds to the rest of the log prior, but for `log_odds`."""
        (new, fellows), within = self._entering(census), self.sets.log_within
        place = self.group + fellows
        joins = within.at[place].get(mode="clip") - jnp.where(fellows > 0, within[place - 1], 0)
        joins = jnp.where(new, joins + self.log_weights, 0)
        lots = jnp.log(jnp.where(self.work.listed, 1, census.totals[4]).astype(joins.dtype))
        total = joins[0] + joins[1] - self.work.log_chance - lots
        return jnp.where(census.copies == 0, total, -jnp.inf)

    def _entering(self, census: Census) -> tuple[Array, Array]:
        """Which ends would become active, and how many fellows each would find."""
        new = self.real & (census.holders == 0)
        behind = jnp.stack([jnp.zeros_like(new[0]), new[0] & (self.group[0] == self.group[1])])
        return new, census.fellows + behind


def _real_ends(work: WorkingSet) -> Array:
    return jnp.stack([jnp.ones_like(work.is_pair), work.is_pair])
