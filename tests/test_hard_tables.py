"""Faults that users have met in similar tools, each on a small table."""

from unittest.mock import patch

import jax
import jax.extend
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.sampler.problems import blank_problem, blank_setup
from vrnngp import datasets
from vrnngp._model.observation.base import Latent
from vrnngp._plan import limits
from vrnngp._sampler.chunks import run_chunk
from vrnngp._sampler.problem import Position
from vrnngp._sampler.sweep import Chain
from vrnngp._start import assembly

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")]


def test_a_category_is_selected_whole_and_reported_by_level(mixed_fit):
    assert mixed_fit.selected == ["dose", "site"]
    effect = mixed_fit.effect("site")["mean"]
    assert effect["south"] - effect["north"] == pytest.approx(3, abs=0.4)
    terms = mixed_fit.to_arviz(log_likelihood=False).posterior["term"].to_numpy().tolist()
    assert terms[2:5] == ["site[north]", "site[south]", "site[west]"]


def test_settings_speak_of_the_users_columns():
    settings = {"prior_weights": {"site": 0}, "always_include": ["smoker"]}
    fit = vrnngp.fit(*samples.mixed(), **samples.SHORT, **settings)
    assert fit.inclusion_probabilities[["site", "smoker"]].tolist() == [0, 1]


def test_a_constant_column_is_ignored_at_prediction(mixed_fit):
    X = samples.mixed(5, seed=1)[0]
    assert mixed_fit.inclusion_probabilities["batch"] == 0
    np.testing.assert_array_equal(mixed_fit.predict(X), mixed_fit.predict(X.assign(batch=1e12)))


def test_rows_with_gaps_are_dropped_and_get_no_prediction():
    X, y = samples.small()
    X.loc[3, "a"] = np.nan
    fit = vrnngp.fit(X, y, **samples.SHORT, missing="drop")
    assert fit.num_rows == 39
    assert np.flatnonzero(np.isnan(fit.predict_interval(X)[0])).tolist() == [3]


@pytest.mark.parametrize(
    "settings", [{}, samples.PAPER | {"swap_probability": 0.4, "num_set_moves": 5}]
)
def test_two_copies_of_a_column_share_their_probability(settings):
    X, y = samples.small()
    fit = vrnngp.fit(X.assign(c=X["a"]), y, **settings | {"progress": False})
    probability, error = fit.inclusion_probabilities, fit.inclusion_errors
    assert abs(probability["a"] - probability["c"]) < 4 * (error["a"] + error["c"]) < 0.3
    active = fit._run.draws["active"][..., [0, 2]].sum(-1)
    assert active.min() == 1
    assert active.max() == (1 if settings else 2)  # a flat trend cannot hold both


def test_repeated_rows_do_not_shrink_the_intervals(fit):
    X, y = samples.small()
    twice = vrnngp.fit(pd.concat([X, X]), pd.concat([y, y]), progress=False)
    np.testing.assert_allclose(twice.predict_std(X), fit.predict_std(X))


@pytest.mark.parametrize("settings", [{}, samples.NNGP, samples.PAPER])
def test_repeated_inputs_on_a_grid(settings):
    rng = np.random.default_rng(0)
    X = np.tile(rng.integers(0, 3, (10, 4)), (4, 1))
    fit = vrnngp.fit(X, 3 * X[:, 1] + rng.normal(size=40), **settings | samples.SHORT)
    assert fit.inclusion_probabilities["x1"] > 0.5
    assert np.isfinite(fit.predict_std(X)).all()
    assert fit._run.draws["accept_prob"].mean() > 0.5


@pytest.mark.validate
def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 100))
    fit = vrnngp.fit(X, 3 * X[:, 7] + rng.normal(size=30), num_samples=400, progress=False)
    assert fit.selected == ["x7"]
    assert fit._run.draws["active"].sum(-1).mean() < 5
    assert fit.predict_std(X).min() > 0.5


def test_pure_noise_selects_nothing():
    fit = vrnngp.fit(*datasets.noise(100, 20), progress=False)
    assert fit.selected == []
    assert fit.top_models().iloc[0]["variables"] == ()


def test_a_pure_interaction_is_found():
    assert vrnngp.fit(*datasets.product(100, 20), progress=False).selected == ["x1", "x2"]


@pytest.mark.validate
def test_a_table_too_long_for_the_exact_paths():
    X, y = datasets.friedman(2200, 12)
    fit = vrnngp.fit(X, y, num_neighbors=6, num_chains=2, **samples.SHORT)
    assert fit.settings["neighbor_search"] == "approximate"
    assert fit.selected == X.attrs["active"]
    X_new, y_new = datasets.friedman(100, 12, seed=1)
    assert np.mean((fit.predict(X_new, num_draws=5) - y_new) ** 2) < 2  # the noise alone gives 1
    assert all(2200 not in values.shape for values in fit._run.draws.values())


def test_a_long_table_shows_a_curve_that_is_set_once_a_lot(tmp_path):
    rng, lot = np.random.default_rng(0), np.arange(4200) // 14
    X = pd.DataFrame(rng.normal(size=(4200, 2)), columns=["a", "b"])
    X["per_lot"], X["inert"] = rng.normal(size=(2, 300))[:, lot]
    mean = np.sin(2 * X["a"]) + np.tanh(X["a"]) * np.tanh(X["b"]) + np.hypot(X["per_lot"], 0.5)
    y = mean + 0.6 * rng.normal(size=300)[lot] + 0.2 * rng.normal(size=4200)
    fit = vrnngp.fit(X, y, groups=lot, num_chains=2, **samples.SHORT)
    assert fit.selected == ["a", "b", "per_lot"]
    assert fit.importance().loc["per_lot", "mean"] > 0.1
    fit.save(tmp_path / "fit.nc")
    new, again = X[::21], vrnngp.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.predict(new), fit.predict(new))
    assert np.std(fit.predict(new) - mean[::21]) < 0.2  # twice the lots' 0.6 / sqrt(300 / 7)


def test_a_short_table_shows_one_too():
    rng, lot = np.random.default_rng(0), np.arange(1200) // 4
    X = pd.DataFrame({"a": rng.normal(size=1200)})
    X["per_lot"], X["inert"] = rng.normal(size=(2, 300))[:, lot]
    y = np.sin(2 * X["a"]) + 0.5 * X["per_lot"] ** 2 + 0.5 * rng.normal(size=300)[lot]
    y += 0.5 * rng.normal(size=1200)
    assert vrnngp.fit(X, y, groups=lot, num_chains=2, **samples.SHORT).selected == ["a", "per_lot"]


@pytest.mark.validate
def test_many_weak_linear_effects():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 26))
    y = 4 * np.sin(2 * X[:, 0]) + 0.15 * X[:, 1:18].sum(1) + rng.normal(size=3000)
    fit = vrnngp.fit(X, y, num_neighbors=6, num_chains=2, **samples.SHORT)
    assert (fit.inclusion_probabilities[:18] > 0.5).all()
    assert "room" not in fit.verdict


def two_explanations():
    """(a, b) and (c, d) lie on the same circle in each row, and y follows its radius."""
    rng = np.random.default_rng(0)
    radius, angles = np.sqrt(rng.random(20)), rng.uniform(0, 2 * np.pi, (2, 20))
    half = np.column_stack([radius * f(angle) for angle in angles for f in (np.cos, np.sin)])
    y = np.tile(radius**2 + 0.02 * rng.normal(size=20), 2)
    return np.vstack([half, half[:, [2, 3, 0, 1]]]), y


def test_two_explanations_share_the_probability():
    """The table is the same with the two pairs exchanged, so the posterior must be too."""
    fit = vrnngp.fit(*two_explanations(), progress=False)
    assert fit.converged, fit.verdict
    p, errors = (a.to_numpy() for a in (fit.inclusion_probabilities, fit.inclusion_errors))
    assert (np.abs(p[:2] - p[2:]) < 4 * (errors[:2] + errors[2:])).all()
    sets = fit.top_models(2)["variables"]
    assert set(sets) == {("x0", "x1"), ("x2", "x3")}


def test_a_fit_of_labels_goes_on_alike_from_a_file(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    y = X[:, 0] + np.tanh(2 * X[:, 1]) + rng.normal(size=200) > 0
    fit = vrnngp.fit(X, y, num_chains=2, **samples.SHORT)
    assert fit.selected == ["x0", "x1"]
    fit.save(tmp_path / "fit.nc")
    both = (each.extend(5, progress=False) for each in (fit, vrnngp.load(tmp_path / "fit.nc")))
    samples.assert_same_draws(*both)


def test_a_rare_level_with_a_large_effect_is_no_outlier():
    X, y = samples.small()
    rare = np.arange(40) < 2
    fit = vrnngp.fit(X.assign(d=1.0 * rare), y + 150 * rare, progress=False)
    assert fit.selected == ["a", "b", "d"]
    assert fit.outlier_probabilities.max() < 0.5


def test_a_target_that_is_mostly_zero_is_not_all_outliers():
    X, y = samples.small()
    fit = vrnngp.fit(X, (y - y.quantile(0.6)).clip(0), **samples.SHORT)
    assert fit.outlier_probabilities.max() < 0.5
    assert "a" in fit.selected


@pytest.mark.parametrize("value", [-999, 1e30])
@pytest.mark.parametrize("settings", [{}, samples.NNGP], ids=["terms", "nngp"])
def test_one_wild_value_is_named_and_changes_nothing(settings, value):
    X, y = samples.small()
    fit = vrnngp.fit(X, y.where(y.index != 7, value), **settings | samples.SHORT)
    assert fit.selected == ["a", "b"]
    assert np.flatnonzero(fit.outlier_probabilities > 0.5).tolist() == [7]


@pytest.mark.validate
def test_counts_in_large_and_small_lots_over_time_under_the_nngp(tmp_path):
    rng = np.random.default_rng(0)
    lot = np.append(np.arange(240) // 60, 4 + np.arange(160) // 8)
    X = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    X = X.assign(per_lot=rng.normal(size=24)[lot], lot=lot, day=rng.random(400))
    effects = rng.normal(0, 0.7, 24)
    y = rng.poisson(np.exp(1.5 + np.sin(2 * X["a"]) + 0.4 * X["b"] + effects[lot]))
    settings = samples.SHORT | {"num_chains": 2, "num_neighbors": 9}
    fit = vrnngp.fit(X, y, outcome="count", groups="lot", time="day", **settings)
    assert fit.select(threshold=0.9) == ["a", "b"]  # 24 lots cannot rule per_lot out
    new = X.groupby("lot").head(1).assign(a=0.0, b=0.0, day=0.5)
    assert np.corrcoef(np.log(fit.predict(new)), effects)[0, 1] > 0.8
    assert fit.predict_std(new.assign(lot=99)).mean() > fit.predict_std(new).mean()
    fit.save(tmp_path / "fit.nc")
    again = vrnngp.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.predict(new), fit.predict(new))
    assert again.extend(5, progress=False).importance()["mean"].idxmax() == "a"


def earlier(n):
    return (np.arange(n)[:, None] - np.arange(1, 11)).clip(-1).astype(np.int32)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_no_array_is_n_by_n_at_30000_rows(x64, preset):
    with patch.object(
        assembly, "_weighted_neighbors", lambda _, __, data, *___: earlier(len(data.y))
    ):
        setup = blank_setup(*samples.small(30_000), preset=preset, condense=False)[1]
        spec, problem = blank_problem(setup, remainder=True)
    y, empty = problem.data.y, np.zeros(10 * (preset == "default"), np.int32)
    latent = Latent(y, y, y > 0, 0.0, np.ones(len(problem.gauge.ladder)))
    terms = empty, empty, np.zeros((len(empty), 6)), y, np.zeros(1)
    position = Position(*terms, np.ones(4, bool), problem.tuning.guide.center, latent)
    chain = Chain(np.zeros(2, np.uint32), np.int32(0), np.int32(0), position, y)
    traced = jax.make_jaxpr(run_chunk, static_argnums=0)(spec, problem, chain, 1)

    def largest(jaxpr):
        sizes = [getattr(v.aval, "size", 0) for e in jaxpr.eqns for v in e.outvars]
        return max([0, *sizes, *map(largest, jax.extend.core.subjaxprs(jaxpr))])

    assert 30_000 < largest(traced.jaxpr) < 30_000 * 200


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_neighbors": 99_999}, r"about [\d,.]+ GB.*num_neighbors"),
        ({"preset": "paper", "reference_prior": "exact"}, r"about [\d,.]+ GB.*'approximate'"),
        ({"num_neighbors": 201, "num_chains": 1}, "at most 200"),
    ],
)
def test_what_cannot_fit_is_refused_before_any_work(settings, message):
    with (
        patch.object(limits, "available_memory", lambda: 64e9),
        pytest.raises(ValueError, match=message),
    ):
        vrnngp.fit(*samples.small(100_000), **settings)


@pytest.mark.validate
def test_many_neighbors_do_not_deadlock_the_threads():
    """In a child process, so that a hang fails the test and does not stall the suite."""
    code = """
import faulthandler, vrnngp
from tests import samples
faulthandler.dump_traceback_later(900, exit=True)
settings = samples.SHORT | {"num_warmup": 5, "num_samples": 5}
print(vrnngp.fit(*samples.small(400), num_neighbors=30, remainder=True, **settings).selected)
"""
    assert samples.python(code).strip() == "['a', 'b']"


def test_drivers_are_not_lost_to_the_neighbours_of_a_remainder():
    """A trial process gains a little here, and its NNGP would stand in for four of the five."""
    rng = np.random.default_rng(4)
    X = rng.uniform(1, np.tile([5, 2, 2, 2, 2], 51), (800, 255))[:500]
    signal = X[:, 0] * np.expm1(X[:, 1] * X[:, 2] / X[:, 3] / X[:, 4])
    fit = vrnngp.fit(X, rng.normal(signal, signal.std()), progress=False)
    assert np.flatnonzero(fit.inclusion_probabilities > 0.5).tolist() == [0, 1, 2, 3, 4]
