import numpy as np
import pandas as pd
import pytest
from scipy import stats

from vrnngp._results.specs import copula

R = np.array([[1, 0.85, -0.5, 0.3], [0.85, 1, -0.6, 0.2], [-0.5, -0.6, 1, 0], [0.3, 0.2, 0, 1]])


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_box_has_the_probability_that_scipy_gives(count):
    edges = np.sort(np.random.default_rng(0).normal(0, 1.5, (count, 2, 40)), axis=1)
    edges[0, 0, :10], edges[-1, 1, 5:15] = -np.inf, np.inf
    normal = stats.multivariate_normal(cov=R[:count, :count])
    expected = [normal.cdf(high, lower_limit=low) for low, high in edges.T]
    found = copula.all_within(stats.norm.cdf(edges), R[:count, :count])
    np.testing.assert_allclose(found, expected, atol=0.005)


def test_the_correlation_is_recovered_through_classes_gaps_and_outliers():
    """The standard error is at most 0.04, for two targets of two classes on 1,500 rows."""
    rng = np.random.default_rng(0)
    u = stats.norm.cdf(rng.multivariate_normal(np.zeros(4), R, 2000)).T
    u[0, :10] = 0.999
    cells = [np.c_[u[0], u[0]], *(np.c_[u[k] // 0.5, u[k] // 0.5 + 1] / 2 for k in (1, 2, 3))]
    frames = [pd.DataFrame(own)[250 * k % 750 :] for k, own in enumerate(cells)]
    np.testing.assert_allclose(copula.correlation(frames), R, atol=0.12)
    assert abs(copula.correlation(frames)[0, 1] - 0.85) < 0.04


def test_coupling_keeps_each_rows_draws_and_how_rows_go_together():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4000, 1, 4)) + rng.normal(size=(4000, 2, 4))
    found = copula.coupled(draws, R, rng)
    np.testing.assert_array_equal(np.sort(found, 0), np.sort(draws, 0))
    expected = np.kron([[1, 0.5], [0.5, 1]], R)
    np.testing.assert_allclose(np.corrcoef(found.reshape(4000, 8).T), expected, atol=4 / 4000**0.5)
