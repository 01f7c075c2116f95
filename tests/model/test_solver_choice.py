"""Which solver serves a table."""

from unittest.mock import patch

import numpy as np
import pytest
from scipy.special import expit

import vrnngp
from tests import plain
from vrnngp._model.data import Members, pad_data
from vrnngp._model.default import DefaultModel
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._plan.problem import make_problem, make_spec, prepare
from vrnngp._start import search, warm_start
from vrnngp._start.assembly import needed_sizes
from vrnngp._start.associations import faint_curves, gain_from_neighbors
from vrnngp._start.solver_choice import CLOSE, Choice, candidates, choose_solver

X = np.random.default_rng(0).uniform(-1.7, 1.7, (700, 4))


def chosen(rho, logit_gamma, options, current=None, **model):
    model, every = DefaultModel(ExactSolver(), "blend", 4, 4, **model), np.ones(4, bool)
    theta = model.layout.flatten({"gamma": logit_gamma, "rho": np.log(rho)}, 4)
    data = pad_data(X, X[:, 0], np.arange(4))
    K = plain.covariance(X, np.full(4, rho), expit(logit_gamma), 0.5)
    z = np.linalg.cholesky(K) @ np.random.default_rng(1).normal(size=len(X))
    return choose_solver(model, data, [(Members(every, every), theta, z)], options, current)


@pytest.mark.parametrize(
    ("rho", "logit_gamma", "alone"), [(4.0, 1.0, True), (0.5, 3.0, False), (2.0, 20.0, False)]
)
def test_a_low_rank_serves_alone_only_for_a_smooth_function_in_noise(x64, rho, logit_gamma, alone):
    for options in candidates(700, 128, 12), candidates(500, 128, None):
        choice, _ = chosen(rho, logit_gamma, options)
        assert (choice.rank > 0 and choice.num_neighbors == 0) == alone


def test_labels_need_a_lower_rank_than_measurements(x64):
    options = candidates(700, 128, 12)
    measured, labelled = (chosen(2.0, 1.0, options, least_slope=s)[0] for s in (1.0, 2.0))
    assert options.index(labelled) < options.index(measured)


def test_a_run_never_goes_back_to_a_cheaper_solver(x64):
    options = candidates(700, 128, 12)
    assert chosen(20.0, 0.0, options) == (options[0], True)
    assert chosen(20.0, 0.0, options, options[2]) == (options[2], True)


def test_a_solver_that_loses_much_of_the_kernel_is_called_unfair(x64):
    assert chosen(0.7, 4.0, [Choice(2, 0), Choice(4, 0)]) == (Choice(4, 0), False)


@pytest.mark.parametrize(
    ("rows", "settings", "most"),
    [
        (700, {}, 128),
        (700, {"max_rank": 20}, 20),
        (700, {"groups": np.arange(700) // 5}, 128),
        (700, {"num_neighbors": 12}, 0),
        (700, {"preset": "paper"}, 0),
        (700, {"linear_probability": 0}, 0),
        (56, {}, 0),
    ],
)
def test_settings_that_bound_the_rank(rows, settings, most):
    resolved = prepare(X[:rows], X[:rows, 0] ** 2, settings)[1]
    assert resolved.max_rank == most
    assert max(choice.rank for choice in candidates(rows, most, resolved.num_neighbors)) == most


@pytest.mark.parametrize(
    ("rows", "settings", "places"),
    [(4000, {}, 16), (4000, {"num_neighbors": 8}, 0), (300, {}, 8), (40, {}, 0)],
)
def test_bends_go_with_a_low_rank(rows, settings, places):
    Z = np.random.default_rng(0).normal(size=(rows, 3))
    table, resolved, _ = prepare(Z[:, 1:], Z[:, 0], settings)
    assert make_spec(resolved, table).model.bend_places == places


def test_bends_are_coarse_beside_neighbors():
    Z, nobody = np.random.default_rng(0).normal(size=(4000, 3)), np.zeros(2, bool)
    table, resolved, _ = prepare(Z[:, 1:], Z[:, 0], {})
    given = make_spec(resolved, table), pad_data(Z[:, 1:], Z[:, 0], np.arange(2))
    alone, beside = (
        needed_sizes(*given, Choice(32, m), Members(nobody, nobody), 0) for m in (0, 9)
    )
    assert (alone.bend_places, alone.bend_degree) == (16, 7)
    assert (beside.bend_places, beside.bend_degree) == (8, 5)


@pytest.mark.validate
def test_a_solver_that_the_warm_start_passes_by_is_never_swept():
    Z, swept = np.random.default_rng(0).normal(size=(1300, 3)), []
    verdicts = iter([Choice(64, 0), Choice(128, 0), Choice(128, 0)])

    def no_sweeps(kernel, state, count):
        swept.append(kernel.spec.model.solver.rank)
        return state, {}

    no_sweeps.prepare = lambda *_: None
    with (
        patch.object(search, "run_one", no_sweeps),
        patch.object(warm_start, "second_choice", lambda *_: next(verdicts)),
    ):
        table, resolved, narrow = prepare(Z[:, 1:], Z[:, 0] + Z[:, 1] ** 2, {})
        spec, _ = make_problem(resolved, table, narrow)
    assert set(swept) == {32, 128}
    assert spec.model.solver.rank == 128


@pytest.mark.slow
def test_a_pure_interaction_in_much_noise_is_found_and_saved(tmp_path):
    """Twelve neighbours are too few here: under them the kernel is switched off."""
    rng = np.random.default_rng(1)
    Z = rng.uniform(-1.7, 1.7, (1500, 4))
    mean = Z[:, 0] + 0.2 * Z[:, 0] * Z[:, 1]
    y = mean + rng.normal(size=1500)
    fit = vrnngp.fit(Z[:1300], y[:1300], progress=False, num_chains=2, num_samples=60)
    assert list(fit.inclusion_probabilities > 0.5) == [True, True, False, False]
    predicted = fit.predict(Z[1300:])
    assert np.mean((predicted - mean[1300:]) ** 2) < np.var(mean - Z[:, 0]) / 2
    fit.save(tmp_path / "fit.nc")
    again = vrnngp.load(tmp_path / "fit.nc")
    assert again._run.kernel.spec.model.solver == fit._run.kernel.spec.model.solver
    assert again._run.kernel.spec.model.solver.rank
    np.testing.assert_array_equal(again.predict(Z[1300:]), predicted)


def table_and_noise(n=5000):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, 6))
    return X, pad_data(X, np.zeros(n), np.arange(6)), rng.standard_normal(n)


def test_residuals_show_a_faint_curve_without_a_slope():
    X, data, noise = table_and_noise()
    assert list(faint_curves(data, noise)) == []
    assert list(faint_curves(data, noise + 0.6 * X[:, 4] ** 2)) == [4]


def test_residuals_show_detail_that_only_neighbors_can_follow():
    (X, data, noise), ranges = table_and_noise(), np.array([1, 1, *[np.inf] * 4])
    assert gain_from_neighbors(data, ranges, noise) < CLOSE / 10
    for detail in np.sin(25 * X[:, 0]) * np.sin(25 * X[:, 1]), np.sin(500 * X[:, 0]):
        assert gain_from_neighbors(data, ranges, noise + detail) > CLOSE


def test_drift_or_a_second_factor_rules_out_a_low_rank_alone():
    assert candidates(5000, 128, 12, tied=True) == [Choice(32, 12)]
    assert candidates(200, 128, None, tied=True) == [Choice(0, 0)]
