"""The default model: a range for each variable, an intercept, and proper priors.

    y       ~  N(mu + X_A beta_A, sigma2 K~)
    K       =  (1 - gamma) I + gamma correlation(|(x - x')_A / rho_A|)
    beta_A  ~  N(0, sigma2 tau^2 I)

The neighbours behind K~ are the same for every A.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model import priors
from vrnngp._model.base import Model
from vrnngp._model.covariance import CORRELATIONS, Covariance, blend
from vrnngp._model.data import Block, Data
from vrnngp._model.marginal import TrendPrior
from vrnngp._model.parameters import Layout, Parameter, Values, share
from vrnngp._model.priors import Normal, SetPrior
from vrnngp._model.solvers.base import Points

GAMMA = Parameter("gamma", priors.LOGIT_GAMMA, share)
TAU = Parameter("tau", Normal(-1.5, 1.0))
ROUGHNESS = Parameter("roughness", Normal(0.0, 3.0), jax.nn.sigmoid)
RHO = Parameter("rho", priors.LOG_RHO)

# The prior on sigma2 fades below this noise variance, as a share of the target's variance.
# Without it the posterior of a target that is exactly linear would be improper.
NOISE_FLOOR = 1e-8


@dataclass(frozen=True)
class DefaultModel(Model):
    smallest_set = 0
    fixes_neighbors = True

    @property
    def layout(self) -> Layout:
        return Layout((GAMMA, TAU, *[ROUGHNESS] * (self.correlation == "blend")), RHO)

    def covariance(self, block: Block, values: Values) -> Covariance:
        correlation = CORRELATIONS.get(self.correlation) or partial(
            blend, roughness=values["roughness"]
        )
        rho = jnp.where(block.used, values["rho"][block.variable], 1)
        return Covariance(rho, values["gamma"], correlation)

    def own_neighbors(self, data: Data, block: Block) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def trend_prior(self, data: Data, block: Block, values: Values) -> TrendPrior:
        used = jnp.append(jnp.array(True), block.used)
        precision = jnp.full(len(used), values["tau"] ** -2).at[0].set(0)
        return TrendPrior(used, precision, NOISE_FLOOR * data.num_rows / (1 - values["gamma"]))

    def log_prior(
        self, data: Data, block: Block, points: Points, active: Array, theta: Array
    ) -> Array:
        return self.layout.log_prior(active, theta)

    def log_set_prior(self, data: Data, prior: SetPrior, active: Array) -> Array:
        members = jnp.log(jnp.where(active & ~prior.forced, prior.weights, 1)).sum()
        return jnp.where(self.has_room(data, active), prior.of_size(active) + members, -jnp.inf)

    def reported(self, values: Values, active: Array) -> Values:
        return values | {"rho": jnp.where(active, values["rho"], 0)}
