"""Effects that differ by another column or by group, places, and stated directions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.results.explain import dense
from vrnngp._model.noise import OWN, Group, Noise, Slope, context_names
from vrnngp._model.noise.places import Place
from vrnngp._model.solvers.sloped import SlopedFactor
from vrnngp._plan.problem import prepare

slow, QUIET = pytest.mark.slow, {"progress": False}


def columns(n, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd")), rng


def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    fit.report(tmp_path / "report.html")
    return vrnngp.load(tmp_path / "fit.nc")


@slow
def test_a_modifier_is_found_and_shown_by_level():
    X, rng = columns(300, 0)
    X["site"] = rng.choice(["north", "south"], 300)
    fit = vrnngp.fit(X, rng.normal(X["b"] + X["a"] * (0.3 + (X["site"] == "south"))), **QUIET)
    pairs = fit.interactions().set_index(["first", "second"])["probability"]
    assert pairs.index[pairs > 0.5].tolist() == [("a", "site")]
    assert "Columns that act together: a and site" in str(fit)
    effect = fit.effect("a", by="site")
    assert effect.index.names == ["a", "site"]
    assert effect.xs("south", level="site").equals(fit.effect("a", at={"site": "south"}))
    quartiles = fit.effect("site", by="a").index.unique("a")
    np.testing.assert_allclose(quartiles, X["a"].quantile([0.25, 0.5, 0.75]), atol=1e-5)
    for ax, count in (fit.plot_effect("a", by="site"), 2), (fit.plot_effect("site", by="a"), 3):
        assert len({line.get_color() for line in ax.lines}) == len(ax.get_legend().texts) == count
        plt.close(ax.figure)
    with pytest.raises(ValueError, match="by names 'a'"):
        fit.effect("a", by="a")


@slow
def test_members_of_the_remainder_act_together_only_if_they_do():
    X, rng = columns(200, 0)
    y = np.sin(2 * X["a"] * X["b"]) + np.sin(2 * X["c"]) + 0.1 * rng.normal(size=200)
    pairs = vrnngp.fit(X, y, max_rank=0, **samples.SHORT).interactions()
    assert pairs.loc[pairs["probability"] > 0.5, ["first", "second"]].values.tolist() == [
        ["a", "b"]
    ]


@pytest.mark.usefixtures("x64")
def test_shifts_and_slopes_are_factorised_as_in_dense_algebra():
    rng, labels = np.random.default_rng(0), np.array([0, 0, 0, 2, 2, 1, 9, 9])
    own, W, V = rng.uniform(0.5, 2, 8), rng.normal(size=(8, 3)), rng.normal(size=(8, 2))
    W[labels == 9] = 0
    factor, shared = SlopedFactor.of(own, labels, W, 4), W @ W.T * (labels[:, None] == labels)
    inverse, L = np.linalg.inv(np.diag(own) + shared), factor.whiten(np.eye(8))
    np.testing.assert_allclose(L.T @ L, inverse, atol=1e-12)
    np.testing.assert_allclose(factor.solve(V), inverse @ V)
    np.testing.assert_allclose(factor.log_det(), -np.linalg.slogdet(inverse)[1])
    np.testing.assert_allclose(factor.leave_one_out(V[:, 0])[1], 1 / inverse.diagonal())
    mean = factor.split(V[:, 0], np.zeros(12))[0]
    root = np.array([factor.split(V[:, 0], normal)[0] - mean for normal in np.eye(12)])
    np.testing.assert_allclose(mean, shared @ inverse @ V[:, 0], atol=1e-12)
    np.testing.assert_allclose(root.T @ root, shared - shared @ inverse @ shared, atol=1e-12)


def test_slopes_and_maps_are_simulated_with_their_covariance():
    terms, rng = (Group("lot"), Slope("x", "lot"), Place("at", 2), OWN), np.random.default_rng(0)
    known = {
        "lot": [0, 0, 1, 1],
        "x": [1, -2, 1, 3],
        "at1": [0, 0.3, 1, -1e12],
        "at2": [0, 1, 0, 0],
    }
    context = np.array([known.get(name, [1] * 4) for name in context_names(terms)], float)
    values = {"lot_ratio": 1, "x_ratio": 0.5, "at_ratio": 9, "at1_range": 0.8, "at2_range": 3}
    noise = Noise.of(terms, values | {"gamma": 0.0})
    draws = np.array([noise.simulate(context, rng) for _ in range(4000)])
    dense.assert_normal(draws, 0, noise.matrix(context))


def sloped(lots, size, seed):
    X, rng = columns(lots * size, seed)
    lot, (shifts, slopes) = np.arange(len(X)) // size, rng.normal(size=(2, lots))
    y = rng.normal(shifts[lot] + slopes[lot] * X["a"] + X["b"], 0.5)
    return X.assign(a=10 * X["a"], lot=lot + 1000 * (seed + 1)), y, shifts, slopes / 10


@slow
@pytest.mark.parametrize("remainder", [False, True])
def test_slopes_that_vary_are_reported_apart_and_new_groups_are_covered(remainder, tmp_path):
    X, y, *truth = sloped(30, 10, 0)
    settings = {"groups": "lot", "varying": "a", "remainder": remainder, "max_samples": 200}
    fit = vrnngp.fit(X, y, **settings, **QUIET)
    assert fit.selected == ["b"] and "Slopes that vary by lot" in str(fit)
    effects = saved(fit, tmp_path).group_effects()
    assert effects.equals(fit.group_effects())
    for true, name in zip(truth, ["shift", "a"], strict=True):
        own = effects[effects["effect"] == name]
        assert np.corrcoef(own["mean"], true)[0, 1] > 0.93
        assert np.mean((own["lower"] < true) & (true < own["upper"])) > 0.7
    new, y_new, *_ = sloped(1500, 1, 1)
    lower, upper = fit.predict_interval(new)
    inside, far = (lower < y_new) & (y_new < upper), abs(new["a"]) > 12
    # 30 lots tell a standard deviation within 13%, which moves the coverage by about 0.05.
    assert 0.78 < inside[far].mean() < 0.99 and 0.78 < inside[~far].mean() < 0.99
    assert np.std(fit.predict(X) - y) < 0.55


@slow
def test_with_a_location_no_unrelated_map_is_selected(tmp_path):
    data = pd.read_csv(samples.ROOT / "tests" / "cases" / "spatial.csv")
    old, new = data[data.index % 5 > 0], data[::5]
    fit = vrnngp.fit(old, "y", location=["east", "north"], **QUIET)
    assert fit.selected == ["x1", "x2", "x3"] and "east" not in fit.inclusion_probabilities
    assert fit.converged and fit.noise_shares().loc["location", "lower"] > 0.3
    predicted = saved(fit, tmp_path).predict(new)
    np.testing.assert_array_equal(predicted, fit.predict(new))
    assert np.var(predicted - new["y"]) < 0.25 * new["y"].var()
    nowhere = new.assign(east=np.nan)
    assert (fit.predict_std(nowhere) > fit.predict_std(new)).all()
    parts = fit.contributions(new)
    np.testing.assert_allclose(parts.sum(axis=1) + parts.attrs["baseline"], predicted)
    assert parts["(location)"].std() > 5 * parts["x4"].std()


@slow
@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
@pytest.mark.parametrize("remainder", [False, True])
def test_a_stated_direction_holds_in_every_draw(remainder, tmp_path):
    X, rng = columns(150, 0)
    y = rng.normal(2 * (X["a"] > 0) - X["b"].clip(0) + X["c"] * X["d"], 0.5)
    stated = {"a": "rising", "b": "falling"}
    fit = vrnngp.fit(X, y, monotone=stated, remainder=remainder, **samples.SHORT)
    assert fit.selected == list("abcd") and fit.checks().loc["monotone", "passed"]
    for j, sign in enumerate([1, -1]):
        rows = np.tile(X.iloc[0], (120, 1))
        rows[:, j] = np.linspace(-3.2, 3.2, 120)
        for paths in fit._findings.functions.batches(120):
            # One row a call, or single precision would round a process differently in each.
            values = np.hstack([paths(row[None, paths.columns]) for row in rows[::4]])
            assert (sign * np.diff(values) > -1e-6).all()
        assert (sign * np.diff(saved(fit, tmp_path).predict(rows)) > -1e-9).all()
    assert 1.5 < fit.contrast({"a": -1}, {"a": 1})["mean"] < 2.5


@slow
def test_a_direction_that_the_data_contradict_fails_a_check():
    X, rng = columns(150, 0)
    with pytest.warns(vrnngp.ModelWarning, match="direction that was stated for 'a', so"):
        fit = vrnngp.fit(
            X,
            rng.normal(X["a"] ** 2 + X["b"], 0.5),
            monotone=dict.fromkeys("abc", "rising"),
            **samples.SHORT,
        )
    assert (np.diff(fit.effect("a")["mean"]) > -1e-9).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"location": "dose"}, "location needs two or three"),
        ({"location": ["dose", "site"]}, "location names 'site', which holds labels"),
        ({"location": ["dose", "height"]}, "location names 'height', which is not a column"),
        ({"location": ["dose", "age"], "preset": "paper"}, "location needs the default preset"),
        ({"varying": "dose"}, "varying needs groups"),
        ({"varying": "site", "groups": "site"}, "varying names 'site', which describes"),
        ({"monotone": {"dose": "up"}}, "monotone must map columns to 'rising' or 'falling'"),
        ({"monotone": "dose"}, "monotone must map"),
        ({"monotone": {"batch": "rising"}}, "monotone names 'batch', which is constant"),
        ({"monotone": {"age": "rising"}, "adjust_for": "age"}, "'age', no candidate"),
        ({"monotone": {"age": "rising"}, "varying": "age", "groups": "site"}, "whose slope varies"),
    ],
)
def test_a_bad_argument_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        prepare(*samples.mixed(), settings)
