"""What each release saved opens whole. tests/saved/README.md says how the files were made."""

import json
import pickle
import re
import shutil
import warnings
from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr

import vrnngp
from tests import samples
from tests.run.faults import failing
from tests.samples import assert_same_draws
from tests.saved import format2, format3
from vrnngp._plan.problem import prepare
from vrnngp._saving import records, released, storage

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")]
SAVED = samples.ROOT / "tests" / "saved"
COMMON = {"always_include": ["age"], "num_chains": 2, "num_warmup": 40, "num_samples": 30}
OWN = {"exact": {}, "nngp": {"num_neighbors": 5}, "paper": {"preset": "paper", "num_neighbors": 3}}


def assert_predicts_as_then(fit, stem):
    X, expected = samples.mixed(5, 1)[0], np.loadtxt(SAVED / f"{stem}_predictions.csv")
    np.testing.assert_allclose([fit.predict(X), *fit.predict_interval(X)], expected, atol=1e-8)


def assert_keeps_the_draws(fit, path):
    """Against the groups that the release wrote for ArviZ, which vrnngp itself never reads."""
    then = xr.load_dataset(path, group="posterior", engine="h5netcdf")
    now = fit.to_arviz(log_likelihood=False).posterior.isel(draw=slice(then.sizes["draw"]))
    for name, values in then.items():
        np.testing.assert_allclose(now[name], values, rtol=1e-12, err_msg=name)


def repeat_call(name, path, **changes):
    settings = COMMON | OWN[name] | changes
    return vrnngp.fit(*samples.mixed(), **settings, checkpoint=path, progress=False)


def test_format_1_still_opens_predicts_and_extends():
    fit = vrnngp.load(SAVED / "format1.nc")
    assert_predicts_as_then(fit, "format1")
    assert fit.extend(10, progress=False).num_draws == 30
    assert fit.selected == ["dose", "site"]


@pytest.mark.parametrize("name", OWN)
def test_a_fit_predicts_the_same_also_once_saved_again(name, tmp_path):
    path = SAVED / f"format1_{name}.nc"
    fit = vrnngp.load(path)
    fit.save(tmp_path / "again.nc")
    again = vrnngp.load(tmp_path / "again.nc")
    for each in fit, again:
        assert_predicts_as_then(each, f"format1_{name}")
        assert_keeps_the_draws(each, path)
    assert (again.settings, again.notes) == (fit.settings, fit.notes)
    assert "'batch'" in fit.notes[0]


@pytest.mark.parametrize("name", OWN)
def test_checkpoints_resume_and_fits_extend(name, tmp_path):
    early, late = (SAVED / f"format1_{name}_{stage}.nc" for stage in ("warmup", "sampling"))
    resumed = repeat_call(name, shutil.copy(late, tmp_path))
    assert_keeps_the_draws(resumed, late)
    assert_same_draws(resumed, vrnngp.load(late).extend(20, progress=False))
    for fit in resumed, repeat_call(name, shutil.copy(early, tmp_path)):
        assert fit.num_draws == 30
        assert fit.settings == vrnngp.load(SAVED / f"format1_{name}.nc").settings
        assert {"site", "age"} <= set(fit.selected)
        assert np.ptp(fit._run.draws["gamma"][:, 10:], axis=1).all()


def test_the_same_call_resumes_after_a_second_crash(tmp_path):
    path = shutil.copy(SAVED / "format1_exact_warmup.nc", tmp_path)
    with failing(KeyboardInterrupt, after=1), pytest.raises(KeyboardInterrupt):
        repeat_call("exact", path)
    once = shutil.copy(SAVED / "format1_exact_warmup.nc", tmp_path / "once.nc")
    assert_same_draws(repeat_call("exact", path), repeat_call("exact", once))


@pytest.mark.parametrize("changes", [{"seed": 1}, {"num_warmup": None}, {"always_include": None}])
def test_another_call_does_not_resume(changes, tmp_path):
    path = shutil.copy(SAVED / "format1_exact_warmup.nc", tmp_path)
    with pytest.raises(ValueError, match=f"other settings: {next(iter(changes))} was"):
        repeat_call("exact", path, **changes)


def test_a_pickled_estimator_opens_and_is_pickled_anew_as_a_record():
    pytest.importorskip("pandas", "3", "the pickle holds frames, which an older pandas cannot read")
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, of its own version
        model = pickle.loads((SAVED / "format1_nngp_estimator.pickle").read_bytes())
    saved = vrnngp.load(SAVED / "format1_nngp.nc")
    assert type(model.fit_) is vrnngp.Fit
    assert model.get_params()["num_neighbors"] == 5
    np.testing.assert_equal(
        records.to_record(model.fit_._run).groups, records.to_record(saved._run).groups
    )
    again = pickle.dumps(model)
    assert not re.search(rb"vrnngp\._(?!estimator)", again)
    X = samples.mixed(5, 1)[0]
    for each in model, pickle.loads(again):
        assert_predicts_as_then(each.fit_, "format1_nngp")
        np.testing.assert_array_equal(each.predict(X), saved.predict(X))


def assert_predicts_as_format_2(fit, name):
    expected = np.loadtxt(SAVED / f"format2_{name}_predictions.csv")
    np.testing.assert_allclose(format2.predictions(fit, name), expected, rtol=1e-8, atol=1e-8)


def resume_format_2(name, stage, folder):
    path = shutil.copy(SAVED / f"format2_{name}_{stage}.nc", folder)
    settings = format2.COMMON | format2.OWN[name]
    return vrnngp.fit(*format2.table(name), **settings, checkpoint=path)


@pytest.mark.parametrize("name", format2.OWN)
def test_format_2_predicts_the_same(name):
    path = SAVED / f"format2_{name}.nc"
    fit = vrnngp.load(path)
    assert_predicts_as_format_2(fit, name)
    assert_keeps_the_draws(fit, path)
    assert bool(fit._run.kernel.problem.start.sizes.rank) == (name == "low_rank")


@pytest.mark.parametrize("shape", format2.SHAPES, ids=str)
def test_a_call_begun_in_format_2_keeps_the_settings_of_its_release(shape):
    every = json.loads((SAVED / "format2_settings.json").read_text())
    X, y = format2.plain_table(*shape)
    for call, then in zip(format2.CALLS, every[format2.SHAPES.index(shape)], strict=True):
        saved = records.settings_of(storage.Record({"settings": then}, {}, 2))
        given, table = {"preset": "default"} | call, prepare(X, y, call)[0]
        now = prepare(X, y, released.keywords(given, table, saved, 2))[1]
        assert asdict(now) == asdict(saved)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.validate] * (name != "exact")) for name in format2.OWN],
)
def test_format_2_resumes_in_warm_up(name, tmp_path):
    fit = resume_format_2(name, "warmup", tmp_path)
    assert fit.num_draws == 30
    assert fit.settings == vrnngp.load(SAVED / f"format2_{name}.nc").settings
    assert np.ptp(fit._run.draws["gamma"], axis=1).all()
    fit = fit.extend(200, progress=False)  # 30 draws can lie in a minor mode
    if name == "nngp":  # 16,000 draws of the release give 0.380, with an error of 0.008
        error = np.hypot(fit._run.verdict.indicators["mcse"]["dose"], 0.008)
        assert abs(fit.inclusion_probabilities["dose"] - 0.380) < 4 * error
    else:
        assert "dose" in fit.selected


def test_format_2_resumes_in_sampling_as_it_extends(tmp_path):
    path = SAVED / "format2_exact_sampling.nc"
    resumed = resume_format_2("exact", "sampling", tmp_path)
    assert_keeps_the_draws(resumed, path)
    assert_same_draws(resumed, vrnngp.load(path).extend(20, progress=False))


def test_a_pickled_classifier_of_format_2_opens():
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, of its own version
        model = pickle.loads((SAVED / "format2_low_rank_estimator.pickle").read_bytes())
    assert_predicts_as_format_2(model.fit_, "low_rank")
    X = format2.table("low_rank", 5, 1)[0]
    expected = np.where(model.fit_.predict_proba(X) > 0.5, "pass", "fail")
    np.testing.assert_array_equal(model.predict(X), expected)


def assert_predicts_as_format_3(fit, name):
    expected = np.loadtxt(SAVED / f"format3_{name}_predictions.csv")
    np.testing.assert_allclose(format3.predictions(fit, name), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", format3.OWN)
def test_format_3_predicts_the_same(name):
    assert_predicts_as_format_3(vrnngp.load(SAVED / f"format3_{name}.nc"), name)


@pytest.mark.parametrize("stage", ["warmup", "sampling"])
def test_format_3_resumes(stage, tmp_path):
    path = shutil.copy(SAVED / f"format3_lots_{stage}.nc", tmp_path)
    settings = format3.COMMON | format3.OWN["lots"]
    fit = vrnngp.fit(*format3.table("lots"), **settings, checkpoint=path)
    assert fit.num_draws == 30
    assert fit.settings == vrnngp.load(SAVED / "format3_lots.nc").settings
    assert "site" in fit.selected


def test_a_pickled_classifier_of_format_3_opens():
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, of its own version
        model = pickle.loads((SAVED / "format3_ordinal_estimator.pickle").read_bytes())
    assert_predicts_as_format_3(model.fit_, "ordinal")
