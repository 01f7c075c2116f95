"""Paths have the joint distribution of the dense posterior."""

import numpy as np
import pytest

from tests.results.explain import dense
from vrnngp._model.covariance import CORRELATIONS
from vrnngp._model.signal import Signal
from vrnngp._results.explain import paths
from vrnngp._support.threads import one_blas_thread

pytestmark = pytest.mark.slow


def new_rows(table):
    """Two that are close, two apart, and one outside the data."""
    X = np.zeros((5, table.X.shape[1]))
    X[:, :3] = [[0, 0, 0], [0.1, 0, 1], [1, -1, 0], [-1, 0.5, -1], [3, 1, 0]]
    return table.as_rows()._make(a if a is None else a[:5] for a in table.as_rows())._replace(X=X)


def sample(posterior, draw, count):
    rows, rng = new_rows(posterior.table), np.random.default_rng(2)
    with one_blas_thread():
        chosen = (posterior.form.trend.completed(posterior, draw, (0, i)) for i in range(count))
        drawn = [paths.draw_path(posterior, each, rng) for each in chosen]
    return np.array([path(paths.columns_of(rows, path.columns)) for path in drawn])


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"shared": True},
        {"noise": 1e-7, "roughness": 1.0},  # only the spectrum's far tail is left unknown
        {"noise": 1e-7, "roughness": 0.0},
    ],
    ids=str,
)
def test_paths_follow_the_dense_posterior(case):
    posterior, draw = dense.fixed_posterior(60, **case)
    exact = dense.conditional(posterior, draw, new_rows(posterior.table), noisy=False)
    dense.assert_normal(sample(posterior, draw, 500), *exact)


@pytest.mark.parametrize("case", [{}, {"shared": True}, {"bent": True}], ids=str)
def test_paths_on_inducing_points_follow_it_too(case, monkeypatch):
    monkeypatch.setattr(paths, "MAX_DENSE_ROWS", 0)
    monkeypatch.setattr(paths, "_INDUCING", 50)
    monkeypatch.setattr(paths, "_NOISE_CHUNK", 64)
    posterior, draw = dense.fixed_posterior(150, **case)
    exact = dense.conditional(posterior, draw, new_rows(posterior.table), noisy=False)
    dense.assert_normal(sample(posterior, draw, 300), *exact)


def test_inert_columns_are_no_part_of_a_path():
    narrow, wide = (sample(*dense.fixed_posterior(30, inert=count), 2) for count in (1, 50))
    np.testing.assert_allclose(narrow, wide, rtol=1e-6)
    posterior, draw = dense.fixed_posterior(30, inert=50)
    path = paths.draw_path(posterior, draw, np.random.default_rng(0))
    assert path.columns.tolist() == [0, 1, 2]
    assert path.parts[1].centers.shape == (30, 2)


def test_with_an_empty_kernel_the_gp_is_one_constant():
    rng = np.random.default_rng(0)
    signal = Signal(CORRELATIONS["blend"], {"sigma2": 4.0, "gamma": 0.5, "roughness": 0.3})
    values = np.array([signal.path(0, 0.01, rng)(np.empty((2, 0))) for _ in range(400)])
    np.testing.assert_allclose(values[:, 0], values[:, 1], atol=1e-5)
    dense.assert_normal(values[:, :1], 0, [[2.0]])
