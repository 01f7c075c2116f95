"""Paths have the joint distribution of the dense posterior."""

import numpy as np
import pytest

from tests.results.explain import dense
from vrnngp._model.covariance import CORRELATIONS
from vrnngp._model.signal import Signal
from vrnngp._results.explain import process
from vrnngp._results.explain.paths import matrix_of, values_at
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
        drawn = [process.draw_paths(posterior, each, 1, rng) for each in chosen]
    return values_at(drawn, matrix_of(rows))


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
    monkeypatch.setattr(process, "MAX_DENSE_ROWS", 0)
    monkeypatch.setattr(process, "_INDUCING", 50)
    monkeypatch.setattr(process, "_NOISE_CHUNK", 64)
    posterior, draw = dense.fixed_posterior(150, **case)
    exact = dense.conditional(posterior, draw, new_rows(posterior.table), noisy=False)
    dense.assert_normal(sample(posterior, draw, 300), *exact)


@pytest.mark.parametrize("most_rows", [20_000, 100])
def test_the_paths_of_one_draw_have_coefficients_of_their_own(most_rows, monkeypatch):
    """If only some rows are used, the draws' own coefficients must bring the others' news."""
    monkeypatch.setattr(process, "_MOST_ROWS", most_rows)
    posterior, draw = dense.fixed_posterior(300, bent=True)
    draw |= {"gamma": np.array(1e-9), "sigma2": np.array(0.05)}  # so that coefficients are all
    rows, rng = new_rows(posterior.table).take(np.array([0, 2, 3])), np.random.default_rng(0)
    draw["latent"] = rng.normal(0.3 + posterior.table.X @ draw["beta"], 0.05**0.5)
    chosen = (posterior.form.trend.completed(posterior, draw, (0, i)) for i in range(400))
    values = np.array([process.draw_paths(posterior, d, 2, rng)(rows.X[:, :3]) for d in chosen])
    mean, covariance = dense.conditional(posterior, draw, rows, noisy=False)
    dense.assert_normal(values[:, 1], mean, covariance)
    if most_rows >= 300:
        dense.assert_normal(values[:, 0] - values[:, 1], 0, 2 * covariance)


def test_inert_columns_are_no_part_of_a_path():
    narrow, wide = (sample(*dense.fixed_posterior(30, inert=count), 2) for count in (1, 50))
    np.testing.assert_allclose(narrow, wide, rtol=1e-6)
    posterior, draw = dense.fixed_posterior(30, inert=50)
    path = process.draw_paths(posterior, draw, 1, np.random.default_rng(0))
    assert path.columns.tolist() == [0, 1, 2]


def test_with_an_empty_kernel_the_gp_is_one_constant():
    rng = np.random.default_rng(0)
    signal = Signal(CORRELATIONS["blend"], {"sigma2": 4.0, "gamma": 0.5, "roughness": 0.3})
    values = np.array([signal.path(0, 0.01, rng)(np.empty((2, 0))) for _ in range(400)])
    np.testing.assert_allclose(values[:, 0], values[:, 1], atol=1e-5)
    dense.assert_normal(values[:, :1], 0, [[2.0]])
