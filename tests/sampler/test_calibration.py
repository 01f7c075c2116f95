"""Calibration of the whole default sampler.

The Geweke test starts independent replicates from the prior, and alternates new data with a
sweep. A correct sweep leaves them at the prior. The intercept and sigma2 have invariant priors,
so any fixed value serves for them, and the standardised errors of their draws are pivots.
"""

from functools import partial
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd
import pytest
from jax import lax
from scipy import stats
from scipy.special import expit, logit

import vrnngp
from tests import plain, samples
from vrnngp._sampler import sweep, target
from vrnngp._sampler.moves import MOVES

ALPHA = 1e-3  # for a whole test, shared among its checks
SIGMA = 1e4  # far above the floor on the noise


def size_probabilities(d, ratio):
    return ratio ** np.arange(d + 1) / (ratio ** np.arange(d + 1)).sum()


def draw_prior(rng, count, d, ratio):
    sizes = rng.choice(d + 1, count, p=size_probabilities(d, ratio))
    active = rng.random((count, d)).argsort(1) < sizes[:, None]
    return active, rng.normal(*samples.theta_prior(d + 3), (count, d + 3))


def covariances(X, variable, index, active, theta):
    rho = np.where(active, np.exp(theta[:, 3:]), 1e100)[:, variable]
    K = plain.covariance(X, rho, expit(theta[:, 0]), expit(theta[:, 2]))
    return K if index is None else plain.nngp_covariance(K, index)


def draw_target(rng, X, variable, index, active, theta):
    beta = np.exp(theta[:, 1:2]) * active[:, variable] * rng.normal(size=(len(theta), X.shape[1]))
    root = np.linalg.cholesky(covariances(X, variable, index, active, theta))
    return beta @ X.T + (root @ rng.normal(size=(len(theta), len(X), 1)))[..., 0]


def geweke(n, d, count, rounds, ratio=0.6, **settings):
    """p-values of the checks."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, d - 1))).assign(kind=np.arange(n) % 3)
    frame[1] += frame[0]
    kernel = vrnngp.VRNNGPKernel(
        frame, np.sin(2 * frame[0]) + 0.1 * rng.normal(size=n), categorical=["kind"], **settings
    )
    spec, problem, data = kernel._spec, kernel._problem, kernel._problem.data
    if d == 4:  # modes near the prior, or no jump would be accepted
        modes = samples.blank_start("default")._asdict()
        modes = {name: values for name, values in modes.items() if "mode" in name}
        problem = problem._replace(start=problem.start._replace(**modes))
    X, variable = data.columns.T[:n], data.variable
    index = None if spec.num_neighbors is None else data.neighbors[:n]

    @jax.jit
    def one_round(key, problem, state, active, theta, y):
        def one(inputs):
            key, active, theta, y = inputs
            own = problem._replace(data=problem.data._replace(y=y))
            point = target.evaluate(spec, own.data, active, theta)
            moved = sweep.sweep(spec, own, state._replace(rng_key=key, point=point))
            return moved.point.active, moved.point.theta, moved.z, moved.accept_prob

        return lax.map(one, (jax.random.split(key, count), active, theta, y))

    state = kernel.init(jax.random.key(0), 0)
    active, theta = first = draw_prior(rng, count, d, ratio)
    for i in range(rounds):
        y = SIGMA * draw_target(rng, X, variable, index, active, theta)
        padded = np.pad(y, ((0, 0), (0, len(data.y) - n)))
        active, theta, z, accepted = jax.device_get(
            one_round(jax.random.key(i + 1), problem, state, active, theta, padded)
        )
    assert accepted.mean() > 0.3
    assert (active != first[0]).any(1).mean() > 0.4

    sigma = np.sqrt(z["sigma2"])[:, None]
    errors = (y - z["intercept"][:, None] - z["beta"] @ X.T) / sigma
    root = np.linalg.cholesky(covariances(X, variable, index, active, theta))
    white = np.linalg.solve(root, errors[..., None])[..., 0]
    normals = {
        "gamma": (logit(z["gamma"]) - 2) / 4,
        "tau": np.log(z["tau"]) + 1.5,
        "roughness": logit(z["roughness"]) / 3,
        "rho": (np.log(z["rho"][active]) - np.log(3)) / 1.25,
        "beta": (z["beta"] / sigma / z["tau"][:, None])[active[:, variable]],
        "first error": white[:, 0],
        "sigma2": stats.norm.ppf(stats.chi2(n).cdf((white**2).sum(1))),
    }
    p_values = {name: stats.kstest(values, "norm").pvalue for name, values in normals.items()}
    sizes = size_probabilities(d, ratio)
    for k, p in enumerate(sizes):
        p_values[f"size {k}"] = stats.binomtest(int((active.sum(1) == k).sum()), count, p).pvalue
    for j in range(d):
        expected = sizes @ np.arange(d + 1) / d
        p_values[f"variable {j}"] = stats.binomtest(int(active[:, j].sum()), count, expected).pvalue
    return pd.Series(p_values)


def calibrated(p_values):
    return p_values.min() > ALPHA / len(p_values)


PATHS = pytest.mark.parametrize("path", [{}, {"num_neighbors": 3}], ids=["exact", "nngp"])


@PATHS
def test_geweke(x64, path):
    p_values = geweke(12, 4, 1500, 6, **path)
    assert calibrated(p_values), p_values


@pytest.mark.validate
@PATHS
def test_geweke_at_length(x64, path):
    p_values = geweke(12, 4, 4000, 15, **path)
    assert calibrated(p_values), p_values


@pytest.mark.validate
def test_geweke_across_the_narrow_and_wide_blocks(x64):
    p_values = geweke(30, 14, 1500, 8, ratio=1.0, expected_size=7)
    assert calibrated(p_values), p_values


@pytest.mark.validate
def test_geweke_catches_a_biased_birth(x64):
    def biased(move, *arguments):
        proposal = move(*arguments)
        growth = proposal.active.sum() - arguments[-2].sum()
        return proposal._replace(log_ratio=proposal.log_ratio + 0.2 * growth)

    with patch.dict(MOVES, add_remove=partial(biased, MOVES["add_remove"])):
        assert not calibrated(geweke(12, 4, 1500, 6))


@pytest.mark.validate
def test_simulation_based_calibration_of_fit():
    """Through `fit`, so with the warm start and adaptation: the truth ranks uniformly."""
    rng, count = np.random.default_rng(0), 100
    X = plain.standardise(rng.normal(size=(40, 4)))
    active, theta = draw_prior(rng, count, 4, 0.6)
    ranks = []
    for i, y in enumerate(draw_target(rng, X, np.arange(4), None, active, theta)):
        fit = vrnngp.fit(
            X, y, seed=i, num_chains=2, num_warmup=100, num_samples=250, progress=False
        )
        draws = fit._run.draws
        pairs = [
            (draws["gamma"], expit(theta[i, 0])),
            (draws["tau"], np.exp(theta[i, 1])),
            (draws["roughness"], expit(theta[i, 2])),
            (draws["sigma2"] * y.var(ddof=1), 1.0),
            (draws["active"].sum(-1), active[i].sum()),
            (draws["rho"][..., 0], active[i, 0] * np.exp(theta[i, 3])),
        ]
        ranks.append([(v < true).mean() + rng.random() * (v == true).mean() for v, true in pairs])
    p_values = pd.Series([stats.kstest(column, "uniform").pvalue for column in np.array(ranks).T])
    assert calibrated(p_values), p_values
