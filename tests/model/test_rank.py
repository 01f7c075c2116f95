import numpy as np
import pytest
from vrnngp._start.rank import choose_rank

import vrnngp
from vrnngp._model.data import Members, pad_data
from vrnngp._model.default import DefaultModel
from vrnngp._model.solvers.nngp import NNGPSolver
from vrnngp._plan.problem import prepare

X = np.random.default_rng(0).uniform(-1.7, 1.7, (500, 4))


@pytest.mark.parametrize(
    ("rho", "logit_gamma", "rank"), [(4.0, 1.0, 64), (0.5, 3.0, 0), (2.0, 20.0, 0)]
)
def test_a_low_rank_is_chosen_only_for_a_smooth_function_in_noise(x64, rho, logit_gamma, rank):
    model, every = DefaultModel(NNGPSolver(12), "blend", 4, 4), np.ones(4, bool)
    theta = model.layout.flatten({"gamma": logit_gamma, "rho": np.log(rho)}, 4)
    data = pad_data(X, X[:, 0], np.arange(4))
    assert choose_rank(model, data, Members(every, every), theta, 128) == rank


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({}, 128),
        ({"max_rank": 20}, 20),
        ({"num_neighbors": 12}, 0),
        ({"groups": np.arange(500) // 5}, 0),
        ({"preset": "paper"}, 0),
        ({"linear_probability": 0}, 0),
    ],
)
def test_settings_that_keep_the_nngp(settings, most):
    assert prepare(X, X[:, 0] ** 2, settings)[1].max_rank == most


def test_a_rank_is_refused_with_groups():
    with pytest.raises(ValueError, match="max_rank must be 0 with groups or time"):
        prepare(X, X[:, 0] ** 2, {"groups": np.arange(500) // 5, "max_rank": 20})


@pytest.mark.validate
@pytest.mark.ci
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
    assert again._run.kernel.spec.model.solver.rank == 64
    np.testing.assert_array_equal(again.predict(Z[1300:]), predicted)
