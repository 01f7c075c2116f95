"""Shares of functions whose Sobol indices are known."""

import numpy as np
import pytest

from vrnngp._results.explain import sobol

UNIFORM = (np.arange(2000)[:, None] + 0.5) / 2000


def estimates(function, marginals, count=30):
    rng = np.random.default_rng(0)
    found = [sobol.shares(lambda X: function(X)[None], marginals, rng) for _ in range(count)]
    return [np.concatenate(part) for part in zip(*found, strict=True)]


def assert_near(sample, truth):
    """1e-3 allows for the grid that stands for the marginal, and for the bias of a ratio."""
    errors = sample.std(0) / np.sqrt(len(sample))
    assert (abs(sample.mean(0) - truth) <= 4.5 * errors + 1e-3).all()
    assert sample.std(0).max() < 0.025


def test_ishigami():
    def ishigami(X):
        return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2

    totals, pairs = estimates(ishigami, [np.pi * (2 * UNIFORM - 1)] * 3)
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500])
    first, second, both = parts / parts.sum()
    assert_near(totals, [first + both, second, both])
    assert_near(pairs[:, 0, 2], both)
    assert pairs[:, [0, 1], [1, 2]].max() < 1e-20


def test_the_g_function_whose_pairs_include_higher_orders():
    a = np.array([0, 1, 4.5, 9, 99])
    totals, pairs = estimates(lambda X: ((abs(4 * X - 2) + a) / (1 + a)).prod(1), [UNIFORM] * 5)
    own = 1 / (3 * (1 + a) ** 2)
    whole, part = (1 + own).prod(), own / (1 + own)
    assert_near(totals, part * whole / (whole - 1))
    assert_near(pairs, np.triu(np.outer(part, part), 1) * whole / (whole - 1))


def test_the_columns_of_one_input_move_as_one():
    levels = np.repeat(np.eye(2), 5, axis=0)
    totals, pairs = estimates(lambda X: X[:, 0] + X[:, 1] + X[:, 2], [levels, UNIFORM])
    assert_near(totals, [0, 1])
    assert pairs.max() < 1e-20


@pytest.mark.parametrize(("inputs", "expected"), [(0, []), (1, [1]), (2, [0, 0])])
def test_few_inputs_or_no_variance(inputs, expected):
    totals, pairs = estimates(lambda X: np.zeros(len(X)), [UNIFORM] * inputs, 1)
    assert totals[0].tolist() == expected
    assert not pairs.any()
