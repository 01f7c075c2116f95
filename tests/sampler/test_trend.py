"""The draws of the variables that are in the trend only, against enumeration in dense algebra."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats
from scipy.special import softmax

from tests import plain, samples
from tests.sampler.problems import blank_problem
from vrnngp._model.data import Members, gather
from vrnngp._model.marginal import TrendPrior
from vrnngp._sampler.linear import trend
from vrnngp._sampler.tuning.guidance import Guide

pytestmark = pytest.mark.usefixtures("x64")
COUNT, ALPHA = 3000, 1e-4
CURVED = np.arange(5) == 3


def table():
    """With unbalanced categories, whose columns are far from orthogonal."""
    X, y = samples.mixed()
    return X.assign(tool=np.random.default_rng(0).choice(list("pqrs"), 40, p=[0.7, *[0.1] * 3])), y


def log_marginal(K, y):
    """With a flat intercept, and sigma2 integrated out."""
    return plain.log_flat_marginal(K, np.ones((len(y), 1)), y)


def test_the_gains_are_differences_of_marginal_likelihoods():
    _, spec, problem = blank_problem(*table())
    data = jax.device_put(problem.data)
    block = jax.jit(gather, static_argnums=2)(data, Members(CURVED | True, CURVED), 8)
    X, y, variable = np.array(block.X[:40]), np.array(data.y[:40]), np.array(block.variable)
    Z = np.column_stack([np.ones(40), X, y])
    prior = TrendPrior(np.ones(9, bool), np.append(0, np.full(8, 2.0)), 0.0)
    log_gains = jax.jit(trend.log_gains, static_argnums=0)

    def of_set(active):
        return log_marginal(np.eye(40) + X * active[variable] @ X.T / 2, y)

    for active in np.array(list(itertools.product([False, True], repeat=5))):
        expected = [of_set(active | j) - of_set(active & ~j) for j in np.eye(5, dtype=bool)]
        gains = log_gains(spec, Z.T @ Z, prior, block, active, data)
        np.testing.assert_allclose(gains, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("max_active", "pool", "groups"),
    [(5, 96, None), (3, 1, None), (3, 96, {"g": ["dose", "age"], "h": ["site", "smoker"]})],
    ids=["all", "few at a time", "grouped"],
)
@pytest.mark.slow
def test_the_sets_and_the_reported_probabilities_are_those_of_enumeration(max_active, pool, groups):
    """Independent chains begin at the exact distribution, or all at the smallest set."""
    X, y = table()
    y = 0.2 * y + np.random.default_rng(1).normal(size=40)  # so that every variable is in doubt
    weights = np.array([3.0, 0.5, 2.0, 1.0, 50.0])
    given = dict(zip(X.columns.drop("batch"), weights, strict=True))
    _, spec, problem = blank_problem(
        X, y, prior_weights=given, max_active=max_active, column_groups=groups
    )
    model, data = spec.model, problem.data
    if pool < 96:  # the pool is drawn only where the columns outnumber it and the block
        model = replace(model, width=5, kernel_width=5)
        spec = replace(spec, model=model)
    theta = model.layout.flatten({"gamma": 0.0, "tau": -1.0, "roughness": 0.0, "rho": 0.0}, 5)

    sets = np.array([s for s in itertools.product([False, True], repeat=5) if s[3]])
    columns, y = data.columns.T[:40], data.y[:40]
    K = plain.covariance(columns[:, CURVED[data.variable]], np.ones(1), 0.5, 0.5)
    slopes = np.exp(-2) + 0.5
    log_odds = [log_marginal(K + slopes * columns * s[data.variable] @ columns.T, y) for s in sets]
    of_size = jax.vmap(jax.device_put(problem.set_prior).of_size)
    log_odds += np.asarray(of_size(sets)) + sets @ np.log(0.3 * weights)
    exact = softmax(np.where(sets @ data.sizes <= model.width, log_odds, -np.inf))
    assert ((exact @ sets)[~CURVED] > 0.02).all()

    @jax.jit
    def run(problem, starts, steps):
        values, data, curved = (
            model.layout.values(jnp.array(theta)),
            problem.data,
            jnp.array(CURVED),
        )
        block = model.gather(data, Members(curved, curved))
        points = model.points(data, block, data.neighbors)
        factor = model.solver.factor(points, model.covariance(block, values))
        guide = Guide(*[None] * len(Guide._fields))._replace(interest=jnp.arange(1.0, 6))

        def one(inputs):
            def step(i, carry):
                key = jax.random.fold_in(inputs[0], i)
                return trend.update_trend(key, spec, problem, guide, factor, carry[0], values)

            return lax.fori_loop(0, steps, step, (Members(inputs[1], curved), jnp.zeros(5)))

        return lax.map(one, (jax.random.split(jax.random.key(0), COUNT), starts))

    drawn = sets[np.random.default_rng(0).choice(len(sets), COUNT, p=exact)]
    for starts, steps in [(drawn, 8), *[(np.tile(CURVED, (COUNT, 1)), 15)] * (pool == 96)]:
        with patch.object(trend, "POOL_COLUMNS", pool):
            (active, curved), inclusion = jax.device_get(run(problem, starts, steps))
        assert (curved == CURVED).all()
        assert (active != starts).any(1).mean() > 0.05
        counts = (active[:, None] == sets).all(-1).sum(0)
        p_values = [stats.binomtest(c, COUNT, p).pvalue for c, p in zip(counts, exact, strict=True)]
        assert min(p_values) > ALPHA / len(sets)
        allowed = stats.norm.isf(ALPHA / 10) * stats.sem(inclusion) + 1e-12
        assert (np.abs(inclusion.mean(0) - exact @ sets) <= allowed).all()
        assert inclusion.var(0).sum() < active.var(0).sum()
