"""A scan for labels in independent rows, with z integrated out.

A label says on which side of an edge z lies: it is a yes or no, or a value beyond a limit. Any
other row keeps its z, and the warp stays as it is. All is in units of sigma.

z is drawn under the present terms, so given z they look far surer than they are given the labels.
Here each label has a stand-in: a fixed normal measurement of its row's mean that tells about as
much. The Gibbs steps run on the stand-ins and are taken as proposals. The coefficients are carried
along, so only the stand-ins' misfit enters the Metropolis ratio.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.marginal import TrendPrior
from vrnngp._model.observation.base import Latent
from vrnngp._model.observation.discrete import normal_cdf
from vrnngp._model.observation.warp import Warp
from vrnngp._model.solvers.base import Factor
from vrnngp._model.solvers.independent import DiagonalFactor
from vrnngp._model.terms.index import WIDTH
from vrnngp._sampler import chance
from vrnngp._sampler.observed.rows import update_rows
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.terms import steps
from vrnngp._sampler.terms.regression import Regression
from vrnngp._sampler.terms.scan import SINGLE_STEPS, Scan, begin_scan, held_by
from vrnngp._sampler.terms.steps import Change, Choice
from vrnngp._sampler.terms.working_set import WorkingSet

_KNOWN = 1e9  # degrees of freedom of a prior that holds sigma2 at 1
_ANGLES = 4  # Metropolis steps along one ellipse
_STRETCHES, _STRETCH = 7, 0.2  # and on the log of a factor to all coefficients, with their size


class _Fit(NamedTuple):
    """The coefficients. Those of the fixed columns are their distance from the mean given the
    terms', so that they follow any change in the terms.
    """

    terms: Array
    fixed: Array


def scan_labels(
    key: Array,
    spec: Spec,
    problem: Problem,
    factor: Factor,
    prior: TrendPrior,
    scale: Array,
    last: Scan,
) -> Scan:
    """As `scan`, for a diagonal factor."""
    data, stand_ins, catalog, start = (
        problem.data,
        problem.tuning.stand_ins,
        problem.tuning.catalog,
        last.position,
    )
    assert isinstance(factor, DiagonalFactor) and stand_ins is not None and catalog is not None
    sigma, (side, edge) = jnp.sqrt(last.sigma2), sides(spec, problem, start.latent)
    side *= ~start.latent.outlying
    edge = jnp.where(side == 0, start.latent.z, edge) / sigma
    values = (edge + side * stand_ins[0]) * data.present
    weights = jnp.where(side == 0, 1 / factor.variances, stand_ins[1])
    certain = prior._replace(scatter=_KNOWN, dof=_KNOWN)
    judge, design, choice = begin_scan(
        key, problem, DiagonalFactor(1 / weights), certain, scale, start
    )
    work, sd = judge.work, jnp.sqrt(factor.variances)
    first = Regression(design, choice.tableau, work.precisions(choice.sizes).ravel())
    choice, center = choice._replace(tableau=first.of(values)), first.fixed_mean(values)

    def fixed_of(fit: _Fit) -> Array:
        return center + fit.fixed - design.shared @ fit.terms @ design.whitener

    def mean_of(fit: _Fit) -> Array:
        return fit.terms @ design.columns[0] + fixed_of(fit) @ design.columns[1]

    def log_evidence(mean: Array, factor: Array | float = 1.0) -> Array:
        margin = factor * (mean - edge) / sd
        chance = lax.optimization_barrier(normal_cdf(side * margin))
        of_label = jnp.log(jnp.maximum(chance, jnp.finfo(chance.dtype).tiny))
        return jnp.where(data.present, jnp.where(side == 0, -(margin**2) / 2, of_label), 0)

    def misfit(mean: Array) -> Array:
        return (log_evidence(mean) + data.present * weights * (mean - values) ** 2 / 2).sum()

    def step(u: Array, normal: Array, j: Array, carry: tuple[Choice, _Fit, Array]) -> tuple:
        choice, fit, old = carry
        change = steps.draw_change(u[j], judge, design.dof, choice)

        def propose(_: Array, carry: tuple) -> tuple:
            moved = fit._replace(terms=_carried(work, choice, change, fit.terms, normal[j]))
            new = misfit(mean_of(moved))
            return select(jnp.log(u[j, 3]) < new - old, (moved, new, True), carry)

        fit, new, accepted = lax.fori_loop(0, jnp.int32(change.moves), propose, (fit, old, False))
        return steps.changed(judge, choice, change._replace(moves=accepted)), fit, new

    def one_round(i: Array, carry: tuple[Choice, _Fit, Array, Array]) -> tuple:
        count = SINGLE_STEPS * WIDTH + sum(map(len, design.columns)) + len(data.y)
        u, pairs, for_angles = chance.uniforms(
            chance.stream(key, i + 2), scale.dtype, (SINGLE_STEPS, 4), (2, count), (_ANGLES, 2)
        )
        of_steps, rest = jnp.split(chance.normal(pairs), [SINGLE_STEPS * WIDTH])
        one_step = partial(step, u, lax.optimization_barrier(of_steps.reshape(-1, WIDTH)))
        choice, fit, old = lax.fori_loop(0, SINGLE_STEPS * work.has_room, one_step, carry[:3])

        # The stand-ins' posterior is the same all along an ellipse through a draw from it.
        given = Regression(design, choice.tableau, work.precisions(choice.sizes).ravel())
        middle = _Fit(
            jnp.where(given.precisions > 0, choice.tableau.margins.cross.ravel(), 0), 0 * center
        )
        terms, fixed = given.draw(values, rest)
        points = middle, fit, _Fit(terms, fixed - fixed_of(_Fit(terms, 0 * center)))
        means = [mean_of(point) for point in points]

        def turn(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            angle = carry[0] + jnp.pi * (for_angles[j, 0] - 0.5) * 0.5**j
            new = misfit(_on_ellipse(angle, *means))
            return select(jnp.log(for_angles[j, 1]) < new - carry[1], (angle, new), carry)

        angle, new = lax.fori_loop(0, _ANGLES, turn, (jnp.zeros_like(old), old))
        fit = _Fit(*map(partial(_on_ellipse, angle), *points))
        return (
            choice,
            fit,
            new,
            carry[3] + held_by(work.parts.ends, choice.sizes > 0, start.members),
        )

    terms = (start.coefficients.T * (first.precisions > 0).reshape(WIDTH, -1)).ravel() / sigma
    fit = _Fit(terms, start.fixed / sigma - fixed_of(_Fit(terms, 0 * center)))
    carry = choice, fit, misfit(mean_of(fit)), jnp.zeros_like(last.inclusion)
    choice, fit, _, held = lax.fori_loop(0, catalog.num_rounds, one_round, carry)
    for_stretch, for_sizes = chance.uniforms(
        chance.stream(key, 1 << 15), scale.dtype, (_STRETCHES, 3), choice.sizes.shape
    )
    mean, fixed, precisions = mean_of(fit), fixed_of(fit), work.precisions(choice.sizes).ravel()
    squares = precisions @ fit.terms**2 + prior.precision @ fixed**2 + prior.scatter / sigma**2
    normals = precisions > 0, prior.precision > 0, (side == 0) & data.present
    count = jnp.concatenate(normals).sum() + prior.dof

    def stretch(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Of all but sigma. Labels allow it to be far smaller than their stand-ins do."""
        factor = carry[0] * jnp.exp(_STRETCH * jnp.sign(i) * chance.normal(for_stretch[i]))
        new = log_evidence(mean, factor).sum() - factor**2 * squares / 2 + count * jnp.log(factor)
        return select(jnp.log(for_stretch[i, 2]) < new - carry[1], (factor, new), carry)

    larger, _ = lax.fori_loop(0, _STRETCHES, stretch, (1 + 0 * scale, scale - jnp.inf))
    sigma /= larger if spec.observation.has_scale else 1
    mean, fixed, terms = larger * mean, larger * fixed, larger * fit.terms.reshape(WIDTH, -1)
    latent, _ = update_rows(
        chance.stream(key, 1),
        spec,
        data,
        problem.gauge,
        factor,
        start.latent,
        sigma * mean,
        sigma**2,
    )
    position = start._replace(
        terms=work.terms,
        sizes=_resized(for_sizes, work, choice.sizes, terms),
        coefficients=sigma * terms.T,
        fitted=sigma * (mean - fixed @ design.columns[1]),
        fixed=sigma * fixed,
        latent=latent,
    )
    return last._replace(
        position=position,
        sigma2=sigma**2,
        log_likelihood=log_evidence(mean).sum() + factor.log_det() / 2,
        inclusion=last.inclusion + held / catalog.num_rounds,
    )


def sides(spec: Spec, problem: Problem, latent: Latent) -> tuple[Array, Array]:
    """1 for a row that lies above its edge, -1 for one below, and 0 for no label. And the edges."""
    warp = Warp(latent.warp, problem.gauge.knots, jnp)
    lower, upper = spec.observation.bounds(problem.data.recorded, warp, latent.parameters)
    side = jnp.isinf(upper).astype(lower.dtype) - jnp.isinf(lower)
    return side, jnp.where(side < 0, upper, lower)


def _carried(
    work: WorkingSet, choice: Choice, change: Change, terms: Array, normal: Array
) -> Array:
    """The coefficients after a change. A newcomer's are drawn given the terms that stay.

    Those of the terms that stay keep their distance from their mean given the leaver's, and then
    given the newcomer's.
    """
    precisions = work.precisions(choice.sizes)
    both = [work.precision(change.slots[i], change.sizes[i]) for i in (0, 1)]
    margins, rows = choice.tableau.peek_rows(change.slots[0], both[0], change.slots)
    own = [jnp.arange(len(choice.sizes)) == slot for slot in change.slots]
    terms, left = terms.reshape(WIDTH, -1), (both[0] > 0)[:, None] & own[0]
    root = margins.whitener(change.slots[1], both[1], 1)
    used = both[1] > 0
    drawn = ((root * (margins.cross[:, change.slots[1]] * used)).sum(1) + normal) @ root * used
    leaving = terms[:, change.slots[0]] * (both[0] > 0)
    shift = sum(leaving[i] * rows[0, i] - drawn[i] * rows[1, i] for i in range(WIDTH))
    return (jnp.where((precisions > 0) & ~left, terms + shift, 0) + drawn[:, None] * own[1]).ravel()


def _resized(u: Array, work: WorkingSet, sizes: Array, terms: Array) -> Array:
    """A Gibbs draw of each size given the coefficients, among those with the same columns."""
    used = work.variances > 0
    costs = jnp.where(used, terms[:, None] ** 2 / work.variances + jnp.log(work.variances), 0)
    alike = (used == (work.precisions(sizes) > 0)[:, None]).all(0)
    odds = jax.nn.softmax(jnp.where(alike, work.log_odds - costs.sum(0) / 2, -jnp.inf), 0)
    return jax.vmap(chance.choose, (0, 1))(u, odds).astype(sizes.dtype)


def _on_ellipse(angle: Array, middle: Array, old: Array, new: Array) -> Array:
    return middle + (old - middle) * jnp.cos(angle) + (new - middle) * jnp.sin(angle)
