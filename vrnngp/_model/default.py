"""The default model: terms, and a Gaussian process for what they leave.

    z    ~  N(mu + fixed columns + sum_t B_t u_t, sigma2 K~)
    K    =  (1 - gamma) noise + gamma correlation(|(x - x')_C / rho_C|)
    u_t  ~  N(0, sigma2 (1 - gamma) D_t)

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
from vrnngp._model.marginal import TrendPrior
from vrnngp._model.parameters import Layout, Parameter, Values, share
from vrnngp._model.priors import Normal

RHO = Parameter("rho", priors.LOG_RHO)
ENDLESS_RANGE = 1e8  # of an active variable that is not in C
# The prior on sigma2 fades below this noise variance, as a share of the target's variance.
# Without it the posterior of a target that is exactly linear would be improper.
NOISE_FLOOR = 1e-8
_VAGUE = 1e-6  # the precision of an adjuster's coefficient; collinear ones need some


class Left(NamedTuple):
    """What the terms leave of z, and what their coefficients tell of the noise's size."""

    residual: Array
    squares: Array  # the sum of u' D^-1 u
    count: Array  # of the coefficients


@dataclass(frozen=True)
class DefaultModel(Model):
    num_adjusters: int = 0
    gamma_prior: Normal = priors.LOGIT_GAMMA
    intercept_precision: float = 0.0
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
        return (draw["rho"] > 0) & (draw["rho"] < ENDLESS_RANGE)

    def own_neighbors(self, data: Data, block: Block) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def fixed_precision(self, count: int, values: Values, xp: Any = jnp) -> Any:
        """Of the coefficients of the intercept and of so many fixed columns, times sigma2."""
        adjusters = [max(self.intercept_precision, _VAGUE)] * self.num_adjusters
        precisions = [xp.asarray([self.intercept_precision, *adjusters])]
        if num_groups := count - self.num_adjusters:
            precisions.append(1 / self.noise(values).of_effects(num_groups, xp))
        return xp.concatenate(precisions)

    def trend_prior(self, data: Data, values: Values) -> TrendPrior:
        """Of sigma2, the intercept and the fixed columns."""
        precision = self.fixed_precision(len(data.fixed), values)
        floor = NOISE_FLOOR * data.num_rows / (1 - values["gamma"])
        return TrendPrior(jnp.ones(len(precision), bool), precision, floor)

    def log_conditional(
        self, data: Data, left: Left, members: Array, block: Block, neighbors: Array, theta: Array
    ) -> Array:
        """log p(z, u, theta | C, the terms' sizes), with the rest of the trend integrated out."""
        values = self.values(theta)
        noise, prior = 1 - values["gamma"], self.trend_prior(data, values)
        prior = prior._replace(
            scatter=prior.scatter + left.squares / noise, dof=prior.dof + left.count
        )
        trend = jnp.column_stack([jnp.ones_like(data.y), data.fixed.T])
        given = self.points(data, block, neighbors), self.covariance(block, values)
        likelihood = self.integrate(*given, trend, left.residual, prior)[0]
        return likelihood - left.count / 2 * jnp.log(noise) + self.layout.log_prior(members, theta)
