"""One scan: a working set, its Gram matrix, and some rounds of steps and draws on that."""

from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.marginal import TrendPrior
from vrnngp._model.solvers.base import Factor
from vrnngp._model.solvers.independent import IndependentSolver
from vrnngp._model.terms.index import WIDTH
from vrnngp._sampler import chance
from vrnngp._sampler.observed.latent import update_scale
from vrnngp._sampler.observed.rows import update_rows
from vrnngp._sampler.problem import Position, Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.terms import steps
from vrnngp._sampler.terms.census import Census, Judge
from vrnngp._sampler.terms.leverage import move_to_row
from vrnngp._sampler.terms.regression import Design, Regression
from vrnngp._sampler.terms.steps import Choice
from vrnngp._sampler.terms.tableau import Tableau
from vrnngp._sampler.terms.working_set import WorkingSet, draw_working_set

SINGLE_STEPS = 16  # in a round
STEP_UNIFORMS = (SINGLE_STEPS, 3), (5,)


class Scan(NamedTuple):
    """What the latest round has drawn."""

    position: Position
    sigma2: Array
    log_likelihood: Array
    outlier_chances: Array
    warp_surplus: Array  # a sum over the scans, as is the next
    inclusion: Array

    @classmethod
    def before(cls, position: Position) -> Self:
        zero, rows = jnp.zeros((), position.fitted.dtype), jnp.zeros_like(position.fitted)
        return cls(position, zero + 1, zero, rows, zero, zero * position.members)


def scan(
    key: Array,
    spec: Spec,
    problem: Problem,
    factor: Factor,
    prior: TrendPrior,
    scale: Array,
    last: Scan,
) -> Scan:
    """``factor`` is that of K, and ``scale`` is `DefaultModel.term_scale`."""
    data, catalog, start = problem.data, problem.tuning.catalog, last.position
    assert catalog is not None
    judge, design, choice = begin_scan(key, problem, factor, prior, scale, start)
    work, dof = judge.work, design.dof

    def regression(choice: Choice) -> Regression:
        return Regression(design, choice.tableau, work.precisions(choice.sizes).ravel())

    def one_round(i: Array, carry: tuple[Choice, Scan]) -> tuple[Choice, Scan]:
        (choice, drawn), keys = carry, [chance.stream(key, 4 * i + part) for part in (1, 2, 3)]
        latent, count = drawn.position.latent, sum(map(len, design.columns))
        shapes = *STEP_UNIFORMS, (chance.GAMMA_UNIFORMS,), (2, count + len(data.y)), (5,)
        *for_steps, for_sigma, for_noise, for_row = chance.uniforms(keys[0], scale.dtype, *shapes)
        choice = choice._replace(tableau=regression(choice).of(latent.z))
        choice = take_steps(for_steps, judge, dof, choice, i == 0)
        given = regression(choice)
        latent, likelihood, surplus = update_scale(
            keys[1],
            spec.observation,
            problem,
            given.log_likelihood,
            latent,
            choice.tableau.margins.log_likelihood(dof),
            i == 0,
        )
        scatter = jnp.exp(-(2 * likelihood + choice.tableau.margins.log_det) / dof)
        sigma = jnp.sqrt(scatter / 2 / chance.gamma(for_sigma, dof / 2))
        own, fixed = given.draw(latent.z, sigma * chance.normal(for_noise))
        if not spec.observation.has_scale:  # then dividing by sigma is a step that rescales z
            latent, own, fixed = latent._replace(z=latent.z / sigma), own / sigma, fixed / sigma
            sigma = jnp.ones_like(sigma)
        if spec.can_move_to_rows:
            own, fixed = move_to_row(for_row, problem, given, latent, sigma, (own, fixed))
        fitted, chances = own @ design.columns[0], drawn.outlier_chances
        trend = fitted + fixed @ design.columns[1]
        if spec.observation.redraws_rows:
            table = keys[2], spec, data, problem.gauge
            redrawn = partial(update_rows, *table, factor, latent, trend, sigma**2)
            is_cheap = isinstance(spec.model.solver, IndependentSolver)
            latent, chances = lax.cond((i == 0) | is_cheap, redrawn, lambda: (latent, chances))
        position = start._replace(
            terms=work.terms,
            sizes=choice.sizes,
            coefficients=own.reshape(WIDTH, -1).T,
            fitted=fitted,
            fixed=fixed,
            latent=latent,
        )
        surplus += drawn.warp_surplus
        return choice, Scan(position, sigma**2, likelihood, chances, surplus, drawn.inclusion)

    choice, new = lax.fori_loop(0, catalog.num_rounds, one_round, (choice, last))
    new = new._replace(
        inclusion=new.inclusion + inclusion(judge, dof, choice, start.members),
        log_likelihood=new.log_likelihood + jnp.log(design.whitener.diagonal()).sum(),
    )
    # A failed factorisation must not cost the chain its place.
    sound = jnp.isfinite(new.position.latent.z + new.position.fitted).all()
    return select(sound, new, last._replace(log_likelihood=last.log_likelihood + jnp.nan))


def begin_scan(
    key: Array, problem: Problem, factor: Factor, prior: TrendPrior, scale: Array, start: Position
) -> tuple[Judge, Design, Choice]:
    """Draw a working set, form its Gram matrix, and turn on the terms that the chain has."""
    library, catalog = problem.library, problem.tuning.catalog
    assert library is not None and catalog is not None
    work = draw_working_set(key, library, catalog, start.terms, start.sizes, scale)
    design, tableau = Design.of(problem.data, library.features, work, factor, prior)
    judge, choice = resumed(problem, work, tableau, start)
    return judge, design, choice


def resumed(
    problem: Problem, work: WorkingSet, empty: Tableau, start: Position
) -> tuple[Judge, Choice]:
    assert problem.library is not None
    on = start.sizes > 0
    turns = jnp.cumsum(on)

    def add(i: Array, tableau: Tableau) -> Tableau:
        slot = (turns <= i).sum()
        return tableau.toggled(slot, work.precision(slot, start.sizes[slot]), 1)

    census = Census.of(work, problem.set_prior, start.members, on)
    choice = Choice(start.sizes, lax.fori_loop(0, turns[-1], add, empty), census)
    return Judge.of(work, problem.set_prior, problem.library.prior), choice


def take_steps(u: list[Array], judge: Judge, dof: Array, choice: Choice, first: Array) -> Choice:
    """The steps of one round, from `STEP_UNIFORMS`."""
    (single, double), has_room = u, judge.work.has_room

    def step(j: Array, choice: Choice) -> Choice:
        return steps.changed(judge, choice, steps.draw_change(single[j], judge, dof, choice))

    choice = steps.replace_two(double, judge, dof, choice, has_room & first)
    return lax.fori_loop(0, len(single) * has_room, step, choice)


def held_by(ends: Array, on: Array, members: Array) -> Array:
    """The variables of the terms that are on, and these members."""
    variable = jnp.arange(len(members))[:, None]
    return members | (((ends[0] == variable) | (ends[1] == variable)) & on).any(1)


def inclusion(judge: Judge, dof: Array, choice: Choice, members: Array) -> Array:
    """Each variable's probability given all but its first term, which errs less than 0 or 1."""
    work, on = judge.work, choice.sizes > 0
    variable = jnp.arange(len(members))[:, None]
    known = work.listed & work.has_room & (choice.census.holders[0] == on)
    known = known & (work.terms == variable) & (work.parts.ends[0] == variable)
    chances = jnp.where(known, steps.chances(judge, dof, choice), 0).sum(1)
    return jnp.where(known.any(1), chances, held_by(work.parts.ends, on, members))
