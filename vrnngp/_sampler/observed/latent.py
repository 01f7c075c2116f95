"""Metropolis steps on the scale between y and z: the warp, and the outcome's own parameters."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Data
from vrnngp._model.observation import outliers
from vrnngp._model.observation.base import Gauge, Latent, Observation
from vrnngp._model.observation.warp import IDENTITY_PROBABILITY, STRENGTH, Warp
from vrnngp._model.priors import Normal
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Problem
from vrnngp._sampler.pytrees import in_any_chain, select

_WARP_STEPS = 4  # by turns a switch to or from the identity, and a step
_WARP_ACCEPT = 0.44
_STRONGEST = 25.0  # beyond six prior standard deviations, where e^w loses its digits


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


def update_scale(
    key: Array,
    observation: Observation,
    problem: Problem,
    log_likelihood: Callable[[Array], Array],
    latent: Latent,
    likelihood: Array,
    first_round: Array,
) -> tuple[Latent, Array, Array]:
    """The coefficients, sigma2 and the outliers' classes are integrated out of these steps.

    ``likelihood`` is the `log_likelihood` of the present z. Returns the new state, its likelihood,
    and the surplus of the warp steps' acceptance, by which their size is tuned.
    """
    data, step, own = problem.data, problem.tuning.warp_step, observation.num_steps
    count = own + _WARP_STEPS * observation.warped
    if not count:
        return latent, likelihood, jnp.zeros_like(step)
    (numbers,) = chance.uniforms(key, step.dtype, (count + 1, 4))
    entry = Normal(0.0, 1.5 * step)  # proposes the first warp after the identity

    def one_step(i: Array, carry: tuple) -> tuple:
        """Step 0 only evaluates the origin."""
        (old, likelihood, rest), surplus = carry
        u, warps, switches = numbers[i], i > own, (i - own) % 2 == 1
        normal, flat = chance.normal(u[:2]), old.warp == 0
        moved = jnp.where(switches, flat * entry.sd * normal, ~flat * (old.warp + step * normal))
        strength = jnp.where(warps, moved, old.warp)
        ratio = jnp.where(flat, -entry.log_density(strength), entry.log_density(old.warp))
        proposed, own_ratio = observation.propose(u[2], normal, data.recorded, data.present, old)
        proposed = select(warps | (i == 0), old, proposed)
        tried = ~warps | ((strength != old.warp) & (jnp.abs(strength) < _STRONGEST))

        def evaluate() -> tuple[Latent, Array, Array]:
            new, rest = rewarped(observation, data, problem.gauge, proposed, strength)
            return new, log_likelihood(new.z), rest

        new = lax.cond(in_any_chain(tried), evaluate, lambda: carry[0])
        log_odds = (
            new[1] + new[2] - likelihood - rest + jnp.where(warps, switches * ratio, own_ratio)
        )
        odds = jnp.where(tried & (log_odds > -jnp.inf), jnp.exp(jnp.minimum(log_odds, 0)), 0)
        surplus += jnp.where(tried & warps & ~switches, odds - _WARP_ACCEPT, 0)
        return select((i == 0) | (u[3] < odds), new, carry[0]), surplus

    # Exact values stay as they are from round to round, so more steps would gain little.
    wanted, zero = first_round | (not observation.exact), jnp.zeros_like(step)
    first = (latent, likelihood, zero), zero
    (latent, likelihood, _), surplus = lax.fori_loop(0, wanted * (count + 1), one_step, first)
    return latent, likelihood, surplus / (_WARP_STEPS // 2)
