"""Without the likelihood, the moves on A return the stated prior."""

from functools import partial
from math import comb
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

from tests import samples
from tests.samples import SETS
from vrnngp._kernel import prepare
from vrnngp._run import plan
from vrnngp._sampler import metropolis, target
from vrnngp._sampler.moves import MOVES
from vrnngp._sampler.moves.proposal import Guide

pytestmark = pytest.mark.usefixtures("x64")
COUNT, ALPHA = 6000, 1e-4
WEIGHTS = np.array([0.4, 2.0, 1.0, 3.0])


def problem_for(**settings):
    X, y = samples.small()
    X["c"] = X["c"] + X["a"]  # swaps favour correlated variables
    table, resolved, _ = prepare(X, y, settings | {"num_neighbors": 39})
    start = samples.blank_start(resolved.preset)
    return plan.make_problem(resolved, table, False, start)


@partial(jax.jit, static_argnums=0)
def run_moves(spec, problem, active, theta):
    def prior_only(spec, data, active, theta):
        log_prior = target.log_proper_prior(spec, active, theta)
        return target.Point(active, theta, jnp.zeros(0), log_prior, None)

    guide = Guide(
        problem.controls.proposal_weights * jnp.array([5, 1, 2, 0.5]), jnp.arange(4.0) - 1
    )

    def one(inputs):
        key, active, theta = inputs
        point = prior_only(spec, None, active, theta)
        point, _ = metropolis.update_set(key, spec, problem, guide, point)
        return point.active, point.theta

    with patch.object(target, "evaluate", prior_only):
        return lax.map(one, (jax.random.split(jax.random.key(0), COUNT), active, theta))


def paper_prior(size_weight):
    return np.array([WEIGHTS[A].mean() * size_weight(A.sum()) if A.any() else 0 for A in SETS])


def default_prior(forced, ratio=0.6):
    free = ~np.isin(range(4), forced)
    sizes, products = SETS[:, free].sum(1), np.where(SETS & free, WEIGHTS, 1).prod(1)
    products *= SETS[:, ~free].all(1)
    totals = np.bincount(sizes, products)
    return ratio**sizes * products / totals[sizes]


CASES = {
    "default": ({}, default_prior([])),
    "default, forced": ({"always_include": ["b"]}, default_prior([1])),
    "default, expected size 2": ({"expected_size": 2}, default_prior([], ratio=1.0)),
    "paper": ({"preset": "paper"}, paper_prior(lambda k: 1 / k)),
    "paper, forced": (
        {"preset": "paper", "always_include": ["b"]},
        paper_prior(lambda k: 1 / k) * SETS[:, 1],
    ),
    "paper, cubed binomial": (
        {"preset": "paper", "size_prior": "cubed_binomial"},
        paper_prior(lambda k: (comb(4, k) * 0.25**k * 0.75 ** (4 - k)) ** 3),
    ),
    "paper, own sizes": (
        {"preset": "paper", "size_prior": lambda k: k**2},
        paper_prior(lambda k: k**2),
    ),
}


def check(case, shares, from_prior):
    settings, prior = CASES[case]
    prior = prior / prior.sum()
    spec, problem = problem_for(
        **settings, prior_weights=WEIGHTS, num_set_moves=20 if from_prior else 300
    )
    problem = problem._replace(controls=problem.controls._replace(move_shares=np.array(shares)))
    rng = np.random.default_rng(0)
    before = SETS[rng.choice(16, COUNT, p=prior) if from_prior else np.full(COUNT, 15)]
    means, sds = samples.theta_prior(2 if spec.published else 7)
    theta = rng.normal(means, sds, (COUNT, len(means)))
    active, theta = map(np.array, run_moves(spec, problem, before, theta))

    sizes = SETS[prior > 0].sum(1)
    free_to_swap = (before.sum(1) > sizes.min()) & (before.sum(1) < 4) | (not from_prior)
    assert (active != before).any(1)[free_to_swap].mean() > 0.2
    counts = np.bincount(active @ [8, 4, 2, 1], minlength=16)
    p_values = [stats.binomtest(c, COUNT, p).pvalue for c, p in zip(counts, prior, strict=True)]
    assert min(p_values) > ALPHA / 16
    z = (theta - means) / sds
    normals = z.T if spec.published else [*z.T[:3], z[:, 3:][active]]
    assert min(stats.kstest(values, "norm").pvalue for values in normals) > ALPHA / len(normals)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("move", MOVES)
def test_each_move_keeps_the_prior(move, case):
    check(case, [float(name == move) for name in MOVES], from_prior=True)


@pytest.mark.parametrize("case", ["default", "default, forced", "paper", "paper, forced"])
def test_add_remove_reaches_the_prior_from_the_full_set(case):
    check(case, [float(name == "add_remove") for name in MOVES], from_prior=False)
