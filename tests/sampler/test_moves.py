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
from vrnngp._sampler.moves import MOVES
from vrnngp._sampler.point import Point
from vrnngp._sampler.tuning.guidance import Guide
from vrnngp._sampler.tuning.spread import initial_spread

from tests import samples
from tests.sampler.problems import blank_problem, members_of, parts, theta_prior
from vrnngp._sampler import metropolis

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]
PARTS = parts(4)
SETS = PARTS > 0
COUNT, ALPHA = 6000, 1e-4
WEIGHTS = np.array([0.4, 2.0, 1.0, 3.0])


def problem_for(**settings):
    X, y = samples.small()
    X["c"] = X["c"] + X["a"]  # swaps favour correlated variables
    return blank_problem(X, y, **settings, num_neighbors=39, target_transform="none")[1:]


@partial(jax.jit, static_argnums=0)
def run_moves(spec, problem, members, theta, redraws):
    def prior_only(model, data, members, theta):
        return Point(members, theta, jnp.zeros(0), model.layout.log_prior(members.curved, theta))

    weights = problem.controls.proposal_weights
    births = weights * jnp.array([[5, 1, 2, 0.5], [1, 2, 0.5, 4]])
    deaths = weights * jnp.array([[1, 3, 1, 2], [2, 1, 3, 0.5]])
    deaths = deaths.at[1].multiply(spec.trend_moves)
    spread = initial_spread(spec, problem)
    spread = spread._replace(center=spread.center + 0.3, stride=0.8)
    guide = Guide(births[0], births, deaths, spread, weights, weights, 0, redraws, 1)

    def one(inputs):
        key, members, theta = inputs
        point = prior_only(spec.model, None, members, theta)
        point, *_ = metropolis.update_set(
            key, spec, problem, guide, point, problem.start.latent, False
        )
        return point.members, point.theta

    with patch.object(metropolis, "evaluate", prior_only):
        return lax.map(one, (jax.random.split(jax.random.key(0), COUNT), members, theta))


def paper_prior(size_weight):
    weights = [WEIGHTS[A].mean() * size_weight(A.sum()) if A.any() else 0 for A in SETS]
    return np.array(weights) * (PARTS != 1).all(1)


def default_prior(forced, ratio=0.6, linear=0.3):
    free = ~np.isin(range(4), forced)
    sizes, products = SETS[:, free].sum(1), np.where(SETS & free, WEIGHTS, 1).prod(1)
    products *= (PARTS[:, ~free] == 2).all(1) * np.array([1, linear, 1 - linear])[
        PARTS[:, free]
    ].prod(1)
    totals = np.bincount(sizes, products)
    return ratio**sizes * products / totals[sizes]


def grouped_prior():
    """a and c are one group, and b and d another, of mean weights 0.7 and 2.5."""
    first, second = np.array([1, 0, 1, 0]), np.array([0, 1, 0, 1])
    prior = np.array([1, 0.3, 0.7])[PARTS].prod(1)
    for group in (first, second):
        alone = SETS @ (WEIGHTS * group) / (WEIGHTS @ group)
        prior *= np.choose(SETS @ group, [1, alone / 1.3, 0.3 / 1.3])
    on = SETS @ first > 0, SETS @ second > 0
    return prior * np.choose(on[0] + 2 * on[1], [1, 0.6 * 0.7 / 3.2, 0.6 * 2.5 / 3.2, 0.36])


CASES = {
    "default, grouped": ({"column_groups": {1: ["a", "c"], 2: ["b", "d"]}}, grouped_prior()),
    "default": ({}, default_prior([])),
    "default, forced": ({"always_include": ["b"]}, default_prior([1])),
    "default, expected size 2": ({"expected_size": 2}, default_prior([], ratio=1.0)),
    "default, mostly straight": ({"linear_probability": 0.8}, default_prior([], linear=0.8)),
    "default, all curved": ({"linear_probability": 0}, default_prior([], linear=0)),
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


def check(case, shares, from_prior, redraws=0, keeps_set=False):
    settings, prior = CASES[case]
    prior = prior / prior.sum()
    spec, problem = problem_for(
        **settings, prior_weights=WEIGHTS, num_set_moves=36 if from_prior else 300
    )
    problem = problem._replace(controls=problem.controls._replace(move_shares=np.array(shares)))
    rng = np.random.default_rng(0)
    before = PARTS[rng.choice(81, COUNT, p=prior) if from_prior else np.full(COUNT, 80)]
    means, sds = theta_prior(spec.model, 4)
    first = rng.normal(means, sds, (COUNT, len(means)))
    (active, curved), theta = jax.device_get(
        run_moves(spec, problem, members_of(before), first, redraws)
    )

    after, sizes, size = (
        active + curved.astype(int),
        (PARTS == 2)[prior > 0].sum(1),
        (before == 2).sum(1),
    )
    free_to_swap = (size > sizes.min()) & (size < 4) | (not from_prior)
    assert (theta != first if keeps_set else after != before).any(1)[free_to_swap].mean() > 0.2
    counts = np.bincount(after @ [27, 9, 3, 1], minlength=81)
    p_values = [stats.binomtest(c, COUNT, p).pvalue for c, p in zip(counts, prior, strict=True)]
    assert min(p_values) > ALPHA / (prior > 0).sum()
    z = (theta - means) / sds
    normals = [*z.T[:3], z[:, 3:][curved]] if spec.model.layout.each else z.T
    assert min(stats.kstest(values, "norm").pvalue for values in normals) > ALPHA / len(normals)


@pytest.mark.parametrize(
    ("move", "case"),
    [
        (move, case)
        for case in CASES
        for move in MOVES
        if move != "straight" or (CASES[case][1] * (PARTS == 1).any(1)).any()
        if move != "pair" or case.startswith("default")  # the paper preset never proposes it
        if move != "new_range"
    ],
)
def test_each_move_keeps_the_prior(move, case):
    check(case, [float(name == move) for name in MOVES], from_prior=True)


@pytest.mark.parametrize("case", ["default", "default, forced"])
def test_new_ranges_keep_the_prior(case):
    check(case, [float(name == "new_range") for name in MOVES], from_prior=True, keeps_set=True)


@pytest.mark.parametrize("case", ["default", "paper"])
def test_redraws_keep_the_prior(case):
    check(case, [float(name == "add_remove") for name in MOVES], from_prior=True, redraws=30)


@pytest.mark.parametrize(
    "case",
    [
        "default",
        "default, forced",
        *(pytest.param(c, marks=pytest.mark.validate) for c in ("paper", "paper, forced")),
    ],
)
def test_add_remove_reaches_the_prior_from_the_full_set(case):
    check(case, [float(name == "add_remove") for name in MOVES], from_prior=False)


def test_a_proposal_whose_density_fails_is_rejected_and_counted():
    spec, problem = problem_for(num_set_moves=200)
    theta = theta_prior(spec.model, 4)[0]

    def failing(model, data, members, theta):
        density = jnp.where(
            members.curved[3], jnp.nan, model.layout.log_prior(members.curved, theta)
        )
        return Point(members, theta, jnp.zeros(0), density)

    @jax.jit
    def moves(problem, members, theta):
        weights, latent = problem.controls.proposal_weights, problem.start.latent
        rates = jnp.stack([weights, weights])
        guide = Guide(
            weights, rates, rates, initial_spread(spec, problem), weights, weights, 0, 30, 1
        )
        point = failing(spec.model, None, members, theta)
        return metropolis.update_set(jax.random.key(0), spec, problem, guide, point, latent, False)

    with patch.object(metropolis, "evaluate", failing):
        point, _, info = moves(problem, members_of(PARTS[0]), theta)
    assert min(info.accepted, info.failed, info.redrawn) > 0 == info.recalled
    assert np.isfinite(point.log_density)
