"""The sweep on a condensed table. It touches no row, so it costs the same at any length.

K and z are held still, which leaves a linear model whose `Sums` say all that the rows do.
"""

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.default import DefaultModel
from vrnngp._model.linalg import cholesky, solve_lower
from vrnngp._model.terms.index import WIDTH
from vrnngp._sampler import chance, default
from vrnngp._sampler.problem import Position, Problem, Spec, Step
from vrnngp._sampler.process.metropolis import ProcessInfo
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.terms import scan
from vrnngp._sampler.terms.steps import Choice
from vrnngp._sampler.terms.tableau import Tableau
from vrnngp._sampler.terms.working_set import draw_working_set


def transition(
    key: Array, spec: Spec, problem: Problem, position: Position
) -> tuple[Position, Step, ProcessInfo]:
    model, library, catalog, sums = (
        spec.model,
        problem.library,
        problem.tuning.catalog,
        problem.sums,
    )
    assert isinstance(model, DefaultModel) and library and catalog and sums
    scale = model.term_scale(model.values(position.theta))
    work = draw_working_set(key, library, catalog, position.terms, position.sizes, scale)
    same = sums.terms[:, None] == work.terms
    work = work._replace(log_chance=jnp.where(same.any(0), work.log_chance, jnp.inf))
    index = (WIDTH * same.argmax(0) + jnp.arange(WIDTH)[:, None]).ravel()
    gram, cross = sums.gram[index][:, index], sums.cross[index]
    empty = Tableau.of(gram).with_response(cross, sums.scatter)
    judge, choice = scan.resumed(problem, work, empty, position)

    def one_round(i: Array, choice: Choice) -> Choice:
        u = chance.uniforms(chance.stream(key, i + 2), scale.dtype, *scan.STEP_UNIFORMS)
        return scan.take_steps(u, judge, sums.dof, choice, i == 0)

    choice = lax.fori_loop(0, catalog.num_rounds, one_round, choice)
    shapes = (chance.GAMMA_UNIFORMS,), (2, len(index)), (2, len(sums.center))
    for_sigma, *pairs = chance.uniforms(chance.stream(key, 1), scale.dtype, *shapes)
    margins, precisions = choice.tableau.margins, work.precisions(choice.sizes).ravel()
    sigma2 = margins.scatter / 2 / chance.gamma(for_sigma, sums.dof / 2)
    of_terms, of_fixed = (jnp.sqrt(sigma2) * chance.normal(u) for u in pairs)
    on = precisions > 0
    root = cholesky(gram * on * on[:, None] + jnp.diag(jnp.where(on, precisions, 1)))
    own = on * solve_lower(root, solve_lower(root, cross * on) + of_terms, True)
    fixed = (sums.center - sums.shared[:, index] @ own + of_fixed) @ sums.whitener
    new = position._replace(
        terms=work.terms, sizes=choice.sizes, coefficients=own.reshape(WIDTH, -1).T, fixed=fixed
    )
    sound = jnp.isfinite(fixed).all()  # a failed factorisation must not cost the chain its place
    position, none = select(sound, new, position), position.fitted
    likelihood = jnp.where(sound, margins.log_likelihood(sums.dof), jnp.nan)
    step = Step(
        default.as_draw(spec, problem, position, sigma2),
        scan.inclusion(judge, sums.dof, choice, position.members),
        likelihood + default.log_prior(model, problem, library, position),
        outlier_chances=none,
        warp_surplus=0 * scale,
        pull=none,
        surprise=none,
        margins=none,
    )
    return position, step, ProcessInfo.idle(position.theta)
