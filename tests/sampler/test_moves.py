"""Where the data say nothing, the sampler returns the stated prior."""

import itertools
from functools import partial
from math import comb

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

from tests import samples
from tests.sampler.joint import share_p_value
from tests.sampler.problems import SLOTS, blank_problem, blank_setup
from tests.sampler.stated import SIZES, StatedPrior
from vrnngp._model.observation.base import Latent
from vrnngp._sampler.problem import Position
from vrnngp._sampler.process.metropolis import update_members
from vrnngp._sampler.process.proposal import Point, Target
from vrnngp._sampler.sweep import Chain, sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]
SETS = np.indices([2] * 4).reshape(4, -1).T > 0
COUNT, ALPHA = 1000, 1e-4
WEIGHTS = np.array([0.4, 2.0, 1.0, 3.0])


def setup_for(**settings):
    X, y = samples.small(12)
    X["c"] = X["c"] + X["a"]  # swaps favour correlated variables
    return blank_setup(X, y, **settings, prior_weights=WEIGHTS)[1]


def p_values_of_sets(active, prior):
    counts = np.bincount(active @ [8, 4, 2, 1], minlength=16)
    chances = prior / prior.sum()
    return [stats.binomtest(c, COUNT, p).pvalue for c, p in zip(counts, chances, strict=True)]


def default_prior(forced=(), ratio=0.6):
    free = ~np.isin(range(4), forced)
    sizes, products = SETS[:, free].sum(1), np.where(SETS & free, WEIGHTS, 1).prod(1)
    products *= SETS[:, ~free].all(1)
    return ratio**sizes * products / np.bincount(sizes, products)[sizes]


def grouped_prior():
    """a and c are one group, and b and d another, of mean weights 0.7 and 2.5."""
    first, second, prior = np.array([1, 0, 1, 0]), np.array([0, 1, 0, 1]), np.ones(16)
    for group in (first, second):
        alone = SETS @ (WEIGHTS * group) / (WEIGHTS @ group)
        prior *= np.choose(SETS @ group, [1, alone / 1.3, 0.3 / 1.3])
    on = SETS @ first > 0, SETS @ second > 0
    return prior * np.choose(on[0] + 2 * on[1], [1, 0.6 * 0.7 / 3.2, 0.6 * 2.5 / 3.2, 0.36])


DEFAULT = {
    "weighted": ({}, default_prior()),
    "grouped": ({"column_groups": {1: ["a", "c"], 2: ["b", "d"]}}, grouped_prior()),
    "forced": ({"always_include": ["b"]}, default_prior([1])),
    "expected size 2": ({"expected_size": 2}, default_prior(ratio=1.0)),
    "capped": ({"max_active": 2}, default_prior() * (SETS.sum(1) <= 2)),
    "mostly straight": ({"linear_probability": 0.8}, default_prior()),
    "all curved": ({"linear_probability": 0}, default_prior()),
}
IN_CI = ("weighted", False), ("forced", False), ("grouped", True)


@partial(jax.jit, static_argnums=0)
def many_sweeps(spec, problem, position):
    def one(key):
        chain = Chain(key, jnp.int32(0), jnp.int32(0), position, position.fitted)
        return lax.fori_loop(0, 8, lambda _, c: sweep(spec, problem, c)[0], chain).position

    return lax.map(one, jax.random.split(jax.random.key(0), COUNT))


@pytest.mark.parametrize(
    ("case", "remainder"),
    [
        pytest.param(*case, marks=[pytest.mark.validate] * (case not in IN_CI))
        for case in itertools.product(DEFAULT, (False, True))
    ],
)
def test_sweeps_from_one_term_reach_the_prior_when_all_columns_are_zero(case, remainder):
    """With ten slots for the ten terms that there are, no set lacks room."""
    settings, prior = DEFAULT[case]
    setup = setup_for(
        **settings, noise="normal", target_transform="none", max_rank=5, num_set_moves=40
    )
    spec, problem = blank_problem(setup, remainder)
    data, library = problem.data, problem.library
    problem = problem._replace(
        data=data._replace(columns=0 * data.columns),
        library=library._replace(features=0 * library.features),
    )
    first = np.eye(SLOTS, dtype=np.int32)[0]
    latent = Latent(data.y, data.y, data.y > np.inf, np.float64(0), np.ones(1), None)
    theta, nothing = problem.tuning.guide.center, np.zeros((SLOTS, 6))
    start = Position(first, 4 * first, nothing, 0 * data.y, np.zeros(1), SETS[0], theta, latent)
    end = jax.device_get(many_sweeps(spec, problem, start))

    rng = np.random.default_rng(0)
    stated = StatedPrior(setup.basis, setup.linear_probability, remainder)
    states = stated.from_slots(end.terms, end.sizes, end.sizes)
    p_values = p_values_of_sets(stated.active(states, end.members), prior)
    expected = stated.draw(SETS[rng.choice(16, 20 * COUNT, p=prior / prior.sum())], rng)

    def events(states, members):
        return [*(states > 0).T, *members.T, *((states == s).any(1) for s in range(1, SIZES))]

    p_values += map(share_p_value, events(states, end.members), events(*expected))
    assert min(p_values) > ALPHA / len(p_values)


def paper_prior(size_weight):
    return np.array([WEIGHTS[A].mean() * size_weight(A.sum()) if A.any() else 0 for A in SETS])


PAPER = {
    "as published": ({}, paper_prior(lambda k: 1 / k)),
    "forced": ({"always_include": ["b"]}, paper_prior(lambda k: 1 / k) * SETS[:, 1]),
    "cubed binomial": (
        {"size_prior": "cubed_binomial"},
        paper_prior(lambda k: (comb(4, k) * 0.25**k * 0.75 ** (4 - k)) ** 3),
    ),
    "own sizes": ({"size_prior": lambda k: k**2}, paper_prior(lambda k: k**2)),
}


@partial(jax.jit, static_argnums=(0, 1))
def many_moves(density, spec, problem):
    log_prior = partial(spec.model.log_set_prior, problem.data, problem.set_prior)
    target = Target(density, log_prior, problem.tuning.guide.births)
    point = Point(jnp.arange(4) == 1, problem.tuning.guide.center, jnp.float64(0))
    keys = jax.random.split(jax.random.key(0), COUNT)
    return jax.vmap(lambda key: update_members(key, spec, problem, target, point))(keys)


def flat(*_):
    return jnp.float64(0)


@pytest.mark.parametrize("swaps", [0.0, 0.5])
@pytest.mark.parametrize("case", PAPER)
def test_the_papers_moves_reach_its_prior(case, swaps):
    settings, prior = PAPER[case]
    setup = setup_for(**settings, preset="paper", num_set_moves=300, swap_probability=swaps)
    members = many_moves(flat, *blank_problem(setup, True))[0].members
    assert min(p_values_of_sets(np.asarray(members), prior)) > ALPHA / 16


def test_a_proposal_whose_density_fails_is_rejected_and_counted():
    problem = blank_problem(setup_for(preset="paper", num_set_moves=20), True)
    point, counts = many_moves(lambda members, *_: jnp.where(members[3], jnp.nan, 0.0), *problem)
    assert counts.sum(0).min() > 0 and not point.members[:, 3].any()
    assert np.isfinite(point.log_density).all()
