"""The default model's sweep: the steps on K given the terms, and then scans of the terms given K."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.default import ENDLESS_RANGE, DefaultModel, Left
from vrnngp._model.terms.index import FIRST_COLUMN, PAIRS
from vrnngp._model.terms.prior import BENDS
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Library, Position, Problem, Spec, Step
from vrnngp._sampler.process.metropolis import ProcessInfo, update_process
from vrnngp._sampler.process.proposal import Target
from vrnngp._sampler.terms.scan import Scan, scan

_OF_HELD = 0.3  # how much more often a variable that a term holds is proposed to the process


def transition(
    key: Array, spec: Spec, problem: Problem, position: Position
) -> tuple[Position, Step, ProcessInfo]:
    model, data, library, catalog = spec.model, problem.data, problem.library, problem.tuning.catalog
    assert isinstance(model, DefaultModel) and library is not None and catalog is not None
    target = _target(model, problem, library, position)
    position, info = update_process(key, spec, problem, target, position)

    values = model.values(position.theta)
    factor, prior = model.factor(data, position.members, values), model.trend_prior(data, values)
    given = spec, problem, factor, prior, 1 - values["gamma"]

    def one_scan(i: Array, last: Scan) -> Scan:
        return scan(chance.stream(key, (i + 1) << 16), *given, last)

    drawn = lax.fori_loop(0, catalog.num_scans, one_scan, Scan.before(problem, position))
    position, count = drawn.position, catalog.num_scans
    log_density = drawn.log_likelihood - factor.log_det() / 2 + _log_prior(model, problem, library, position)
    draw = values | model.noise(values).shares | _draw(model, problem, library, drawn)
    draw |= spec.observation.reported(position.latent)
    surplus = drawn.warp_surplus / count
    return position, Step(draw, drawn.inclusion / count, log_density, drawn.outlier_chances, surplus), info


def _held(ends: Array, on: Array, d: int) -> Array:
    """The variables of these terms."""
    variable = jnp.arange(d)[:, None]
    return (((ends[0] == variable) | (ends[1] == variable)) & on).any(1)


def _target(model: DefaultModel, problem: Problem, library: Library, position: Position) -> Target:
    """Of C and theta, given the terms and their coefficients."""
    data, parts, on = problem.data, library.index.parts(position.terms, jnp), position.sizes > 0
    held, pairs = _held(parts.ends, on, len(position.members)), (on & (position.terms >= PAIRS)).sum()
    variances = library.prior.variances[parts.kind, position.sizes]
    squares = jnp.where(variances > 0, position.coefficients**2 / variances, 0).sum()
    left = Left(position.latent.z - position.fitted, squares, (variances > 0).sum(dtype=squares.dtype))

    def log_prior(members: Array) -> Array:
        total = library.prior.of_set(problem.set_prior, held | members, members, pairs)
        return jnp.where(model.has_room(data, members), total, -jnp.inf)

    births = problem.tuning.guide.births + _OF_HELD * held
    return Target(partial(model.log_conditional, data, left), log_prior, births)


def _log_prior(model: DefaultModel, problem: Problem, library: Library, position: Position) -> Array:
    prior, terms, sizes = library.prior, position.terms, position.sizes
    each = prior.log_shares[library.index.parts(terms, jnp).kind, sizes]
    each += prior.own_log_odds.at[terms].get(mode="fill", fill_value=0)
    total = jnp.where(sizes > 0, each, 0).sum() + model.layout.log_prior(position.members, position.theta)
    return total + _target(model, problem, library, position).log_prior(position.members)


def _draw(model: DefaultModel, problem: Problem, library: Library, drawn: Scan) -> dict[str, Array]:
    """beta holds the coefficients of the encoded columns themselves."""
    terms, sizes, coefficients, _, members, theta, _ = drawn.position
    parts, d = library.index.parts(terms, jnp), len(members)
    active = members | _held(parts.ends, sizes > 0, d)
    curved = members | _held(parts.ends, jnp.asarray(BENDS)[parts.kind, sizes], d)
    beta = jnp.zeros(FIRST_COLUMN + len(problem.data.variable), coefficients.dtype)
    beta = beta.at[parts.left].add(coefficients * (terms < PAIRS)[:, None], mode="drop")
    rho = model.values(theta).get("rho", 0.0)
    return {
        "active": active.astype(jnp.int8),
        "curved": curved.astype(jnp.int8),
        "rho": jnp.where(members, rho, ENDLESS_RANGE * active.astype(beta.dtype)),
        "beta": beta[FIRST_COLUMN:],
        "intercept": drawn.fixed[0],
        "adjust_beta": drawn.fixed[1 : 1 + model.num_adjusters],
        "group_effects": drawn.fixed[1 + model.num_adjusters :],
        "sigma2": drawn.sigma2,
        "terms": terms,
        "sizes": sizes.astype(jnp.int8),
        "coefficients": coefficients,
    }
