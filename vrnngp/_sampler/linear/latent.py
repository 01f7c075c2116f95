"""The steps of the observation layer, which leave K and the active set as they are."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Data
from vrnngp._model.linalg import gram_matrix, solve_lower
from vrnngp._model.marginal import Conjugate, TrendPrior, integrate
from vrnngp._model.observation import outliers
from vrnngp._model.observation.base import Gauge, Latent, Observation
from vrnngp._model.observation.warp import IDENTITY_PROBABILITY, STRENGTH, Warp
from vrnngp._model.priors import Normal
from vrnngp._model.row_blocks import sum_over_rows
from vrnngp._model.solvers.base import Factor
from vrnngp._sampler import chance
from vrnngp._sampler.pytrees import in_any_chain, select, take

_WARP_STEPS = 4  # by turns a step and a switch to or from the identity
WARP_UNIFORMS = (_WARP_STEPS + 1, 3)
_WARP_ACCEPT = 0.44
_WARP_SPREAD = 3.0  # about its posterior's standard deviation, times the root of the rows
_STRONGEST = 25.0  # beyond six prior standard deviations, where e^w loses its digits


class Regression(NamedTuple):
    """The linear model of z under a fixed K."""

    factor: Factor
    trend: Array  # (rows, columns), 0 in the padding
    white: Array  # the same, whitened
    prior: TrendPrior
    conjugate: Conjugate

    @classmethod
    def of(cls, data: Data, factor: Factor, X: Array, prior: TrendPrior) -> "Regression":
        Z = jnp.column_stack([jnp.ones_like(data.y), X, data.y]) * data.present[:, None]
        white = factor.whiten(Z)
        gram = sum_over_rows(gram_matrix, white[: len(Z)]) + gram_matrix(white[len(Z) :])
        conjugate = integrate(jnp.zeros(()), gram, data.num_rows, *prior)[1]
        return cls(factor, Z[:, :-1], white[:, :-1], prior, conjugate)

    def given(self, z: Array) -> Conjugate:
        white = self.factor.whiten(z[:, None])[:, 0]
        shift = solve_lower(self.conjugate.factor, white @ self.white * self.prior.used)
        scatter = white @ white - shift @ shift + self.prior.scatter
        return self.conjugate._replace(shift=shift, scatter=scatter)


def rewarped(
    observation: Observation, data: Data, gauge: Gauge, latent: Latent, strength: Array
) -> tuple[Latent, Array]:
    """The state under another warp, and the terms of its log density that z's own leaves out.

    An outlier's class is summed out. Its z keeps its place on the target's own scale, or a close
    row would hold the warp still.
    """
    warp = Warp(strength, gauge.knots, jnp)
    seen, log_slopes = observation.seen(data.recorded, latent.value, warp)
    z, total = seen * data.present, (log_slopes * data.present).sum()
    if len(gauge.ladder) > 1:
        old = warp._replace(strength=latent.warp)
        place = old.inverse(latent.z)
        z = jnp.where(latent.outlying, warp.forward(place), z)
        errors = outliers.log_error_density(seen - z, gauge.ladder, latent.weights)
        errors += warp.log_slope(place) - old.log_slope(place)
        total += jnp.where(latent.outlying, errors, 0).sum()
    odds = (1 - IDENTITY_PROBABILITY) / IDENTITY_PROBABILITY
    total += jnp.where(strength == 0, 0, jnp.log(odds) + STRENGTH.log_density(strength))
    return latent._replace(z=z, warp=strength), total


def jump_warp(
    observation: Observation,
    normal: Array,
    data: Data,
    gauge: Gauge,
    latent: Latent,
    here: Array,
    there: Array,
) -> tuple[Latent, Array]:
    """Take the warp along on a jump between modes, of which one has the identity and one has not.

    Returns the proposed state, and what it adds to the jump's log ratio.
    """
    near = Normal(here + there, _WARP_SPREAD / jnp.sqrt(data.num_rows.astype(here.dtype)))
    strength = jnp.where(there == 0, 0, near.mean + near.sd * normal)
    both = jnp.stack([latent.warp, strength])
    states, terms = lax.map(partial(rewarped, observation, data, gauge, latent), both)
    log_ratio = terms[1] - terms[0] + jnp.where(there == 0, 1, -1) * near.log_density(both.sum())
    possible = ((here == 0) == (latent.warp == 0)) & (here * there == 0)
    return take(states, 1), jnp.where(possible, log_ratio, -jnp.inf)


def update_warp(
    u: Array,
    observation: Observation,
    data: Data,
    gauge: Gauge,
    regression: Regression,
    latent: Latent,
    step: Array,
    wanted: Array,
) -> tuple[Latent, Conjugate, Array]:
    """Metropolis steps on the warp, with beta, sigma2 and the outliers' classes integrated out.

    Also returns the surplus of the steps' acceptance, to adapt their size.
    """
    entry = Normal(0.0, 1.5 * step)  # proposes the first warp after the identity

    def evaluate(strength: Array) -> tuple[Array, Latent, Conjugate]:
        moved, total = rewarped(observation, data, gauge, latent, strength)
        conjugate = regression.given(moved.z)
        return total - conjugate.dof / 2 * jnp.log(conjugate.scatter), moved, conjugate

    def one_step(carry: tuple, inputs: tuple) -> tuple[tuple, Array]:
        """Step 0 only evaluates the origin."""
        (i, u), old = inputs, carry[1].warp
        switches, normal = i % 2 == 1, chance.normal(u[:2])
        moved = jnp.where(old == 0, 0, old + step * normal)
        switched = jnp.where(old == 0, entry.sd * normal, 0)
        strength = jnp.where(i == 0, old, jnp.where(switches, switched, moved))
        log_ratio = jnp.where(old == 0, -entry.log_density(strength), entry.log_density(old))
        tried = wanted & (strength != old)
        new = lax.cond(in_any_chain(tried | (i == 0)), lambda: evaluate(strength), lambda: carry)
        odds = jnp.exp(jnp.minimum(new[0] - carry[0] + switches * log_ratio, 0))
        odds = jnp.where(tried & (jnp.abs(strength) < _STRONGEST) & (odds >= 0), odds, 0)
        surplus = jnp.where(tried & ~switches, odds - _WARP_ACCEPT, 0)
        return select((i == 0) | (u[2] < odds), new, carry), surplus

    first = jnp.zeros_like(step), latent, regression.conjugate
    (_, latent, conjugate), surplus = lax.scan(one_step, first, (jnp.arange(len(u)), u))
    return latent, conjugate, surplus.sum() / (_WARP_STEPS // 2)


def own_uniforms(observation: Observation) -> tuple[int, int]:
    """The shape of the numbers that `update_own` takes."""
    return observation.num_steps + bool(observation.num_steps), 4


def update_own(
    u: Array,
    observation: Observation,
    data: Data,
    gauge: Gauge,
    regression: Regression,
    latent: Latent,
) -> Latent:
    """Metropolis steps that the observation proposes, with beta and sigma2 integrated out."""
    if not observation.num_steps:
        return latent

    def one_step(carry: tuple[Array, Latent], inputs: tuple) -> tuple[tuple, None]:
        """Step 0 only evaluates the origin."""
        (i, u), (density, old) = inputs, carry
        normal = jnp.where(i == 0, 0, chance.normal(u[:2]))
        new, log_ratio = observation.propose(u[2], normal, data.recorded, data.present, old)
        new, total = rewarped(observation, data, gauge, select(i == 0, old, new), old.warp)
        conjugate = regression.given(new.z)
        total -= conjugate.dof / 2 * jnp.log(conjugate.scatter)
        accept = (i == 0) | (jnp.log(u[3]) < total - density + log_ratio)
        return select(accept, (total, new), carry), None

    return lax.scan(one_step, (jnp.zeros((), u.dtype), latent), (jnp.arange(len(u)), u))[0][1]
