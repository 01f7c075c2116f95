"""The default model: a range for each variable, an intercept, and proper priors.

    z       ~  N(mu + X_A beta_A + fixed columns, sigma2 K~)
    K       =  (1 - gamma) noise + gamma correlation(|(x - x')_C / rho_C|) + B B'
    beta_A  ~  N(0, sigma2 (tau^2 + s^2 (1 - gamma)) I)

C holds the curved variables of A, and B any bends in them. The neighbours behind K~
are the same for every A.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from vrnngp._model import priors
from vrnngp._model.base import Model
from vrnngp._model.data import Block, Data, Members
from vrnngp._model.marginal import TrendPrior
from vrnngp._model.parameters import Layout, Parameter, Values, share
from vrnngp._model.priors import Normal, SetPrior
from vrnngp._model.solvers.base import Points

TAU = Parameter("tau", Normal(-1.5, 1.0))
RHO = Parameter("rho", priors.LOG_RHO)
BEND = Parameter("bend", Normal(-0.7, 1.25))  # in noise standard deviations
# Beside bends, a very long range stands for a curve that only adds to the others.
BENT_RHO = Parameter("rho", Normal(math.log(7), 1.75))
_ENDLESS_RANGE = 1e8  # of a variable that is in the trend only

# The prior on sigma2 fades below this noise variance, as a share of the target's variance.
# Without it the posterior of a target that is exactly linear would be improper.
NOISE_FLOOR = 1e-8
_VAGUE = 1e-6  # the precision of an adjuster's coefficient; collinear ones need some


@dataclass(frozen=True)
class DefaultModel(Model):
    num_adjusters: int = 0
    gamma_prior: Normal = priors.LOGIT_GAMMA
    intercept_precision: float = 0.0
    least_slope: float = 0.0  # s

    smallest_set = 0
    fixes_neighbors = True

    @property
    def layout(self) -> Layout:
        gamma = Parameter("gamma", self.gamma_prior, share)
        of_noise = (parameter for term in self.noise_terms for parameter in term.parameters)
        shared = gamma, TAU, *self.family.parameters, *of_noise
        return Layout((*shared, BEND), BENT_RHO) if self.bend_places else Layout(shared, RHO)

    def ranges(self, block: Block, values: Values) -> Array:
        rho = jnp.where(block.curved, values["rho"][block.variable], _ENDLESS_RANGE)
        return rho[: self.kernel_width]

    def members(self, draw: dict) -> Members:
        return Members(draw["active"] == 1, draw["curved"] == 1)

    def own_neighbors(self, data: Data, block: Block) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def trend_prior(self, data: Data, block: Block, values: Values) -> TrendPrior:
        slopes = values["tau"] ** 2 + self.least_slope**2 * (1 - values["gamma"])
        precisions = [
            jnp.array([self.intercept_precision]),
            jnp.full(len(block.used), 1 / slopes),
            jnp.full(self.num_adjusters, max(self.intercept_precision, _VAGUE)),
        ]
        if self.noise_terms and (num_groups := len(data.fixed) - self.num_adjusters):
            precisions.append(1 / self.noise(values).of_effects(num_groups))
        used = jnp.pad(block.used, (1, len(data.fixed)), constant_values=True)
        floor = NOISE_FLOOR * data.num_rows / (1 - values["gamma"])
        return TrendPrior(used, jnp.concatenate(precisions), floor)

    def log_prior(self, block: Block, points: Points, members: Members, theta: Array) -> Array:
        return self.layout.log_prior(members.curved, theta)

    def log_set_prior(self, data: Data, prior: SetPrior, members: Members) -> Array:
        """Forced variables are curved."""
        free, p = members.active & ~prior.forced, prior.linear_probability
        each = jnp.log(jnp.where(free, prior.weights, 1)).sum()
        each += xlogy((free & members.curved).sum(), 1 - p) + xlogy(
            (free & ~members.curved).sum(), p
        )
        allowed = self.has_room(data, members) & ~(prior.forced & ~members.curved).any()
        return jnp.where(allowed, prior.of_size(members.active) + each, -jnp.inf)

    def reported(self, values: Values, members: Members, fixed: Array) -> Values:
        return (values | self.noise(values).shares) | {
            "rho": jnp.where(members.curved, values["rho"], _ENDLESS_RANGE * members.active),
            "curved": members.curved.astype(jnp.int8),
            "adjust_beta": fixed[: self.num_adjusters],
            "group_effects": fixed[self.num_adjusters :],
        }
