import jax
import numpy as np
from scipy.stats import multivariate_normal

from tests import samples
from tests.sampler.problems import blank_problem
from vrnngp._model.data import Members, gather
from vrnngp._model.marginal import TrendPrior
from vrnngp._sampler.linear.trend import log_gains


def test_the_gains_are_differences_of_marginal_likelihoods(x64):
    """With unbalanced categories, whose columns are far from orthogonal."""
    X, y = samples.mixed()
    X["tool"] = np.random.default_rng(0).choice(list("pqrs"), 40, p=[0.7, 0.1, 0.1, 0.1])
    _, spec, problem = blank_problem(X, y)
    data, active = jax.device_put(problem.data), np.array([1, 0, 0, 1, 0], bool)
    block = jax.jit(gather, static_argnums=2)(data, Members(active | True, np.arange(5) == 3), 8)
    Z = np.column_stack([np.ones(40), block.X[:40], data.y[:40]])
    prior = TrendPrior(np.ones(9, bool), np.full(9, 2.0), 0.0)
    gains = jax.jit(log_gains, static_argnums=0)(spec, Z.T @ Z, prior, block, active, 40)

    def log_marginal(active):
        trend = Z[:, :-1][:, np.append(True, active[block.variable])]
        normal = multivariate_normal(cov=np.eye(40) + trend @ trend.T / 2)
        peak = normal.logpdf(np.zeros(40))
        return peak - 20 * np.log(peak - normal.logpdf(Z[:, -1]))

    others = np.flatnonzero(~active)
    expected = [log_marginal(active | (np.arange(5) == j)) - log_marginal(active) for j in others]
    np.testing.assert_allclose(gains[others], expected, atol=1e-8)
