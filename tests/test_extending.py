"""A covariance, a term, noise terms and an outcome that are added from outside the package."""

import pickle
from contextlib import contextmanager

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import chdtri

import vrnngp
from tests import samples
from tests.extensions.heat import Heat
from tests.extensions.notch import Notch
from tests.extensions.sign import Sign
from tests.results.explain import dense
from vrnngp._data.outcomes import KINDS
from vrnngp._model.covariance import CORRELATIONS, Family
from vrnngp._model.default import DefaultModel
from vrnngp._model.noise import OWN, Drift, Group, Term, context_names
from vrnngp._model.parameters import Parameter
from vrnngp._model.priors import Normal
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.terms.makers import MAKERS
from vrnngp._plan.noise_sources import SOURCES
from vrnngp._results.explain.process import draw_paths

pytestmark = pytest.mark.slow


class TwoScales(Family):
    """Half of it is a squared exponential with ranges that are ``finer`` times shorter."""

    parameters = (Parameter("finer", Normal(1.5, 0.1)),)

    def correlation(self, squared_distance, values):
        fine = squared_distance * values["finer"] ** 2
        return (jnp.exp(-squared_distance / 2) + jnp.exp(-fine / 2)) / 2

    def spectrum(self, values):
        return [(0.5, chdtri), (0.5, lambda d, p: chdtri(d, p) * values["finer"] ** 2)]


@pytest.fixture(scope="module")
def toy_fit():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(CORRELATIONS, "two_scales", TwoScales())
        plain = {"noise": "normal", "target_transform": "none", "input_transform": "none"}
        yield vrnngp.fit(
            *samples.small(), covariance="two_scales", remainder=True, **plain, **samples.SHORT
        )


def conditional(fit, draw, X, loose=False):
    """The function's mean and covariance at encoded rows, in dense algebra."""
    posterior = fit._run.posterior
    both, n = np.vstack([posterior.table.X, X]), len(posterior.table.y)
    r = cdist(*[both / posterior.column_ranges(draw)] * 2)
    K = draw["gamma"] * (np.exp(-(r**2) / 2) + np.exp(-((r * draw["finer"]) ** 2) / 2)) / 2
    trend = draw["intercept"] + posterior.form.trend.function([draw], np.arange(4))(both)[0]
    if loose:
        shared, part = dense.loosened(posterior, draw, both)
        K, trend = K + shared, trend - part
    weights = np.linalg.solve(K[:n, :n] + (1 - draw["gamma"]) * np.eye(n), K[:n, n:]).T
    mean = trend[n:] + weights @ (draw["latent"] - trend[:n])
    return mean, draw["sigma2"] * (K[n:, n:] - weights @ K[:n, n:])


def test_a_new_covariance_is_fitted_and_predicts(toy_fit):
    posterior, X = toy_fit._run.posterior, samples.small(5, 1)[0]
    assert (toy_fit.inclusion_probabilities > 0.5).tolist() == [True, True, False, False]
    assert posterior.draws["finer"].std() > 0
    encoding = posterior.table.encoding
    means = [conditional(toy_fit, d, encoding.rows(X)[0].X)[0] for d in posterior.thinned(200)]
    expected = encoding.target.decode(np.mean(means, 0)[:, None])
    np.testing.assert_allclose(toy_fit.predict(X), expected, rtol=1e-6)


def test_the_functions_behind_importances_have_the_new_covariance(toy_fit):
    """Away from the rows, they are right only if both its correlation and its spectrum are used."""
    importance = toy_fit.importance()["mean"]
    assert importance[["a", "b"]].min() > 0.2 > importance[["c", "d"]].max()

    posterior = toy_fit._run.posterior
    draw = posterior.draw(0, 0)
    draw = draw | {"active": np.ones(4, np.int8), "rho": np.full(4, 3.0)}
    X = np.array([[0.0], [1.9], [2.5], [30], [30.5]]) * np.ones(4)
    rng = np.random.default_rng(0)
    sample = np.vstack([draw_paths(posterior, draw, 1, rng)(X) for _ in range(400)])
    dense.assert_normal(sample, *conditional(toy_fit, draw, X, loose=True))


def test_a_new_covariance_is_saved_and_loaded(toy_fit, tmp_path):
    toy_fit.save(tmp_path / "fit.nc")
    loaded, X = vrnngp.load(tmp_path / "fit.nc"), samples.small(5, 1)[0]
    samples.assert_same_draws(toy_fit, loaded)
    np.testing.assert_array_equal(loaded.predict(X), toy_fit.predict(X))
    assert loaded.importance().equals(toy_fit.importance())


def test_code_compiled_for_one_covariance_never_serves_another_of_its_name(monkeypatch):
    models = []
    for family in (TwoScales(), CORRELATIONS["matern52"]):
        monkeypatch.setitem(CORRELATIONS, "mine", family)
        models.append(DefaultModel(ExactSolver(), "mine", 4))
    assert models[0] != models[1]
    assert [" at 0x" in repr(model) for model in models] == [True, False]  # so not kept on disk
    assert pickle.loads(pickle.dumps(models)) == models


def test_a_second_factor_and_a_variance_for_some_rows_are_one_entry_each():
    terms = Group("lot"), Group("tool"), Drift("day", within="lot"), Term("gap"), OWN
    model = DefaultModel(ExactSolver(), "matern52", 4, terms)
    values = {"lot_ratio": 2, "tool_ratio": 3, "day_ratio": 4, "day_range": 1.5, "gap_ratio": 5}
    assert [p.name for p in model.layout.shared] == ["gamma", *values]
    lot, tool, day, gap, own = np.array(
        [[0, 0, 1, 1, 0], [0, 1, 0, -2, -2], [3, 1, 0, 2, 2], [0, 0, 1, 0.5, 0], [1, 2, 1, 1, 0.5]]
    )
    known = {"lot": lot, "tool": tool, "day": day, "gap": gap, "own": own}
    context = np.array([known.get(name, np.ones(5)) for name in context_names(terms)])
    noise = model.noise(values | {"gamma": 0.9})

    decay = np.exp(-abs(day[:, None] - day) / 1.5)
    shared = (lot[:, None] == lot) * (2 + 4 * decay) + 3 * (tool[:, None] == tool)
    expected = 0.01 * (shared + np.diag(own + 5 * gap))
    assert noise.shares == pytest.approx({"lot_share": 0.2, "tool_share": 0.3, "day_share": 0.4})
    np.testing.assert_allclose(noise.matrix(context), expected)
    np.testing.assert_allclose(noise.unshared(context), 0.01 * (own + 5 * gap + 3 * (tool < 0)))
    rng = np.random.default_rng(0)
    dense.assert_normal(np.array([noise.simulate(context, rng) for _ in range(2000)]), 0, expected)


@contextmanager
def listed(kinds, new):
    kinds.append(new)
    try:
        yield
    finally:
        kinds.remove(new)


def test_a_new_kind_of_term_is_chosen_and_saved(tmp_path):
    """extensions/notch.py is the new file, and its entry in MAKERS the new line."""
    rng = np.random.default_rng(0)
    X = rng.permuted(np.tile(np.r_[-1.2:-0.05:50j, 0.05:1.2:50j], (3, 1)), axis=1).T
    y, settings = np.sign(X[:, 0]) + 0.05 * rng.normal(size=100), {"remainder": False}
    settings |= samples.SHORT | {"noise": "normal", "spread": "constant"}
    with listed(MAKERS, Notch()):
        fit = vrnngp.fit(X, y, **settings)
    fit.save(tmp_path / "fit.nc")
    errors = [
        np.abs(each.predict(X) - np.sign(X[:, 0])).max()
        for each in (fit, vrnngp.load(tmp_path / "fit.nc"), vrnngp.fit(X, y, **settings))
    ]
    assert fit.selected == ["x0"] and errors[0] == errors[1] < 0.05 < errors[2]


def test_a_new_kind_of_noise_term_is_learnt_and_widens_intervals():
    """extensions/heat.py is the new file, and its entry in SOURCES the new line."""
    X, y = samples.small(200)
    X["oven"] = np.tile([0.0, 1.0], 100)
    y += 3 * X["oven"] * np.random.default_rng(1).normal(size=200)
    with listed(SOURCES, Heat()):
        fit = vrnngp.fit(X, y, adjust_for=["oven"], spread="constant", **samples.SHORT)
        lower, upper = fit.predict_interval(X)
    # The noise is 0.7 or 3.1. On 100 rows each, the log of their ratio errs by 0.1.
    assert fit.selected == ["a", "b"]
    assert abs(np.log((upper - lower)[1::2].mean() / (upper - lower)[::2].mean() / 4.4)) < 0.4


def signs(n, seed):
    X, y = samples.small(n, seed)
    return X, np.sign(y - 20) * (np.abs(y - 20) > 3)


def test_a_new_outcome_is_fitted_predicts_explains_and_is_saved(monkeypatch, tmp_path):
    """extensions/sign.py is the new file, and its entry in KINDS the new line."""
    monkeypatch.setitem(KINDS, "sign", Sign)
    with pytest.raises(ValueError, match="No sign in rows 0, 1"):
        vrnngp.fit(*samples.small(), outcome="sign")
    fit, (X, y) = vrnngp.fit(*signs(56, 0), outcome="sign", **samples.SHORT), signs(100, 1)
    assert fit.select(threshold=0.9) == ["a", "b"] and fit.checks()["passed"].all()

    predicted, (lower, upper) = fit.predict(X), fit.predict_interval(X)
    assert np.abs(predicted).max() <= 1 and np.corrcoef(predicted, y)[0, 1] > 0.7
    assert np.mean((lower <= y) & (y <= upper)) > 0.8
    assert set(fit.predict_draws(X, 20).ravel()) == {-1, 0, 1}
    importance, effect = fit.importance()["mean"], fit.effect("b")["mean"]
    assert importance[["a", "b"]].min() > 0.1 > importance[["c", "d"]].max()
    assert -1 <= effect.iloc[0] < 0 < effect.iloc[-1] <= 1
    fit.report(tmp_path / "report.html")
    assert Sign.method in (tmp_path / "report.html").read_text("utf-8")

    fit.save(tmp_path / "fit.nc")
    loaded = vrnngp.load(tmp_path / "fit.nc")
    assert loaded.settings["outcome"] == "sign"
    np.testing.assert_array_equal(loaded.predict(X), predicted)
