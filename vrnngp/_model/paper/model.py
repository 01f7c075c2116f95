"""The published model of Posch et al.

    y | beta, sigma2, rho, gamma, A  ~  N(X_A beta_A, sigma2 K~),  with A not empty
    K                                =  (1 - gamma) I + gamma Matern52(d_A / rho)
    p(beta_A | A)                    =  1
    p(sigma2, rho, gamma | A)        =  |I_R(rho, gamma; A)|^(1/2) / sigma2
    p(A)                             ~  mean(p_i for i in A) p~(|A|)

K~ is the NNGP form of K, with each row's neighbours the nearest earlier rows under d_A.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model import marginal, priors
from vrnngp._model.base import Model
from vrnngp._model.data import Block, Data
from vrnngp._model.marginal import Conjugate, TrendPrior
from vrnngp._model.paper import reference_prior
from vrnngp._model.parameters import Layout, Parameter, Values, share
from vrnngp._model.priors import SetPrior
from vrnngp._model.solvers.base import Points

# The normal priors are no part of the model. They steady the mass matrix.
_LAYOUT = Layout((Parameter("gamma", priors.LOGIT_GAMMA, share), Parameter("rho", priors.LOG_RHO)))


@dataclass(frozen=True)
class PaperModel(Model):
    """One range, a flat trend without intercept, and neighbours that follow A."""

    exact_prior: bool = True  # or the O(n m^3) form of I_R

    fewest_members = 1
    fixes_neighbors = False

    @property
    def layout(self) -> Layout:
        return _LAYOUT

    def ranges(self, block: Block, values: Values) -> Array:
        return values["rho"]

    def members(self, draw: dict) -> Any:
        return draw["active"] == 1

    def own_neighbors(self, data: Data, block: Block) -> Array:
        return self.solver.neighbors(block.X, block.used.sum(), data.present)

    def likelihood(
        self, data: Data, block: Block, points: Points, theta: Array
    ) -> tuple[Array, Conjugate]:
        """log p(y | A, theta), and the posterior of beta and sigma2."""
        covariance = self.covariance(block, self.values(theta))
        flat = TrendPrior(block.used, jnp.zeros(len(block.used), block.X.dtype), 0.0)
        return self.integrate(points, covariance, block.X, data.y, flat)

    def log_conditional(
        self, data: Data, members: Array, block: Block, neighbors: Array, theta: Array
    ) -> Array:
        """log p(y, theta | A), which is HMC's target."""
        points = self.points(data, block, neighbors)
        return self.likelihood(data, block, points, theta)[0] + self.log_prior(block, points, theta)

    def log_prior(self, block: Block, points: Points, theta: Array) -> Array:
        """The reference prior as a density on theta, so with the Jacobian of the transformation."""
        covariance = self.covariance(block, self.layout.values(theta))
        if self.exact_prior:
            information = reference_prior.exact_information(
                self.solver, points, covariance, block.used
            )
        else:
            information = reference_prior.approximate_information(points, covariance)
        free = self.layout.unflatten(theta)
        slope_of_gamma = jax.nn.log_sigmoid(free["gamma"]) + jax.nn.log_sigmoid(-free["gamma"])
        return reference_prior.half_log_det(information) + free["rho"] + slope_of_gamma

    def log_set_prior(self, data: Data, prior: SetPrior, members: Array) -> Array:
        """Sets that leave the flat trend undetermined, or I_R singular, have probability 0."""
        block, k = self.gather(data, members), members.sum()
        allowed = self.has_room(data, members) & (block.used.sum() <= data.num_rows - 3)
        allowed &= marginal.has_full_rank(block.X * data.present[:, None], block.used)
        mean_weight = jnp.where(members, prior.weights, 0).sum() / jnp.maximum(k, 1)
        return jnp.where(allowed, prior.of_size(members) + jnp.log(mean_weight), -jnp.inf)
