"""Several targets in one call, and specs on them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vrnngp
from tests import samples
from vrnngp._cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")]
RHO, SPEC = 0.8, {"width": (-0.5, 0.5), "depth": (None, 0.3)}
PLAIN = {"remainder": False, "progress": False}


def means(X):
    return np.column_stack([X["a"] - X["b"], 2 * X["b"] ** 2 - 1])


def table(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=list("abcd"))
    errors = 0.25 * rng.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], n)
    X[["width", "depth"]] = means(X) + errors
    return X.assign(grade=np.where(3 * X["c"] + rng.normal(size=n) > 0, "pass", "fail"))


def true_yield(X, spec):
    ends = np.array([spec["width"], spec["depth"]], float)
    low, high = np.nan_to_num(ends[:, 0], nan=-9), np.nan_to_num(ends[:, 1], nan=9)
    normal = stats.multivariate_normal(cov=0.25**2 * np.array([[1, RHO], [RHO, 1]]))
    return np.array([normal.cdf(high - mean, lower_limit=low - mean) for mean in means(X)])


@pytest.fixture(scope="module")
def data():
    data = table(400, 0)
    data.loc[:29, "width"] = data.loc[20:59, "depth"] = np.nan
    return data


@pytest.fixture(scope="module")
def three(data):
    return vrnngp.fit(data, ["width", "depth", "grade"], **PLAIN)


def test_each_target_has_its_own_drivers_kind_and_rows(three):
    found = three.by_target() > 0.5
    assert list(found.index) == list("abcd") and three.selected == ["a", "b", "c"]
    assert {name: "".join(own.index[own]) for name, own in found.items()} == {
        "width": "ab",
        "depth": "b",
        "grade": "c",
    }
    assert [part.num_rows for part in three.parts.values()] == [370, 360, 400]
    assert three.settings["outcome"]["grade"] == "binary" and three.num_rows == 400
    assert three.outlier_probabilities.isna().sum().tolist() == [30, 40, 0]
    assert len({part.settings["seed"] for part in three.parts.values()}) == 3
    assert (three.inclusion_probabilities >= three.by_target().max(axis=1)).all()


def test_a_target_is_fitted_as_if_alone(data, three):
    alone = vrnngp.fit(data.drop(columns=["depth", "grade"]), "width", **PLAIN)
    samples.assert_same_draws(three.parts["width"], alone)
    np.testing.assert_array_equal(three.predict(data)["width"], alone.predict(data))


def test_joint_draws_have_the_errors_correlation(three):
    """On 340 rows its standard error is 0.02, and 0.08 beside yes or no."""
    found, new = three.residual_correlation, table(3, 1)
    assert abs(found.loc["width", "depth"] - RHO) < 0.07 and abs(found.iloc[0, 2]) < 0.3
    for joint in (False, True):
        draws = three.predict_draws(new, 2000, joint=joint)
        assert draws.shape == (2000, 3, 3) and set(draws[..., 2].ravel()) == {0, 1}
        assert abs(np.corrcoef(draws[:, 0, :2].T)[0, 1] - found.iloc[0, 1]) < 0.04
    lower, upper = three.predict_interval(new)
    assert (lower <= three.predict(new)).iloc[:, :2].all(axis=None) and upper.shape == (3, 3)


def test_the_probability_of_a_spec_is_near_the_truth_and_to_that_of_the_draws(three):
    new = table(60, 1)
    stated = three.probability_within(new, SPEC)
    assert abs(stated - true_yield(new, SPEC)).mean() < 0.05
    whole, draws = SPEC | {"grade": ("pass", None)}, three.predict_draws(new, 4000)
    met = (abs(draws[..., 0]) <= 0.5) & (draws[..., 1] <= 0.3) & (draws[..., 2] == 1)
    np.testing.assert_allclose(three.probability_within(new, whole), met.mean(0), atol=0.04)


def test_the_recommended_setting_meets_the_spec(three):
    best = three.recommend(SPEC, ["a", "b"])
    assert true_yield(best, SPEC)[0] > 0.9 * true_yield(table(500, 2), SPEC).max()
    again = three.probability_within(best.assign(c=0, d=0), SPEC)
    np.testing.assert_allclose(best["probability"], again, atol=0.01)
    widest = three.recommend({"width": "max", "depth": (None, 0)}, ["a", "b"]).iloc[0]
    assert widest["probability"] > 0.88 and widest["mean[width]"] > 1.4


def test_every_setting_in_a_window_meets_the_spec_and_a_wider_one_would_not(three):
    window = three.window(SPEC, ["a", "b", "d"], probability=0.8)
    middle, half = window.mean(axis=1), (window["high"] - window["low"]) / 2

    def least(scale):
        steps = np.random.default_rng(0).uniform(-1.5, 1.5, (300, 3)).clip(-1, 1)
        inside = pd.DataFrame(steps, columns=window.index) * half * [scale, scale, 1] + middle
        return three.probability_within(inside.assign(c=0), SPEC).min()

    assert least(1) > 0.795 > least(1.3) and half["d"] > 0.98
    assert window.attrs["probability"] >= 0.8
    ax = three.plot_window(SPEC, ["a", "b", "d"], probability=0.8)
    assert set(ax.lines[0].get_xdata()) == set(window.loc["a"])
    plt.close(ax.figure)
    with pytest.warns(vrnngp.DataWarning, match="No setting meets the spec"):
        assert three.window({"width": (0, 0.1)}, ["a", "b"]).isna().all(axis=None)


def test_a_quiet_setting_is_preferred_to_a_noisy_one_with_the_same_mean():
    X = table(300, 0)[list("abcd")]
    y = X["a"] + 0.2 * np.exp(X["d"]) * np.random.default_rng(1).normal(size=300)
    best = vrnngp.fit(X, y, **PLAIN).recommend((0.1, 0.5), ["a", "d"]).iloc[0]
    assert abs(best["a"] - 0.3) < 0.1 and best["d"] < -0.7 and best["probability"] > 0.85


@pytest.mark.parametrize(
    ("settings", "make", "spec"),
    [
        ({"outcome": "count"}, lambda z: np.floor(np.exp(z + 1)), (2, 4)),
        ({"outcome": "ordinal"}, lambda z: z.round().clip(-1, 2), (0, 1)),
        ({"outcome": "two_part"}, lambda z: z.clip(0), (0, 0.5)),
        ({"target_bounds": (0, None)}, lambda z: z.clip(0), (0, 0)),
        ({"target_transform": "log"}, np.exp, (-1, 1.5)),
    ],
)
def test_each_kind_of_target_meets_a_spec_as_often_as_its_draws(settings, make, spec):
    data = table(150, 0)
    fit = vrnngp.fit(data[list("abcd")], make(data["width"]), **settings, **PLAIN, num_samples=50)
    draws = fit.predict_draws(data[:20], 4000)
    expected = ((spec[0] <= draws) & (draws <= spec[1])).mean(0)
    np.testing.assert_allclose(fit.probability_within(data[:20], spec), expected, atol=0.035)


def test_it_is_printed_reported_saved_and_pickled(three, data, tmp_path):
    assert "Selected: a, b, c" in (text := str(three)) and "targets' errors" in text
    three.report(tmp_path / "report.html")
    assert "Any target" in (tmp_path / "report.html").read_text("utf-8")
    three.save(tmp_path / "fit.nc")
    for loaded in (vrnngp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(three))):
        assert isinstance(loaded, vrnngp.TargetsFit) and loaded.predict(data).equals(
            three.predict(data)
        )
        assert loaded.residual_correlation.equals(three.residual_correlation)
    with pytest.raises(ValueError, match=r"several targets.*parts\['width'\].importance"):
        three.importance()


def test_targets_in_parts_take_their_own_settings_and_resume(tmp_path):
    data = table(150, 0)
    y = pd.DataFrame({"kind": pd.cut(data["width"], 3, labels=list("xyz")).astype(str)})
    y["waste"] = data["depth"].clip(0)
    settings = PLAIN | {"outcome": {"waste": "two_part"}, "num_samples": 50}
    first, again = (
        vrnngp.fit(data[list("abcd")], y, checkpoint=tmp_path / "c.nc", **settings) for _ in "12"
    )
    assert list(first.parts["waste"].parts) == ["whether", "amount"]
    assert first.by_target().equals(again.by_target()) and "waste: amount" in str(first)
    assert set(first.predict(data)["kind"]) == set(first.predict_draws(data, 3)[..., 0].ravel())
    assert first.recommend({"waste": (0, 0)}, ["b"])["probability"][0] > 0.9
    with pytest.raises(ValueError, match="'kind' have no order"):
        first.probability_within(data, {"kind": ("x", "x")})


def test_the_regressor_takes_several_targets(data):
    X, y = (data[60:][names].to_numpy() for names in (list("abcd"), ["width", "depth"]))
    model = vrnngp.VRNNGPRegressor(remainder=False, num_samples=50).fit(X, y)
    assert model.predict(X).shape == y.shape and model.score(X, y) > 0.8
    assert (model.feature_importances_ > 0.5).tolist() == [True, True, False, False]


def test_the_command_line_takes_targets_and_specs(data, three, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.to_csv("t.csv", index=False)
    command = "fit --remainder false --output f.nc --target width depth grade t.csv"
    assert main(command.split()) == 0
    spec = "--spec width=-0.5,0.5 depth=,0.3"
    for name, command in {
        "rows": f"predict f.nc t.csv {spec}",
        "best": f"recommend f.nc {spec} grade=pass,pass --over a b c",
        "box": f"window f.nc {spec} --over a b --probability 0.8",
        "drivers": "explain f.nc --table by-target",
    }.items():
        assert main([*command.split(), "--output", f"{name}.csv"]) == 0
    rows = pd.read_csv("rows.csv")
    np.testing.assert_allclose(rows["within_spec"], three.probability_within(data, SPEC), atol=0.02)
    assert "probability[grade]" in rows and pd.read_csv("best.csv")["c"][0] > 0.5
    assert list(pd.read_csv("box.csv")) == ["variable", "low", "high"]
    assert list(pd.read_csv("drivers.csv")) == ["variable", "width", "depth", "grade"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ((0, 1), "must name its targets"),
        ({"wide": (0, 1)}, "'wide'.*Did you mean 'width'"),
        ({"width": (1, 0)}, "spec of 'width' must be"),
        ({"width": "max"}, "spec of 'width' must be"),
        ({"grade": ("good", None)}, "Its classes are 'fail', 'pass'"),
    ],
)
def test_a_bad_spec_is_named(three, data, spec, message):
    with pytest.raises(ValueError, match=message):
        three.probability_within(data, spec)


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (["width", "dept"], {}, "'dept', which is not a column"),
        (["width", "width"], {}, "twice"),
        (["width", "depth"], {"outcome": {"height": "count"}}, "outcome names 'height'"),
    ],
)
def test_bad_targets_are_named(data, y, settings, message):
    with pytest.raises(ValueError, match=message):
        vrnngp.fit(data, y, **settings)
