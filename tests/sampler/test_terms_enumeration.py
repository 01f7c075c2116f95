"""`fit` itself, with its pilot run and padding, against a posterior that is summed term by term."""

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import softmax

import vrnngp
from tests.sampler.problems import blank_setup
from tests.sampler.stated import SIZES, StatedPrior
from vrnngp._plan.settings import PLAIN_MODEL

pytestmark = pytest.mark.slow
ROWS, CHAINS, ALPHA = 20, 24, 1e-3
FAR = 100.0
SETTINGS = PLAIN_MODEL | {"linear_probability": 0.3, "max_rank": 5, "remainder": False}


def table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 3))
    X[:, 2] += X[:, 1]
    return X, np.sin(1.5 * X[:, 0]) + 0.6 * X[:, 0] * X[:, 1] + 0.5 * rng.normal(size=ROWS)


def exact(X, y):
    """All 11^6 choices of sizes for three own terms and three pairs, with their probabilities."""
    setup = blank_setup(X, y, **SETTINGS)[1]
    stated = StatedPrior(setup.basis, setup.linear_probability, remainder=False)
    contrasts = linalg.helmert(ROWS).T  # which the flat prior on the intercept leaves
    B, y = stated.columns(setup.data.columns.T[:ROWS]) @ contrasts, setup.data.y[:ROWS] @ contrasts
    each = np.einsum("twa,stw,twb->tsab", B, stated.variances(np.arange(SIZES)[:, None]), B)
    # With y as a further row and column, one factorisation also gives y' K^-1 y.
    each, border = np.pad(each, [(0, 0), (0, 0), (0, 1), (0, 1)]), np.eye(ROWS)
    border[-1], border[:, -1] = (np.append(y, FAR),) * 2
    states, likelihood = np.indices([SIZES] * 6, np.int8).reshape(6, -1).T, []
    inner = sum(each[t, states[: SIZES**3, t]] for t in (3, 4, 5))
    for outer in states[:: SIZES**3]:
        K = inner + each[range(3), outer[:3]].sum(0)
        logs = np.log(np.linalg.cholesky(K + border).diagonal(0, 1, 2))
        scatter = FAR - np.exp(2 * logs[:, -1])
        likelihood.append(-logs[:, :-1].sum(1) - (ROWS - 1) / 2 * np.log(scatter))
    size = stated.active(states, False).sum(1)
    of_set = np.log(0.6**size / np.array([1, 3, 3, 1])[size])
    return stated, states, softmax(np.ravel(likelihood) + stated.log_given_set(states) + of_set)


def events(stated, states):
    sets = stated.active(states, False)[..., None, :] == np.indices([2] * 3).reshape(3, -1).T
    sizes = states[..., None] == np.arange(SIZES)
    return np.concatenate([sets.all(-1), sizes.reshape(*states.shape[:-1], -1)], -1)


@pytest.fixture(scope="module")
def enumerated():
    return exact(*table())


@pytest.mark.parametrize("condense", [False, True])
def test_the_draws_have_the_enumerated_sets_terms_and_sizes(enumerated, condense):
    stated, states, probabilities = enumerated
    run = {"num_chains": CHAINS, "num_samples": 400, "progress": False}
    fit = vrnngp.fit(*table(), **SETTINGS, **run, condense=condense)
    draws = fit._run.draws
    terms, sizes = (draws[name].reshape(CHAINS * 400, -1) for name in ("terms", "sizes"))
    drawn = stated.from_slots(terms, sizes, sizes).reshape(CHAINS, 400, -1)

    blocks = zip(np.split(probabilities, SIZES), np.split(states, SIZES), strict=True)
    expected = sum(weights @ events(stated, some) for weights, some in blocks)
    common = (expected > 0.01) & (expected < 0.99)  # where the chains' means are near normal
    assert common.sum() > 25 and 0.1 < probabilities @ (states[:, 3:] > 0).any(1) < 0.999
    found = np.hstack([events(stated, drawn).mean(1)[:, common], draws["inclusion"].mean(1)])
    known = np.append(expected[common], probabilities @ stated.active(states, False))
    assert stats.ttest_1samp(found, known).pvalue.min() > ALPHA / len(known)
    assert found.std(0, ddof=1).max() / np.sqrt(CHAINS) < 0.01
