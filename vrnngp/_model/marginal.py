"""The likelihood with beta and sigma2 integrated out, and their conditional posterior."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from vrnngp._model.linalg import cholesky, solve_lower


class Conjugate(NamedTuple):
    """sigma2 ~ InverseGamma(dof / 2, scatter / 2), and beta ~ N(R'^-1 shift, sigma2 (R R')^-1)."""

    dof: Array
    scatter: Array
    shift: Array
    factor: Array  # R, lower triangular


class TrendPrior(NamedTuple):
    """The last arguments of `integrate`."""

    used: Array
    precision: Array
    scatter: Array | float
    dof: Array | float = 0.0


def integrate(
    log_det: Array,
    gram: Array,
    num_rows: Array | int,
    used: Array,
    precision: Array,
    prior_scatter: Array | float,
    prior_dof: Array | float = 0.0,
) -> tuple[Array, Conjugate]:
    """log of the integral of N(y | Z beta, sigma2 K) over the priors of beta and sigma2.

    p(beta_j) is N(0, sigma2 / precision_j), or the constant 1 where precision_j is 0.
    p(sigma2) is exp(-prior_scatter / (2 sigma2)) / sigma2^(1 + prior_dof / 2).

    Args:
        log_det: log |K|.
        gram: [Z y]' K^-1 [Z y].
        num_rows: n.
        used: Which columns of Z are in the model.
        precision: One value for each column of Z.
        prior_scatter, prior_dof: See above.
    """
    flat = used & (precision == 0)
    inside = gram[:-1, :-1] * used[:, None] * used
    factor = cholesky(inside + jnp.diag(jnp.where(used, precision, 1)))
    shift = solve_lower(factor, gram[:-1, -1] * used)
    scatter = gram[-1, -1] - shift @ shift + prior_scatter
    dof = (num_rows - flat.sum()).astype(gram.dtype) + prior_dof
    log_likelihood = (
        0.5 * jnp.log(jnp.where(used & ~flat, precision, 1)).sum()
        - 0.5 * log_det
        - jnp.log(jnp.diagonal(factor)).sum()
        + gammaln(dof / 2)
        - dof / 2 * jnp.log(jnp.pi * scatter)
    )
    return log_likelihood, Conjugate(dof, scatter, shift, factor)


def has_full_rank(X: Array, used: Array) -> Array:
    """Whether the used columns of X are linearly independent. The others must be zero."""
    gram = X.T @ X + jnp.diag(~used)
    unexplained = jnp.diagonal(cholesky(gram)) ** 2 / jnp.diagonal(gram)
    return (unexplained > jnp.finfo(X.dtype).eps ** 0.6).all()
