"""The paper preset's sampler against posteriors that are known by enumeration."""

from functools import cache
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.stats import t

import vrnngp
from tests import plain
from tests.samples import oracle
from vrnngp._model.paper.model import PaperModel
from vrnngp._sampler.process import metropolis
from vrnngp._sampler.pytrees import take
from vrnngp._sampler.sweep import chains_at, sweep

pytestmark = pytest.mark.usefixtures("x64")
CHAINS, WARMUP = 24, 100
PRIOR, PROPOSAL, SIZES = np.array([0.6, 0.3, 0.1]), [0.15, 0.25, 0.6], np.array([1.0, 2.0, 9.0])
QUADRATURE_ERROR = 0.002  # stated by the oracle; test_own_quadrature checks ours


def sample(kernel, sweeps):
    """Traces the sweep afresh, so that patches take effect."""
    spec = kernel.spec

    @jax.jit
    def chain(state, problem):
        def step(state, _):
            state, draw, _ = sweep(spec, problem, state)
            return state, (draw["active"], draw["gamma"])

        return lax.scan(step, state, length=WARMUP + sweeps)

    states = chains_at(kernel._origins, 0, CHAINS, WARMUP)
    runs = [chain(take(states, c), kernel.problem)[1] for c in range(CHAINS)]
    return (np.array(part)[:, WARMUP:] for part in zip(*runs, strict=True))


def excess(chain_means, expected):
    """The miss, over what independent chains would exceed once in 10,000 runs."""
    error = chain_means.std(ddof=1) / np.sqrt(CHAINS)
    return abs(chain_means.mean() - expected) / (t.isf(5e-5, CHAINS - 1) * error + QUADRATURE_ERROR)


def worst_excess(active, exact):
    return max(excess((active == members).all(-1).mean(1), p) for members, p in exact.items())


def published(**settings):
    known = oracle("exact_posterior")
    kernel = vrnngp.VRNNGPKernel(known["X"], known["y"], "paper", num_neighbors=29, **settings)
    sets = {tuple(np.isin(range(4), s["active"])): s["probability"] for s in known["sets"]}
    return kernel, sets, known


@cache
def own(reference_prior, points=70):
    """16 rows, 3 variables and 2 neighbours, with weight on the sets of size 1 and of size d."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(16, 3))
    y = np.sin(1.5 * X[:, 0]) + 0.3 * X[:, 1] + 0.5 * rng.normal(size=16)
    order = np.random.RandomState(0).permutation(16)
    exact = plain.enumerate_posterior(
        plain.standardise(X)[order],
        plain.standardise(y)[order],
        2,
        lambda members: PRIOR[np.flatnonzero(members)].mean() * SIZES[sum(members) - 1],
        plain.log_reference_prior if reference_prior == "exact" else plain.log_approximate_prior,
        points,
    )
    kernel = vrnngp.VRNNGPKernel(
        X,
        y,
        "paper",
        num_neighbors=2,
        reference_prior=reference_prior,
        prior_weights=PRIOR,
        proposal_weights=PROPOSAL,
        size_prior=SIZES,
        num_set_moves=3,
    )
    return kernel, exact


@pytest.mark.validate
def test_reproduces_the_oracle_posterior():
    kernel, sets, known = published(num_set_moves=3)
    active, gamma = sample(kernel, 2000)
    assert worst_excess(active, sets) < 1
    assert excess(gamma.mean(1), known["mean_gamma"]) < 1
    for j, probability in enumerate(known["inclusion_probabilities"]):
        assert excess(active[..., j].mean(1), probability) < 1


@pytest.mark.validate
def test_own_quadrature_is_accurate_and_reaches_the_edges():
    exact, coarse = own("exact")[1], own("exact", 45)[1]
    assert max(abs(exact[members] - coarse[members]) for members in exact) < QUADRATURE_ERROR
    assert sum(p for members, p in exact.items() if sum(members) == 1) > 0.05
    assert exact[1, 1, 1] > 0.05


@pytest.mark.parametrize(
    ("reference_prior", "sweeps"),
    [
        pytest.param("exact", 600, marks=pytest.mark.slow),
        *(pytest.param(p, 4000, marks=pytest.mark.validate) for p in ("exact", "approximate")),
    ],
)
def test_reproduces_own_enumeration_with_few_neighbors(reference_prior, sweeps):
    kernel, exact = own(reference_prior)
    active, _ = sample(kernel, sweeps)
    assert worst_excess(active, exact) < 1


def without_reference_prior():
    correct = metropolis.update_members

    def update_members(key, spec, problem, target, point):
        def at(point):
            block = spec.model.gather(problem.data, point.members)
            neighbors = spec.model.own_neighbors(problem.data, block)
            density = target.log_conditional(point.members, block, neighbors, point.theta)
            return point._replace(log_density=density)

        with patch.object(PaperModel, "log_prior", lambda *_: 0.0):
            moved, counts = correct(key, spec, problem, target, at(point))
        return at(moved), counts

    return patch.object(metropolis, "update_members", update_members)


def without_proposal_ratio():
    move = metropolis.add_remove

    def symmetric(*arguments):
        proposal = move(*arguments)
        return proposal._replace(log_ratio=jnp.where(proposal.log_ratio > -jnp.inf, 0, -jnp.inf))

    return patch.object(metropolis, "add_remove", symmetric)


@pytest.mark.parametrize("fault", [without_reference_prior, without_proposal_ratio])
@pytest.mark.validate
@pytest.mark.parametrize("known", ["own", "oracle"])
def test_the_check_catches_a_wrong_acceptance_step(fault, known):
    kernel, exact = own("exact") if known == "own" else published(num_set_moves=3)[:2]
    with fault():
        active, _ = sample(kernel, 800 if known == "own" else 1000)
    assert worst_excess(active, exact) > 1
