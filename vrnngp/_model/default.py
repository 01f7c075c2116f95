"""The default model: terms, and a Gaussian process for what they leave.

    z    ~  N(mu + fixed columns + sum_t B_t u_t, sigma2 K~)
    K    =  (1 - gamma) noise + gamma correlation(|(x - x')_C / rho_C|)
    u_t  ~  N(0, sigma2 s D_t)

Without that remainder, gamma is 0. `terms` has the B_t and the prior on the D_t and on C. The
neighbours behind K~ are the same for every C.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from vrnngp._model import priors
from vrnngp._model.base import Model
from vrnngp._model.data import Block, Data
from vrnngp._model.marginal import Conjugate, TrendPrior
from vrnngp._model.parameters import Layout, Parameter, Values, share
from vrnngp._model.priors import Normal

RHO = Parameter("rho", priors.LOG_RHO)
ENDLESS_RANGE = 1e8  # of an active variable that is not in C
# The prior on sigma2 fades below this noise variance, as a share of the target's variance.
# Without it the posterior of a target that is exactly linear would be improper.
NOISE_FLOOR = 1e-8
_VAGUE = 1e-6  # the precision of an adjuster's coefficient; collinear ones need some


def in_remainder(rho: Any) -> Any:
    """Which variables are in C, by their ranges in a draw."""
    return (rho > 0) & (rho < ENDLESS_RANGE)


class Left(NamedTuple):
    """The terms, as the steps on K see them. Some columns are loose, and the others held."""

    residual: Array  # what the held columns leave of z
    squares: Array  # the sum of their u' D^-1 u
    number: Array  # of their coefficients
    loose: Array  # (rows, count): B D^1/2, whose coefficients are integrated out


@dataclass(frozen=True)
class DefaultModel(Model):
    num_adjusters: int = 0
    gamma_prior: Normal = priors.LOGIT_GAMMA
    intercept_precision: float = 0.0
    has_scale: bool = True  # or else sigma2 is 1
    fewest_members = 0
    fixes_neighbors = True

    @property
    def layout(self) -> Layout:
        of_noise = [parameter for term in self.noise_terms for parameter in term.parameters]
        if not self.width:
            return Layout(tuple(of_noise))
        gamma = Parameter("gamma", self.gamma_prior, share)
        return Layout((gamma, *self.family.parameters, *of_noise), RHO)

    def ranges(self, block: Block, values: Values) -> Array:
        rho = values["rho"][block.variable] if self.width else 1.0
        return jnp.where(block.used, rho, jnp.asarray(ENDLESS_RANGE, block.X.dtype))

    def members(self, draw: dict) -> Any:
        return in_remainder(draw["rho"])

    def own_neighbors(self, data: Data, block: Block) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def fixed_precision(self, count: int, values: Values, xp: Any = jnp) -> Any:
        """Of the coefficients of the intercept and of so many fixed columns, times sigma2."""
        adjusters = [max(self.intercept_precision, _VAGUE)] * self.num_adjusters
        precisions = [xp.asarray([self.intercept_precision, *adjusters])]
        if num_groups := count - self.num_adjusters:
            precisions.append(1 / self.noise(values).of_effects(num_groups, xp))
        return xp.concatenate(precisions)

    def term_scale(self, values: Values) -> Any:
        """s: the noise's share, times up to 4 beside a process.

        A process blurs a term as noise does, so sizes that are small beside it would let inert
        columns in for little. But sizes that followed a large process would be tied to it.
        """
        return 4 * (1 - values["gamma"]) / (4 - 3 * values["gamma"])

    def trend_prior(self, data: Data, values: Values) -> TrendPrior:
        """Of sigma2, the intercept and the fixed columns."""
        precision = self.fixed_precision(len(data.fixed), values)
        floor = NOISE_FLOOR * data.num_rows / (1 - values["gamma"])
        return TrendPrior(jnp.ones(len(precision), bool), precision, floor)

    def likelihood(
        self, data: Data, left: Left, block: Block, theta: Array
    ) -> tuple[Array, Conjugate]:
        """log p(z, the held u | C, theta, the terms' sizes), and the posterior of the rest."""
        values = self.values(theta)
        scale, prior = self.term_scale(values), self.trend_prior(data, values)
        precision = jnp.append(prior.precision, jnp.full(left.loose.shape[1], 1 / scale))
        scatter, dof = prior.scatter + left.squares / scale, prior.dof + left.number
        prior = TrendPrior(jnp.ones(len(precision), bool), precision, scatter, dof)
        trend = jnp.column_stack([jnp.ones_like(data.y), data.fixed.T, left.loose])
        given = self.points(data, block, data.neighbors), self.covariance(block, values)
        total, conjugate = self.integrate(*given, trend, left.residual, prior)
        if not self.has_scale:
            total += (conjugate.dof * jnp.log(conjugate.scatter) - conjugate.scatter) / 2
        return total - left.number / 2 * jnp.log(scale), conjugate

    def log_conditional(
        self, data: Data, left: Left, members: Array, block: Block, neighbors: Array, theta: Array
    ) -> Array:
        """HMC's target."""
        return self.likelihood(data, left, block, theta)[0] + self.layout.log_prior(members, theta)
