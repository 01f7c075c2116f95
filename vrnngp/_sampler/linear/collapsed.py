"""Births, deaths and swaps in the trend with z integrated out, where y only bounds z.

z is drawn under the present set, so given z that set looks far surer than it is given y, and
`trend.py` alone would seldom leave it. Under a low rank the rows are independent given its
coefficients, and y's own likelihood is cheap. A birth draws the variable's coefficients from
their Laplace approximation, and takes what they share with the other active columns off those.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrnngp._model.data import Data, Members
from vrnngp._model.linalg import cholesky, gram_matrix, solve_lower
from vrnngp._model.observation.base import Latent
from vrnngp._model.observation.warp import Warp
from vrnngp._model.parameters import Values
from vrnngp._model.solvers.base import Factor
from vrnngp._sampler import chance
from vrnngp._sampler.linear import gibbs
from vrnngp._sampler.moves.proposal import choose
from vrnngp._sampler.point import Point
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.tuning.guidance import Guide

_STEPS_A_DOUBT, _MOST_STEPS = 12, 32
_SWAPS = 0.5
_MOST_NEWTON_STEPS, _NEAR = 6, 4.0  # a squared step, in standard deviations
_SIDES = np.array([[-1], [0], [1]])
_STEP = 0.5  # of the differences that give a row's slope and curvature, in standard deviations


class _State(NamedTuple):
    members: Members
    beta: Array  # the intercept, then one for each column of the table
    mean: Array  # of each row's z


def applies(spec: Spec) -> bool:
    solver = spec.model.solver.described()
    independent = bool(solver.rank) and not solver.num_neighbors
    return spec.trend_moves and independent and not spec.observation.exact


def update_collapsed(
    key: Array,
    spec: Spec,
    problem: Problem,
    guide: Guide,
    point: Point,
    factor: Factor,
    latent: Latent,
) -> tuple[Members, Latent]:
    """Draw the coefficients, move the set with them, and draw z again. Outliers keep their z."""
    model, observation, (data, _, controls, _) = spec.model, spec.observation, problem
    block, values = model.gather(data, point.members), model.layout.values(point.theta)
    shapes = [(chance.GAMMA_UNIFORMS,), (2, len(point.conjugate.shift)), latent.z.shape]
    shapes += [(2, model.solver.described().rank), (_MOST_STEPS, 4), (2, _MOST_STEPS, spec.widest)]
    for_sigma, for_beta, for_z, for_rank, u, pairs = chance.uniforms(key, latent.z.dtype, *shapes)

    sigma = jnp.sqrt(gibbs.draw_sigma2(for_sigma, point.conjugate))
    used = model.trend_prior(data, block, values).used
    drawn, z = gibbs.draw_beta(for_beta, point.conjugate, sigma**2) * used, latent.z
    if not observation.has_scale:
        drawn, z, sigma = drawn / sigma, z / sigma, jnp.ones_like(sigma)
    trend = drawn[0] + model.points(data, block, point.neighbors).X @ drawn[1:]
    pooled, rest = factor.split((z - trend) * data.present, sigma * chance.normal(for_rank))
    sd = sigma * jnp.sqrt(rest.leave_one_out(z)[1])
    warp = Warp(latent.warp, problem.start.gauge.knots, jnp)
    bounds = observation.bounds(data.recorded, warp, latent.parameters)

    def log_evidence(mean: Array) -> Array:
        of_y = observation.log_evidence(*bounds, mean, sd)
        each = jnp.where(latent.outlying, -0.5 * ((z - mean) / sd) ** 2, of_y)
        return jnp.where(data.present, each, 0)

    def log_prior(state: _State) -> Array:
        return model.log_set_prior(data, problem.set_prior, state.members)

    def step(i: Array, state: _State) -> _State:
        active, curved = state.members
        straight, swaps = active & ~curved & (guide.doubt > 0), u[i, 1] < _SWAPS
        j = choose(u[i, 0], jnp.where(swaps, straight, guide.doubt))
        k = controls.partners[j, choose(u[i, 2], controls.partner_weights[j])]
        there, back = (
            controls.partner_weights[a] @ (controls.partners[a] == b) for a, b in ((j, k), (k, j))
        )
        can_swap = straight[j] & ~active[k] & (guide.doubt[k] * back > 0)
        count = (~curved[j] & (guide.doubt[j] > 0)) * jnp.where(swaps, 2 * can_swap, 1)

        def toggle(turn: Array, carry: tuple[_State, Array]) -> tuple[_State, Array]:
            given = spec, data, values, log_evidence, sigma, sd, chance.normal(pairs[:, i])
            moved, log_ratio = _toggled(*given, carry[0], jnp.where(turn, k, j))
            return moved, carry[1] + log_ratio

        first = jnp.where(swaps, jnp.log(back / there), 0)
        new, log_ratio = lax.fori_loop(0, count, toggle, (state, first))
        accept = jnp.log(u[i, 3]) < log_ratio + log_prior(new) - log_prior(state)
        return select(accept, new, state)

    beta = jnp.zeros(1 + len(data.variable), z.dtype)
    beta = beta.at[jnp.append(0, 1 + block.column)].set(drawn[: 1 + model.width], mode="drop")
    count = jnp.minimum(_STEPS_A_DOUBT * guide.doubt.sum(), _MOST_STEPS).astype(jnp.int32)
    state = lax.fori_loop(0, count, step, _State(point.members, beta, trend + pooled))
    seen = observation.draw_seen(*bounds, state.mean, sd, for_z)
    kept = latent.outlying | ~data.present
    value = jnp.where(kept, latent.value, observation.value(data.recorded, seen, warp))
    new = state.members, latent._replace(z=jnp.where(kept, z, seen), value=value)
    return select(jnp.isfinite(new[1].z).all(), new, (point.members, latent))


def _toggled(
    spec: Spec,
    data: Data,
    values: Values,
    log_evidence: Callable[[Array], Array],
    sigma: Array,
    sd: Array,
    normal: Array,
    state: _State,
    j: Array,
) -> tuple[_State, Array]:
    """With variable j born or dead, and the log ratio but for the set's prior."""
    model, (active, curved), born = spec.model, state.members, ~state.members.active[j]
    block = model.gather(data, Members(active.at[j].set(True), curved))
    places, Z = jnp.append(0, 1 + block.column), jnp.column_stack([jnp.ones_like(sd), block.X])
    beta = state.beta.at[places].get(mode="fill", fill_value=0)
    precision = model.trend_prior(data, block, values).precision[: len(beta)] / sigma**2
    own = jnp.append(False, block.used & (block.variable == j))
    others = jnp.append(True, block.used) & ~own
    units = (own[:, None] & (jnp.cumsum(own)[:, None] == 1 + jnp.arange(spec.widest))) * 1.0
    real = units.any(0)

    # Along these directions the variable's coefficients change, and the others make up for it.
    gram = gram_matrix(Z * (data.present / sd)[:, None]) / 2 + jnp.diag(precision)
    root = cholesky(jnp.where(others[:, None] & others, gram, jnp.eye(len(beta))))
    shared = solve_lower(root, (gram @ units) * others[:, None])
    directions = units - solve_lower(root, shared, transpose=True)
    columns, present = Z @ directions, beta @ units
    without = beta - directions @ present, state.mean - columns @ present

    curvature = directions.T @ (precision[:, None] * directions) + jnp.diag(~real)

    def newton(carry: tuple) -> tuple:
        """The result depends on the state without j alone, and so is the same both ways."""
        count, at, *_ = carry
        below, middle, above = log_evidence(without[1] + columns @ at + _STEP * sd * _SIDES)
        weight = jnp.sqrt(jnp.maximum(2 * middle - above - below, 0)) / (_STEP * sd)
        root = cholesky(gram_matrix(columns * weight[:, None]) + curvature)
        slope = (above - below) / (2 * _STEP * sd) @ columns
        step = solve_lower(root, slope - (precision * (without[0] + directions @ at)) @ directions)
        return count + 1, at + solve_lower(root, step, transpose=True), root, step @ step

    def far(carry: tuple) -> Array:
        return (carry[0] < _MOST_NEWTON_STEPS) & (carry[3] > _NEAR)

    first = 0, jnp.zeros_like(present), curvature, jnp.array(jnp.inf, sd.dtype)
    _, center, root, _ = lax.while_loop(far, newton, first)
    white = jnp.where(born, normal * real, (present - center) @ root)
    coefficients = center + solve_lower(root, white, transpose=True)
    within = without[0] + directions @ coefficients, without[1] + columns @ coefficients

    log_odds = jnp.diff(log_evidence(jnp.stack([without[1], within[1]])), axis=0).sum()
    log_odds += white @ white / 2
    log_odds += precision @ (without[0] ** 2 - within[0] ** 2) / 2
    log_odds += jnp.log(jnp.where(own, precision, 1)).sum() / 2 - jnp.log(root.diagonal()).sum()
    beta, mean = select(born, within, without)
    members = Members(active.at[j].set(born), curved)
    moved = _State(members, state.beta.at[places].set(beta, mode="drop"), mean)
    return moved, jnp.where(born, log_odds, -log_odds)
