"""The default model's sweep: the steps on K given the terms, then scans of the terms given K."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from vrnngp._model.default import ENDLESS_RANGE, DefaultModel, Left
from vrnngp._model.linalg import solve_lower
from vrnngp._model.solvers.independent import IndependentSolver
from vrnngp._model.terms.index import FIRST_COLUMN, PAIRS
from vrnngp._model.terms.prior import BENDS, blurred
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Library, Position, Problem, Spec, Step
from vrnngp._sampler.process.metropolis import ProcessInfo, update_process
from vrnngp._sampler.process.proposal import Target
from vrnngp._sampler.terms.labels import scan_labels, sides
from vrnngp._sampler.terms.scan import Scan, held_by, scan

_LOOSE_COLUMNS = 40
_OF_HELD = 0.3  # how much more often a variable that a term holds is proposed to the process


def transition(
    key: Array, spec: Spec, problem: Problem, position: Position
) -> tuple[Position, Step, ProcessInfo]:
    model, data, library, catalog = (
        spec.model,
        problem.data,
        problem.library,
        problem.tuning.catalog,
    )
    assert isinstance(model, DefaultModel) and library is not None and catalog is not None
    left = _left(spec, problem, library, position)
    held = held_by(
        library.makeup.parts(position.terms, jnp).ends, position.sizes > 0, position.members & False
    )
    births = problem.tuning.guide.births + _OF_HELD * held
    of_members = _members_prior(model, problem, library, position)
    target = Target(partial(model.log_conditional, data, left), of_members, births)
    position, info = update_process(key, spec, problem, target, position)
    if spec.has_stand_ins and not model.has_scale and position.theta.size:  # see `one_scan`
        fixed = model.likelihood(data, left, model.gather(data, position.members), position.theta)[
            1
        ]
        (u,) = chance.uniforms(chance.stream(key, -1), fixed.shift.dtype, (2, len(fixed.shift)))
        position = position._replace(
            fixed=solve_lower(fixed.factor, fixed.shift + chance.normal(u), True)
        )

    values = model.values(position.theta)
    factor, prior = model.factor(data, position.members, values), model.trend_prior(data, values)
    given = spec, problem, factor, prior, model.term_scale(values)

    def one_scan(i: Array, last: Scan) -> Scan:
        """The scan of labels begins at the coefficients, and leaves any warp to the usual one."""
        own_key = chance.stream(key, (i + 1) << 17)
        if not spec.has_stand_ins:
            return scan(own_key, *given, last)
        if not model.has_scale:
            return scan_labels(own_key, *given, last)
        usual = scan(chance.stream(own_key, 1 << 16), *given, last)
        new = scan_labels(own_key, *given, usual._replace(inclusion=last.inclusion))
        inclusion = (usual.inclusion + new.inclusion) / 2
        return usual._replace(position=new.position, sigma2=new.sigma2, inclusion=inclusion)

    drawn = lax.fori_loop(0, catalog.num_scans, one_scan, Scan.before(position))
    position, count = drawn.position, catalog.num_scans
    log_density = (
        drawn.log_likelihood - factor.log_det() / 2 + log_prior(model, problem, library, position)
    )
    draw = as_draw(spec, problem, position, drawn.sigma2)
    mean = position.fitted + position.fixed[0] + position.fixed[1:] @ data.fixed
    errors, variances = factor.leave_one_out((position.latent.z - mean) * data.present)
    surprise = jnp.abs(errors) * lax.rsqrt(drawn.sigma2 * variances) + 9 * position.latent.outlying
    notes = drawn.outlier_chances, drawn.warp_surplus / count, errors / variances, surprise
    margins = mean[:0]
    if spec.has_stand_ins:
        side, edge = sides(spec, problem, position.latent)
        margins = side * (mean - edge) * lax.rsqrt(drawn.sigma2)
    return position, Step(draw, drawn.inclusion / count, log_density, *notes, margins), info


def _left(spec: Spec, problem: Problem, library: Library, position: Position) -> Left:
    """A process or a drift can do much of the terms' work, and would hardly move were they held."""
    parts, coefficients = library.makeup.parts(position.terms, jnp), position.coefficients.ravel()
    variances = library.prior.variances[parts.kind, position.sizes]
    variances = (variances * blurred(library.prior.blur, parts)[:, None]).ravel()
    room = 0 if isinstance(spec.model.solver, IndependentSolver) else _LOOSE_COLUMNS
    (loose,) = jnp.nonzero(variances, size=room, fill_value=len(variances))
    left, right, sds, values = (
        a.ravel().at[loose].get(mode="fill", fill_value=0)
        for a in (*parts[:2], jnp.sqrt(variances), coefficients)
    )
    columns = library.features[left].astype(sds.dtype) * library.features[right]
    held = (variances > 0) & (jnp.cumsum(variances > 0) > room)
    squares = jnp.where(held, coefficients**2 / variances, 0).sum()
    residual = position.latent.z - position.fitted + values @ columns
    return Left(residual, squares, held.sum(dtype=sds.dtype), columns.T * sds)


def _members_prior(
    model: DefaultModel, problem: Problem, library: Library, position: Position
) -> Callable[[Array], Array]:
    """Of C, given the terms."""
    ends, on = library.makeup.parts(position.terms, jnp).ends, position.sizes > 0
    pairs = (on & (position.terms >= PAIRS)).sum()

    def of_members(members: Array) -> Array:
        total = library.prior.of_set(problem.set_prior, held_by(ends, on, members), members, pairs)
        return jnp.where(model.has_room(problem.data, members), total, -jnp.inf)

    return of_members


def log_prior(model: DefaultModel, problem: Problem, library: Library, position: Position) -> Array:
    prior, terms, sizes = library.prior, position.terms, position.sizes
    own = prior.own_log_odds.at[terms].get(mode="fill", fill_value=0)
    total = logsumexp(prior.of_sizes(library.makeup.parts(terms, jnp).kind, sizes))
    total += jnp.where(sizes > 0, own, 0).sum()
    total += model.layout.log_prior(position.members, position.theta)
    return total + _members_prior(model, problem, library, position)(position.members)


def as_draw(spec: Spec, problem: Problem, position: Position, sigma2: Array) -> dict[str, Array]:
    """beta holds the coefficients of the encoded columns themselves."""
    model, library = spec.model, problem.library
    assert isinstance(model, DefaultModel) and library is not None
    terms, sizes, coefficients, _, fixed, members, theta, latent = position
    parts = library.makeup.parts(terms, jnp)
    active = held_by(parts.ends, sizes > 0, members)
    curved = held_by(parts.ends, jnp.asarray(BENDS)[parts.kind, sizes], members)
    beta = jnp.zeros(FIRST_COLUMN + len(problem.data.variable), coefficients.dtype)
    beta = beta.at[parts.left].add(coefficients * (terms < PAIRS)[:, None], mode="drop")
    values = model.values(theta)
    return {
        **values,
        **model.noise(values).shares,
        **spec.observation.reported(latent),
        "active": active.astype(jnp.int8),
        "curved": curved.astype(jnp.int8),
        "rho": jnp.where(
            members, values.get("rho", 0.0), ENDLESS_RANGE * active.astype(beta.dtype)
        ),
        "beta": beta[FIRST_COLUMN:],
        "intercept": fixed[0],
        "adjust_beta": fixed[1 : 1 + model.num_adjusters],
        "group_effects": fixed[1 + model.num_adjusters :],
        "sigma2": sigma2,
        "terms": terms,
        "sizes": sizes.astype(jnp.int8),
        "coefficients": coefficients,
    }
