"""Changes of the terms within a working set, with all coefficients and sigma2 integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._sampler.chance import choose
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.terms.census import Census, Judge
from vrnngp._sampler.terms.tableau import Tableau


class Choice(NamedTuple):
    """Which terms are on, and all that follows from that."""

    sizes: Array
    tableau: Tableau
    census: Census

    def toggled(self, judge: Judge, slot: Array, size: Array, sign: Array) -> "Choice":
        return Choice(
            jnp.where(jnp.arange(len(self.sizes)) == slot, size * (sign > 0), self.sizes),
            self.tableau.toggled(slot, judge.work.precision(slot, size), sign),
            judge.toggled(self.census, slot, sign),
        )


class Change(NamedTuple):
    slots: Array  # of the term that leaves, and of the one that enters
    sizes: Array  # 0 for none
    moves: Array  # whether it changes anything


def draw_change(u: Array, judge: Judge, dof: Array, choice: Choice) -> Change:
    """Take one term out, or none, and draw what replaces it from all terms and sizes, or none.

    That is a birth, a death, a change of size and the best swap in one Gibbs step. The odds allow
    for the chance that the next step would take the same term out again. It uses three of ``u``.
    """
    work, (sizes, tableau, census) = judge.work, choice
    slots, urges = len(sizes), work.urges * (sizes > 0)
    out = choose(u[0], jnp.append(urges, 1))
    slot = jnp.minimum(out, slots - 1)
    was = jnp.where(out < slots, sizes[slot], 0)
    margins = tableau.peek(slot, work.precision(slot, was), -1)
    rest = judge.toggled(census, slot, -(was > 0).astype(jnp.int32))
    others = 1 + jnp.where(jnp.arange(slots) == out, 0, urges).sum()
    prior = judge.with_each(rest) + jnp.log(work.urges * others / (others + work.urges))
    odds = margins.log_gains(work.variances[:, 1:], dof) + work.log_odds[1:]
    odds, empty = odds + lax.optimization_barrier(prior), judge.as_it_is(rest.totals)
    top = jnp.maximum(odds.max(), empty)
    weights = jnp.exp(odds - top)
    new = choose(u[1], jnp.append(sum(weights), jnp.exp(empty - top)))
    target = jnp.minimum(new, slots - 1)
    size = jnp.where(new < slots, 1 + choose(u[2], weights[:, target]), 0).astype(sizes.dtype)
    moves = ((new != out) | (size != was)) & jnp.isfinite(top)
    return Change(jnp.stack([slot, target]), jnp.stack([was, size]), moves)


def changed(judge: Judge, choice: Choice, change: Change) -> Choice:
    def toggle(i: Array, choice: Choice) -> Choice:
        return choice.toggled(judge, change.slots[i], change.sizes[i], 2 * i - 1)

    leaves, enters = jnp.int32(change.sizes > 0)
    return lax.fori_loop(1 - leaves, change.moves * (1 + enters), toggle, choice)


def replace_two(u: Array, judge: Judge, dof: Array, choice: Choice, wanted: Array) -> Choice:
    """Propose two other terms for two that are on, at the same sizes. ``u`` has shape (5,).

    Two columns can together stand for two others, while no one stands for any one. The first
    newcomer is drawn by its likelihood and the second by its posterior, and Metropolis corrects
    for that (Siepmann and Frenkel 1992).
    """
    work, place = judge.work, jnp.arange(len(choice.sizes))
    on = (choice.sizes > 0).astype(u.dtype)
    a = choose(u[0], on)
    b = choose(u[1], on * (place != a))
    sizes = choice.sizes[jnp.stack([a, b])]
    # a and b leave. Then a comes back and leaves, to score the way back, and c and d enter.
    signs, of_first = jnp.array([-1, -1, 1, -1, 1, 1], jnp.int32), jnp.array([1, 0, 1, 1, 1, 0]) > 0

    def stage(i: Array, carry: tuple) -> tuple:
        """Each notes the odds of every slot as the next to enter, and draws one."""
        trial, slots, noted = carry
        trial = trial.toggled(judge, slots[i], jnp.where(of_first[i], *sizes), signs[i])
        margins, size = trial.tableau.margins, jnp.where(i == 1, *sizes)
        gains = margins.log_gains(work.variances[:, size], dof)
        prior = judge.with_each(trial.census) + work.log_odds[size]
        free = (trial.census.copies == 0) & (work.log_chance < jnp.inf)
        odds = jnp.where(i == 1, jnp.where(free, gains, -jnp.inf), gains + prior)
        allowed = jnp.where((place == a) | ((place == b) & (i == 1)), -jnp.inf, odds)
        drawn = choose(jnp.where(i == 1, u[2], u[3]), jnp.exp(allowed - allowed.max()))
        slots = jnp.where(jnp.arange(6) == jnp.array([-1, 4, -1, -1, 5, -1])[i], drawn, slots)
        return trial, slots, noted.at[i].set(odds + margins.log_likelihood(dof))

    count = jnp.int32(6 * (wanted & (on.sum() > 1)))
    first = choice, jnp.stack([a, b, a, a, a, a]), jnp.zeros((6, len(place)), u.dtype)
    trial, slots, noted = lax.fori_loop(0, count, stage, first)
    c, d = slots[4:]

    def log_weight(first: Array, after: Array, old: Array, other: Array) -> Array:
        """The posterior over the proposal, of the way that enters ``first`` in place of ``old``."""
        firsts = jnp.where((place == old) | (place == other), -jnp.inf, noted[1])
        totals = jax.nn.logsumexp(jnp.stack([firsts, jnp.where(place == old, -jnp.inf, after)]), 1)
        return totals.sum() - noted[1, first] + entered[first]

    entered = judge.added(judge.toggled(judge.toggled(choice.census, a, -1), b, -1))
    entered += work.log_odds[sizes[0]]
    log_ratio = log_weight(c, noted[4], a, b) - log_weight(a, noted[2], c, d)
    return select((count > 0) & (jnp.log(u[4]) < log_ratio), trial, choice)


def chances(judge: Judge, dof: Array, choice: Choice) -> Array:
    """For each slot, the probability that its term is on, given all the other terms.

    It holds for listed own terms whose variable nothing else holds.
    """
    work, (sizes, tableau, census) = judge.work, choice
    on = (sizes > 0).astype(jnp.int32)
    gains = tableau.margins.each_off(work.precisions(sizes)).log_gains(work.variances[:, 1:], dof)
    variables, groups, pairs, lacking, lots = census.totals
    alone = on * (census.fellows[0] == 1)
    totals = variables - on, groups - alone, pairs, lacking + on * judge.forced[0], lots
    without = Census(0 * census.holders, census.fellows - on, 0 * on, totals)
    odds = jax.nn.logsumexp(gains + work.log_odds[1:], 0) + judge.with_each(without)
    return jax.nn.sigmoid(odds - judge.as_it_is(without.totals))
