"""The public names, settings and flags that came with version 0.2.0, as a program uses them."""

import pickle
import shutil
from functools import cache
from importlib.metadata import entry_points
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.saved import format2

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::vrnngp.DataWarning", "ignore::vrnngp.ModelWarning"),
]
SAVED = samples.ROOT / "tests" / "saved"
BAND = {"mean", "lower", "upper"}


@cache
def saved(name):
    return vrnngp.load(SAVED / f"format2_{name}.nc")


def test_names():
    names = {}
    exec("from vrnngp import *", names)
    assert "read_table" in names
    assert issubclass(names["ModelWarning"], UserWarning)


def test_default_settings(fit):
    defaults = {"outcome": "continuous", "noise": "robust", "target_transform": "auto"}
    defaults |= {"input_transform": "auto", "linear_probability": 0.3}
    defaults |= {"groups": None, "time": None, "sample_weight": None, "adjust_for": ()}
    assert {name: fit.settings[name] for name in defaults} == defaults
    assert fit.classes is None


def test_a_warning_points_at_the_callers_line(tmp_path):
    path = shutil.copy(SAVED / "format4_labels.nc", tmp_path)
    with pytest.warns(vrnngp.DataWarning) as caught, pytest.raises(ValueError, match="checkpoint"):
        vrnngp.fit(*samples.mixed(), checkpoint=path)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "settings",
    [
        {"missing": "impute", "na_values": [-200, "ND"], "input_transform": "none"},
        {"outcome": "auto", "noise": "robust", "target_transform": "auto", "max_seconds": 600},
        {"outcome": "continuous", "noise": "normal", "target_transform": "none"},
        {"outcome": "count", "input_transform": "auto", "linear_probability": 0},
        {"target_transform": "log", "linear_probability": 0.5, "proposal_weights": "equal"},
        {"groups": np.arange(40) // 4, "time": np.arange(40), "sample_weight": np.ones(40)},
        {"time": "d", "sample_weight": "b", "adjust_for": ["c"]},
        {"num_neighbors": 5, "max_rank": 16},
        {"outcome": "binary"},
    ],
)
def test_values_that_would_each_need_compiling_are_accepted(settings, tmp_path):
    """A checkpoint is compared only after all settings have passed."""
    X, y = samples.small()
    y = y > 20 if settings.get("outcome") == "binary" else y.round()
    with pytest.raises(ValueError, match="The checkpoint"):
        vrnngp.fit(X, y, **settings, checkpoint=shutil.copy(SAVED / "format4_labels.nc", tmp_path))


def test_explanations():
    fit = saved("exact")
    for table in fit.importance(level=0.5), fit.interactions(level=0.5):
        assert set(table) >= BAND
    assert {"dose", "site"} <= set(fit.importance().index)
    assert {"columns", "probability"} <= set(fit.credible_sets(level=0.5))
    assert fit.group_probabilities(groups={"both": ["dose", "site"]})["both"] > 0.9
    step = {"site": "north"}, {"site": "south"}
    change = fit.contrast(a=step[0], b=pd.Series(step[1]), level=0.5)
    assert 0 < change["lower"] < change["mean"] < change["upper"]
    assert fit.contrast(*step, minus=step)["mean"] == pytest.approx(0, abs=1e-6)
    assert fit.effect("site", average=True)["mean"].idxmax() == "south"
    assert "linear" in fit.summary()


def test_the_rest_of_the_model(tmp_path):
    fit = saved("exact")
    assert {"value", "passed", "advice"} <= set(fit.checks())
    checks = {"r_squared", "coverage", "outliers", "uneven_noise", "clusters", "row_order"}
    assert checks <= set(fit.checks().index)
    assert fit.outlier_probabilities.idxmax() == "row 0"
    adjustments, shares = fit.adjustments(level=0.5), saved("nngp").noise_shares(level=0.5)
    assert set(adjustments) & set(shares) >= BAND
    assert adjustments.index.tolist() == ["age"]
    assert (len(shares), shares["mean"].sum()) == (3, pytest.approx(1))
    assert {"curved", "warp", "outlier_weights", "adjust_beta"} <= set(fit.to_arviz().posterior)
    structured = saved("nngp").to_arviz(log_likelihood=False).posterior
    assert {"group_share", "time_share", "time_range"} <= set(structured)
    fit.report(path=tmp_path / "report.html")
    assert "dose" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_keywords_of_new_rows():
    fit, (X, y) = saved("nngp"), format2.table("nngp", 5, 1)
    bare = X.drop(columns=["lot", "day", "weight"])
    vectors = {"groups": X["lot"], "time": X["day"], "sample_weight": X["weight"]}
    names = {"groups": "lot", "time": "day", "sample_weight": "weight", "unusable": "error"}
    for method in (fit.predict, fit.predict_std, fit.predict_interval, fit.predict_draws):
        expected = method(X, num_draws=10)
        np.testing.assert_array_equal(method(bare, num_draws=10, **vectors), expected)
        np.testing.assert_array_equal(method(X, num_draws=10, **names), expected)
    assert fit.predict_draws(X, 10, joint=True).shape == (10, 5)
    options = {"num_draws": 10, "num_neighbors": 6}
    assert (fit.log_predictive_density(X_new=bare, y_new=y, **options, **vectors) < 0).all()
    X.loc[0, "site"] = "unseen"
    assert np.isnan(fit.predict(X, unusable="skip")).tolist() == [True] + 4 * [False]
    with pytest.raises(ValueError, match="unseen"):
        fit.predict(X)


def test_two_classes_and_plots():
    fit, (X, y) = saved("low_rank"), format2.table("low_rank", 40, 1)
    assert fit.classes == ("fail", "pass")
    probabilities = fit.predict_proba(X_new=X, num_draws=20, num_neighbors=None, unusable="skip")
    assert ((probabilities > 0.5) == (y == "pass")).mean() > 0.7
    ax = plt.subplots()[1]
    assert fit.plot_calibration(X_new=X, y_new=y, ax=ax, unusable="skip") is ax
    assert fit.plot_predictions(X, y, ax=ax, unusable="skip") is ax
    assert fit.plot_effect("dose", average=True, ax=ax) is ax
    assert fit.plot_surface("dose", "age", average=True, ax=ax) is ax
    assert isinstance(fit.plot_calibration(), plt.Axes)
    assert isinstance(fit.plot_residuals().flat[0], plt.Axes)
    plt.close("all")


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        pytest.param("VRNNGPRegressor", "nngp", marks=pytest.mark.validate),
        ("VRNNGPClassifier", "low_rank"),
    ],
)
def test_estimators(kind, name):
    (X, y), settings = format2.table(name), format2.COMMON | format2.OWN[name]
    roles = {key: settings.pop(key, None) for key in ("sample_weight", "groups", "time")}
    further = {"max_rank": settings.pop("max_rank", None)}
    model = getattr(vrnngp, kind)(**settings, settings=further).fit(X, y, **roles)
    fit = model.fit_
    model = pickle.loads(pickle.dumps(model))
    assert model.feature_importances_.shape == (X.shape[1],)
    rows = roles | {"unusable": "skip", "num_draws": 10}
    if kind == "VRNNGPRegressor":
        np.testing.assert_array_equal(model.predict(X, **rows), fit.predict(X, **rows))
    else:
        assert model.classes_.tolist() == ["fail", "pass"]
        second = model.predict_proba(X, **rows)[:, 1]
        np.testing.assert_array_equal(second, fit.predict_proba(X, **rows))
        assert (model.predict(X, **rows) == y).mean() > 0.8
        assert model.score(X, y) > 0.8


def test_read_table(tmp_path):
    (tmp_path / "a.csv").write_text("code;größe\n07;1,5\n08;-200\n09;2,5\n", encoding="cp1252")
    options = {"sheet": None, "encoding": "cp1252", "delimiter": ";", "decimal": ","}
    options |= {"na_values": [-200], "text_columns": ["code"]}
    table = vrnngp.read_table(path=tmp_path / "a.csv", **options)
    assert table["code"].tolist() == ["07", "08", "09"]
    np.testing.assert_array_equal(table["größe"], [1.5, np.nan, 2.5])


def test_command_line(tmp_path, monkeypatch):
    main = entry_points(group="console_scripts")["vrnngp"].load()
    monkeypatch.chdir(tmp_path)
    X, y = format2.table("low_rank")
    X.loc[0, "dose"] = -200
    with pd.ExcelWriter("data.xlsx") as book:
        X.head(1).to_excel(book, sheet_name="Other")
        X.assign(y=y).to_excel(book, sheet_name="Runs", index=False)
    layout = "data.xlsx --sheet Runs --na-values -200"
    settings = {"missing": "impute", "groups": "site", "time": "age", "sample_weight": "dose"}
    choices = [
        ("auto", "robust", "auto", "auto"),
        ("continuous", "normal", "none", "none"),
        ("binary", "robust", "log", "auto"),
        ("count", "robust", "auto", "auto"),
    ]
    for choice in choices:
        names = "outcome", "noise", "target_transform", "input_transform"
        settings |= dict(zip(names, choice, strict=True)) | {"max_seconds": 9.5}
        flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
        with patch.object(vrnngp, "fit", return_value=saved("low_rank")) as fit:
            assert main(f"fit {layout} --target y {flags} --adjust-for smoker".split()) == 3
        assert fit.call_args.kwargs.items() >= (settings | {"adjust_for": ["smoker"]}).items()
    flags = "--target y --seed 1 --missing drop --output fit.nc --report a.html"
    with patch.object(vrnngp, "fit", return_value=saved("low_rank")):
        assert main(f"fit {layout} {flags}".split()) == 3
    assert main(["report", "fit.nc", "--output", "b.html"]) == 0
    assert all("dose" in (tmp_path / f"{stem}.html").read_text("utf-8") for stem in "ab")
    assert main(f"predict fit.nc {layout} --skip-unusable --output out.csv".split()) == 0
    predicted = pd.read_csv("out.csv", skip_blank_lines=False)
    assert list(predicted) == ["mean", "lower", "upper", "probability"]
    assert predicted["probability"].isna().tolist() == [True] + 39 * [False]
