"""Unordered classes and two-part targets, from the fit to the file."""

import pickle
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from vrnngp import _fit
from vrnngp._cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
QUICK = {"num_chains": 2, "num_warmup": 40, "num_samples": 40, "progress": False}


def table(n=90, seed=0):
    """a decides whether, and b how much. The classes go by a and then by b."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"abc"])
    a, b = (X[name] + 0.5 * rng.normal(size=n) for name in "ab")
    X["site"] = np.where(a > 0.6, "east", rng.choice(["north", "south"], n))
    kind = pd.Series(np.where(a > 0, "rust", np.where(b > 0, "dent", "scratch")), name="kind")
    return X, kind, pd.Series((a < 0) * np.exp(2 + 0.5 * b), name="cost")


X, KIND, COST = table()
X = X.assign(site=X["site"].where(X.index < 8, "north"))  # the later parts never see the east
fit_costs = partial(vrnngp.fit, X, COST, outcome="two_part", **QUICK)


@pytest.fixture(scope="module")
def classes():
    return vrnngp.fit(X, KIND, **QUICK)


@pytest.fixture(scope="module")
def costs():
    return fit_costs()


@pytest.fixture(params=["classes", "costs"])
def either(request):
    return request.getfixturevalue(request.param)


def test_a_column_drives_the_whole_if_it_drives_a_part(either):
    first, second = (part.inclusion_probabilities for part in either.parts.values())
    assert first["a"] > 0.9 > 0.5 > first["b"]
    assert second["b"] > 0.9
    np.testing.assert_allclose(either.inclusion_probabilities, first + second - first * second)
    assert {"a", "b"} <= set(either.selected) <= {"a", "b", "site"}
    summary, name = either.summary(), list(either.parts)[1]
    np.testing.assert_array_equal(summary[f"probability[{name}]"], second)
    assert summary.loc["a", "mcse"] < 0.02
    assert either.group_probabilities({"g": ["c"]})["g"] == pytest.approx(summary.loc["c"].iloc[0])
    assert either.checks().index.unique("part").tolist() == list(either.parts)
    assert (isinstance(either, vrnngp.Fit), either.num_rows, either.num_draws) == (True, 90, 40)


def test_the_verdict_names_the_part(either):
    assert not either.converged  # 80 draws cannot reach an effective 100 everywhere
    assert all(f"Part {n!r}: {part.verdict}" in either.verdict for n, part in either.parts.items())


def test_classes_are_predicted(classes):
    new, kind, _ = table(300, 1)
    new["site"] = np.resize(["north", "south"], 300)
    found = classes.predict_proba(new)
    assert classes.classes == ("dent", "rust", "scratch")
    np.testing.assert_allclose(found.sum(1), 1)
    np.testing.assert_array_equal(found[:, 1], classes.parts["rust"].predict_proba(new))
    assert (classes.predict(new) == kind).mean() > 0.65  # the true model has 0.78
    own = found[np.arange(300), np.searchsorted(classes.classes, kind)]
    np.testing.assert_allclose(classes.log_predictive_density(new, kind), np.log(own))
    draws = classes.predict_draws(new[:5], 2000)
    shares = (draws[..., None] == np.array(classes.classes)).mean(0)
    np.testing.assert_allclose(shares, found[:5], atol=4 * 0.5 / 2000**0.5)
    with pytest.raises(ValueError, match="no interval"):
        classes.predict_interval(new)


def test_a_two_part_prediction_is_one_distribution(costs):
    new = X[:4].assign(a=[-2, -0.3, 0.3, 3], b=[0, 1, -1, 0], site="north")
    draws, (lower, upper) = costs.predict_draws(new, 4000), costs.predict_interval(new, 0.8)
    error = 4 / 4000**0.5
    np.testing.assert_allclose((draws > 0).mean(0), costs.predict_proba(new), atol=error / 2)
    mean, sd = costs.predict(new), costs.predict_std(new)
    assert (abs(draws.mean(0) - mean) <= error * sd + 0.01).all()
    np.testing.assert_allclose(draws.std(0)[:2], sd[:2], rtol=0.15)
    np.testing.assert_allclose((draws > upper).mean(0)[:3], 0.1, atol=0.3 * error)
    assert (draws < lower).mean(0)[0] == pytest.approx(0.1, abs=0.3 * error)
    assert (lower[2], upper[3], draws.min()) == (0, 0, 0)
    grid = np.linspace(0, 120, 1201)
    density = np.exp(costs.log_predictive_density(new.iloc[[1] * len(grid)], grid))
    assert density[0] + 0.1 * density[1:].sum() == pytest.approx(1, abs=0.01)
    assert np.isneginf(costs.log_predictive_density(new[:1], [-1.0])[0])


def test_the_mean_of_two_parts_is_explained(costs):
    """a makes a cost less likely, and b makes it larger."""
    shares, effects = costs.importance()["mean"], costs.summary()["effect"]
    assert min(shares["a"], shares["b"]) > 0.2 > shares["c"]
    assert effects["a"] < 0 < effects["b"]
    assert costs.interactions().iloc[0, :2].tolist() == ["a", "b"]
    change = costs.predict(X.assign(a=1)).mean() - costs.predict(X.assign(a=-1)).mean()
    found = costs.contrast({"a": -1}, {"a": 1})
    assert found["mean"] == pytest.approx(change, abs=0.25 * (found["upper"] - found["lower"]))
    curve = costs.effect("b", at={"a": -1, "c": 0, "site": "north"})
    rows = pd.DataFrame({"a": -1, "b": curve.index, "c": 0, "site": "north"})
    assert ((curve["lower"] < costs.predict(rows)) & (costs.predict(rows) < curve["upper"])).all()
    parts = costs.contributions(X[:3])
    np.testing.assert_allclose(parts.sum(axis=1) + costs.predict(X).mean(), costs.predict(X[:3]))
    best = costs.recommend("max", ["a", "b"]).iloc[0]
    assert best["a"] < 0 < best["b"]
    assert costs.plot_effect("b").get_ylabel() == "cost"
    assert len(costs.plot_inclusion().patches) == 4
    plt.close("all")


def test_new_rows_are_read_once_for_all_parts(either):
    assert "east" in set(X["site"])
    new = X[:3].assign(site="east", b=[0, "broken", 1])
    with pytest.raises(ValueError, match="'b' should hold numbers"):
        either.predict(new)
    with pytest.warns(vrnngp.DataWarning) as caught:
        found = either._prediction_table(new, 0.9, unusable="skip")
    assert len(caught) == 1
    assert found.isna().to_numpy().tolist() == [[gap] * 4 for gap in (False, True, False)]
    assert either.predict_draws(new, 3, joint=True, unusable="skip").shape == (3, 3)


def test_every_other_method_names_the_parts(classes):
    with pytest.raises(ValueError, match=r"Use fit.parts\['rust'\].effect\(...\) or"):
        classes.effect("a")
    for name in "top_models", "to_arviz", "plot_trace", "importance", "predict_survival":
        with pytest.raises(ValueError, match=f"{name} belongs to each part"):
            getattr(classes, name)()
    inherited = {name for name in dir(vrnngp.Fit) if name[0] != "_"} - {*vars(vrnngp.ComposedFit)}
    inherited -= {"probability_within", "recommend", "window", "plot_window"}
    with pytest.raises(ValueError, match="recommend belongs to each part"):
        classes.recommend("max", "a")
    assert inherited == {"select", "selected", "sensitivity", "plot_inclusion", "predict"} | {
        f"predict_{what}" for what in ("proba", "std", "interval", "draws")
    }
    assert classes.parts["rust"].effect("a")["mean"].diff().sum() > 0.5


def test_the_whole_is_saved_pickled_and_extended(either, tmp_path):
    either.save(tmp_path / "fit.nc")
    copies = vrnngp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(either))
    for copy in copies:
        assert (copy.classes, copy.settings) == (either.classes, either.settings)
        np.testing.assert_array_equal(copy.predict_proba(X), either.predict_proba(X))
        assert copy.extend(3, progress=False).num_draws == 43
    for parts in zip(*(copy.parts.values() for copy in copies), strict=True):
        samples.assert_same_draws(*parts)


def test_a_checkpoint_resumes_between_parts(costs, tmp_path, monkeypatch):
    path, begin, begun = tmp_path / "run.nc", _fit.begin, []

    def crashing(plan, *others):
        begun.append(len(plan.table.y))
        if len(begun) == 2:
            raise OSError("power cut")
        return begin(plan, *others)

    monkeypatch.setattr(_fit, "begin", crashing)
    with pytest.raises(OSError, match="power cut"):
        fit_costs(checkpoint=path)
    with pytest.raises(ValueError, match="only 1 of 2 parts"):
        vrnngp.load(path)
    fit_costs(checkpoint=path)
    assert begun == [90, *[(COST > 0).sum()] * 2]
    for name, part in vrnngp.load(path).parts.items():
        samples.assert_same_draws(part, costs.parts[name])
    for y, message in (KIND, "another outcome"), (COST, "another outcome"):
        with pytest.raises(ValueError, match=message):
            vrnngp.fit(X, y, checkpoint=path)
    with pytest.raises(ValueError, match="seed was 0"):
        fit_costs(checkpoint=path, seed=1)


def test_ctrl_c_in_a_later_part_keeps_the_earlier_ones(costs, monkeypatch):
    begin, begun = _fit.begin, []

    def interrupted(*arguments):
        begun.append(None)
        if len(begun) == 2:
            raise KeyboardInterrupt
        return begin(*arguments)

    monkeypatch.setattr(_fit, "begin", interrupted)
    fit = fit_costs()
    assert (fit.interrupted, fit.converged, fit.num_draws) == (True, False, 1)
    samples.assert_same_draws(fit.parts["whether"], costs.parts["whether"])


def test_the_command_line_predicts_and_reports(either, tmp_path):
    fit, new, out, page = (str(tmp_path / name) for name in ("f.nc", "n.csv", "o.csv", "r.html"))
    either.save(fit)
    X[:5].to_csv(new, index=False)
    assert main(["predict", fit, new, "--output", out]) == 0
    pd.testing.assert_frame_equal(
        pd.read_csv(out), either._prediction_table(X[:5], 0.9), check_dtype=False, atol=1e-4
    )
    assert main(["report", fit, "--output", page]) == 0
    assert all(name in (tmp_path / "r.html").read_text("utf-8") for name in either.parts)


def test_the_estimators_give_the_same(classes, costs):
    model = vrnngp.VRNNGPClassifier(**QUICK).fit(
        X, KIND.map({"dent": 9, "rust": 10, "scratch": 11}).astype(str)
    )
    assert model.classes_.tolist() == ["10", "11", "9"]
    np.testing.assert_array_equal(model.predict_proba(X), classes.predict_proba(X)[:, [1, 2, 0]])
    np.testing.assert_array_equal(model.feature_importances_, classes.inclusion_probabilities)
    model = vrnngp.VRNNGPRegressor(outcome="two_part", **QUICK).fit(X, COST)
    np.testing.assert_array_equal(model.predict(X), costs.predict(X))


@cache
def fitted_case(name, outcome):
    case = pd.read_csv(samples.ROOT / "tests" / "cases" / f"{name}.csv")
    return vrnngp.fit(case, "y", outcome=outcome, progress=False)


@pytest.mark.validate
def test_two_parts_have_their_own_drivers():
    fit = fitted_case("two_part", "two_part")
    assert fit.selected == ["x1", "x2", "x3"]
    assert [part.selected for part in fit.parts.values()] == [["x1", "x2"], ["x3"]]


@pytest.mark.validate
def test_class_codes_give_their_three_drivers():
    assert fitted_case("class_codes", "multiclass").selected == ["x1", "x2", "x3"]


@pytest.mark.parametrize("name", ["classes", "costs"])
def test_the_parts_share_another_priors_expected_size(request, name):
    fit = request.getfixturevalue(name)
    found = fit.sensitivity(1.0)
    first, second = (part.sensitivity(0.5)["expected size 0.5"] for part in fit.parts.values())
    expected = (1 - (1 - first) * (1 - second)).dropna()
    assert len(expected) and found.attrs["settings"] == {"expected size 1": {"expected_size": 1.0}}
    np.testing.assert_allclose(found["expected size 1"].dropna()[expected.index], expected)
    np.testing.assert_allclose(found["fitted"], fit.inclusion_probabilities)
