"""The posterior of (A, theta), with beta and sigma2 integrated out.

theta is unconstrained: (logit gamma, log rho) in the published model, and
(logit gamma, log tau, logit roughness, log rho_1, ..., log rho_d) otherwise. The entries of
inactive variables mean nothing, nor does the roughness of a covariance that has none.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model import dense, marginal, nngp, priors, reference_prior
from vrnngp._model.marginal import Conjugate
from vrnngp._model.neighbors import search
from vrnngp._model.priors import SetPrior
from vrnngp._sampler.problem import Data, Spec

FIRST_RANGE = 3  # where the ranges of single variables begin in theta
_NARROW = 8
_LONG_ROWS = 30_000


class Point(NamedTuple):
    """A position with the values that depend on it."""

    active: Array
    theta: Array
    neighbors: Array  # empty unless they follow A
    log_density: Array
    conjugate: Conjugate


class Block(NamedTuple):
    """The active columns, gathered into a fixed width."""

    X: Array  # (rows, width), 0 in unused columns
    used: Array  # (width,)
    column: Array  # (width,): positions in Data.columns, out of range where unused
    variable: Array  # (width,)


def gather(spec: Spec, data: Data, active: Array) -> Block:
    """Collect the columns of the active variables."""
    count = len(data.variable)
    (column,) = jnp.nonzero(active[data.variable], size=spec.width, fill_value=count)
    X = data.columns.at[column].get(mode="fill", fill_value=0).T
    return Block(X, column < count, column, data.variable.at[column].get(mode="clip"))


def signal_share(theta: Array) -> Array:
    """gamma. It stays a little below 1, where no factorisation would succeed."""
    return jax.nn.sigmoid(theta[0]) * (1 - jnp.finfo(theta.dtype).eps ** 0.65)


def roughness(spec: Spec, theta: Array) -> Array | None:
    """The Matern's share in a blended covariance."""
    return jax.nn.sigmoid(theta[2]) if spec.blended else None


def ranges(spec: Spec, theta: Array) -> Array:
    """rho: one value in the published model, else one for each variable."""
    return jnp.exp(theta[1] if spec.published else theta[FIRST_RANGE:])


def block_ranges(spec: Spec, block: Block, rho: Array) -> Array:
    """rho for the columns of a block."""
    return rho if spec.published else jnp.where(block.used, rho[block.variable], 1)


def free_coordinates(spec: Spec, active: Array) -> Array:
    """Which entries of theta are parameters of the model with this active set."""
    if spec.published:
        return jnp.ones(2, bool)
    return jnp.concatenate([jnp.array([True, True, spec.blended]), active])


def max_free(spec: Spec, size: int) -> int:
    """The most free entries that a theta of this size can have."""
    return min(size, FIRST_RANGE + spec.width)


def free_index(spec: Spec, active: Array) -> Array:
    """Their positions, filled up to `max_free` with one that is out of range."""
    free = free_coordinates(spec, active)
    return jnp.nonzero(free, size=max_free(spec, len(free)), fill_value=len(free))[0]


def block_neighbors(spec: Spec, data: Data, block: Block) -> Array:
    """Neighbours by Euclidean distance in the block, with none for the padding."""
    assert spec.num_neighbors is not None
    found = search(block.X.T, block.used.sum(), spec.num_neighbors, spec.exact_search)
    return jnp.where(data.present[:, None], found, -1)


def own_neighbors(spec: Spec, data: Data, block: Block) -> Array:
    """The neighbours that belong to this active set alone: those under d_A, or none."""
    if spec.published and spec.num_neighbors is not None:
        return block_neighbors(spec, data, block)
    return jnp.zeros((0, 0), jnp.int32)


def neighbors_in_use(spec: Spec, data: Data, own: Array) -> Array:
    return own if spec.published else data.neighbors


def log_likelihood(
    spec: Spec, data: Data, block: Block, neighbors: Array, theta: Array
) -> tuple[Array, Conjugate]:
    """log p(y | A, theta). The trend's first column is the intercept."""
    rho, gamma = block_ranges(spec, block, ranges(spec, theta)), signal_share(theta)
    correlation = spec.correlation(roughness(spec, theta))
    used = jnp.append(jnp.array(not spec.published), block.used)
    if spec.num_neighbors is None:
        K = dense.correlation_matrix(block.X, data.present, rho, gamma, correlation)
        values = jnp.column_stack([jnp.ones_like(data.y), block.X, data.y])
        log_det, gram = dense.log_det_and_gram(K, values * data.present[:, None])
    else:
        neighbors = neighbors_in_use(spec, data, neighbors)
        log_det, gram = nngp.log_det_and_gram(
            block.X, data.y, neighbors, rho, gamma, correlation, data.num_rows, with_trend=True
        )
    precision = jnp.zeros(len(used), gram.dtype)
    if spec.published:
        return marginal.integrate(log_det, gram, data.num_rows, used, precision, 0.0)
    precision = precision.at[1:].set(jnp.exp(-2 * theta[1]))
    floor = priors.NOISE_FLOOR * data.num_rows / (1 - gamma)
    return marginal.integrate(log_det, gram, data.num_rows, used, precision, floor)


def log_proper_prior(spec: Spec, active: Array, theta: Array) -> Array:
    """The normal priors on theta. In the published model they serve the warm start only."""
    total = priors.LOGIT_GAMMA.log_density(theta[0])
    if spec.published:
        return total + priors.LOG_RHO.log_density(theta[1])
    if spec.blended:
        total += priors.LOGIT_ROUGHNESS.log_density(theta[2])
    each_range = jnp.where(active, priors.LOG_RHO.log_density(theta[FIRST_RANGE:]), 0)
    return total + priors.LOG_TAU.log_density(theta[1]) + each_range.sum()


def log_reference_prior(
    spec: Spec, data: Data, block: Block, neighbors: Array, theta: Array
) -> Array:
    """The reference prior as a density on theta, so with the Jacobian of the transformation."""
    rho, gamma, correlation = ranges(spec, theta), signal_share(theta), spec.correlation(None)

    def whitening(rho: Array, gamma: Array) -> Array:
        if spec.num_neighbors is None:
            K = dense.correlation_matrix(block.X, data.present, rho, gamma, correlation)
            return dense.whitening_matrix(K)
        parts = nngp.factors(block.X, neighbors, rho, gamma, correlation)
        return nngp.whitening_matrix(parts, neighbors)

    if spec.reference_prior == "exact":
        trend = block.X * data.present[:, None]
        information = reference_prior.exact_information(
            whitening, rho, gamma, trend, block.used, data.num_rows
        )
    else:
        information = reference_prior.approximate_information(
            block.X, neighbors, rho, gamma, correlation, data.num_rows
        )
    log_jacobian = theta[1] + jax.nn.log_sigmoid(theta[0]) + jax.nn.log_sigmoid(-theta[0])
    return reference_prior.half_log_det(information) + log_jacobian


def log_set_prior(spec: Spec, data: Data, prior: SetPrior, active: Array) -> Array:
    """log p(A), and -inf for sets that overflow the block or leave a flat trend undetermined."""
    allowed = active[data.variable].sum() <= spec.width
    if spec.published:
        block = gather(spec, data, active)
        allowed &= marginal.has_full_rank(block.X * data.present[:, None], block.used)
        allowed &= block.used.sum() <= data.num_rows - 3  # or I_R is singular
    log_prior = priors.log_set_prior(prior, active, averaged=spec.published)
    return jnp.where(allowed, log_prior, -jnp.inf)


def log_conditional(
    spec: Spec, data: Data, active: Array, block: Block, neighbors: Array, theta: Array
) -> tuple[Array, Conjugate]:
    """log p(y, theta | A), which is HMC's target."""
    log_density, conjugate = log_likelihood(spec, data, block, neighbors, theta)
    if spec.published:
        return log_density + log_reference_prior(spec, data, block, neighbors, theta), conjugate
    return log_density + log_proper_prior(spec, active, theta), conjugate


def in_block(spec: Spec, data: Data, active: Array, function: Callable[[Block], Any]) -> Any:
    """function(block of active columns), which returns (result, conjugate).

    A second, narrow block serves the usual small sets where it repays its compilation: in the
    exact GP, and on long tables unless an accelerator's vmap would compute both blocks.
    """
    block = gather(spec, data, active)
    spare = spec.width - _NARROW
    long_on_cpu = len(data.y) > _LONG_ROWS and jax.default_backend() == "cpu"
    repays = spec.num_neighbors is None or long_on_cpu
    if not repays or spec.published or spare <= _NARROW // 2:
        return function(block)

    def narrow() -> Any:
        result, conjugate = function(Block(*(part[..., :_NARROW] for part in block)))
        size = len(conjugate.shift)
        factor = jnp.eye(size + spare).at[:size, :size].set(conjugate.factor)
        return result, conjugate._replace(shift=jnp.pad(conjugate.shift, (0, spare)), factor=factor)

    return lax.cond(block.used[_NARROW], lambda: function(block), narrow)


def evaluate(spec: Spec, data: Data, active: Array, theta: Array) -> Point:
    """The point at (A, theta). Its log density leaves out p(A), and is NaN on failure."""
    neighbors = own_neighbors(spec, data, gather(spec, data, active))
    density = partial(log_conditional, spec, data, active, neighbors=neighbors, theta=theta)
    return Point(active, theta, neighbors, *in_block(spec, data, active, density))
