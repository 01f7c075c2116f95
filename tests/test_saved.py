"""What each release saved opens whole. tests/saved/README.md says how the files were made."""

import copy
import pickle
import re
import shutil
import sys
import warnings
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import vrnngp
from tests import samples
from tests.run.faults import failing
from tests.samples import assert_same_draws
from tests.saved import format2, format3, format4, untidy
from vrnngp._sampler.problem import Problem
from vrnngp._saving import earlier, records
from vrnngp._saving.bends import BentLines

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


def new_model():
    return pytest.warns(vrnngp.ModelWarning, match="Today's model is sampled in its place")


def test_format_1_still_opens_predicts_and_extends():
    fit = vrnngp.load(SAVED / "format1.nc")
    assert_predicts_as_then(fit, "format1")
    with new_model():
        assert fit.extend(10, progress=False).num_draws == 30
    assert fit.selected == ["dose", "site"]
    assert earlier.NEW_MODEL in fit.notes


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


def resumed(name, stage, folder, call):
    """The call is repeated with a copy of its checkpoint, which must stay as it was."""
    original = SAVED / f"{name}_{stage}.nc"
    path = shutil.copy(original, folder)
    with nullcontext() if name.endswith("paper") else new_model():
        fit = call(checkpoint=path)
    assert (folder / original.name).read_bytes() == original.read_bytes()
    assert_same_draws(fit, vrnngp.load(folder / f"{original.stem}.format4.nc"))
    assert fit.num_draws == 30
    return fit


@pytest.mark.parametrize("stage", ["warmup", "sampling"])
@pytest.mark.parametrize("name", OWN)
def test_checkpoints_of_format_1_resume(name, stage, tmp_path):
    fit = resumed(
        f"format1_{name}", stage, tmp_path, lambda checkpoint: repeat_call(name, checkpoint)
    )
    assert {"site", "age"} <= set(fit.selected)


def test_a_paper_fit_keeps_its_draws_as_it_resumes_or_extends(tmp_path):
    path = SAVED / "format1_paper_sampling.nc"
    fit = repeat_call("paper", shutil.copy(path, tmp_path))
    assert_keeps_the_draws(fit, path)
    assert_same_draws(fit, vrnngp.load(path).extend(20, progress=False))
    assert np.ptp(fit._run.draws["gamma"][:, 10:], axis=1).all()


def test_a_paper_checkpoint_keeps_its_codes_and_identifier(tmp_path):
    path, table = shutil.copy(SAVED / "format3_untidy.nc", tmp_path), untidy.table()
    for other in (table.replace(-999, -9999), table.assign(id=table["id"] + 1), table[:-1]):
        with pytest.raises(ValueError, match="other data"):
            vrnngp.fit(other, "y", checkpoint=path, **untidy.SETTINGS)
    with pytest.warns(vrnngp.DataWarning, match="the table as that read it"):
        fit = vrnngp.fit(table, "y", checkpoint=path, progress=False, **untidy.SETTINGS)
    assert_keeps_the_draws(fit, path)


def test_the_same_call_resumes_after_a_second_crash(tmp_path):
    path = shutil.copy(SAVED / "format1_paper_warmup.nc", tmp_path)
    with failing(KeyboardInterrupt, after=1), pytest.raises(KeyboardInterrupt):
        repeat_call("paper", path)
    once = shutil.copy(SAVED / "format1_paper_warmup.nc", tmp_path / "once.nc")
    assert_same_draws(repeat_call("paper", path), repeat_call("paper", once))


@pytest.mark.parametrize("changes", [{"seed": 1}, {"num_warmup": 7}, {"always_include": None}])
def test_another_call_does_not_resume(changes, tmp_path):
    path = shutil.copy(SAVED / "format1_paper_warmup.nc", tmp_path)
    with pytest.raises(ValueError, match=f"other settings: {next(iter(changes))} was"):
        repeat_call("paper", path, **changes)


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


@pytest.mark.parametrize("cut", [False, True])
def test_a_first_pickle_leaves_the_package_as_it_was_even_if_it_is_cut_off(cut):
    pytest.importorskip("pandas", "3", "the pickle holds frames, which an older pandas cannot read")
    content = (SAVED / "format1_nngp_estimator.pickle").read_bytes()
    failure = pytest.raises((pickle.UnpicklingError, EOFError)) if cut else nullcontext()
    with warnings.catch_warnings(action="ignore"), failure:
        pickle.loads(content[:-1000] if cut else content)
    with pytest.raises(TypeError):
        Problem(1)
    assert sys.modules["vrnngp._sampler.problem"].Problem is Problem
    assert "vrnngp._settings" not in sys.modules


def assert_predicts_as_format_2(fit, name):
    expected = np.loadtxt(SAVED / f"format2_{name}_predictions.csv")
    np.testing.assert_allclose(format2.predictions(fit, name), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", format2.OWN)
def test_format_2_predicts_the_same(name):
    path = SAVED / f"format2_{name}.nc"
    fit = vrnngp.load(path)
    assert_predicts_as_format_2(fit, name)
    assert_keeps_the_draws(fit, path)
    assert bool(fit.solver.rank) == (name == "low_rank")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.validate] * (n in ("nngp", "low_rank")))
        for n in format2.OWN
    ],
)
def test_checkpoints_of_format_2_resume(name, tmp_path):
    call = partial(vrnngp.fit, *format2.table(name), **format2.COMMON | format2.OWN[name])
    assert np.ptp(resumed(f"format2_{name}", "warmup", tmp_path, call)._run.draws["beta"]) > 0


def test_a_pickled_classifier_of_format_2_opens():
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, of its own version
        model = pickle.loads((SAVED / "format2_low_rank_estimator.pickle").read_bytes())
    assert_predicts_as_format_2(model.fit_, "low_rank")
    X = format2.table("low_rank", 5, 1)[0]
    expected = np.where(model.fit_.predict_proba(X) > 0.5, "pass", "fail")
    np.testing.assert_array_equal(model.predict(X), expected)


def assert_predicts_as_format_3(fit, name):
    """Bends that the release integrated out are drawn, which adds a Monte Carlo error.

    Its size is taken from the same fit with its bends drawn from other seeds.
    """
    expected = np.loadtxt(SAVED / f"format3_{name}_predictions.csv")
    completed, again = BentLines.completed, []
    for shift in range(1, 13):

        def reseeded(trend, posterior, draw, seed, shift=shift):
            return completed(trend, posterior, draw, (shift, *seed))

        with patch.object(BentLines, "completed", reseeded):
            again.append(format3.predictions(copy.deepcopy(fit), name))
    error = np.std(again, axis=0, ddof=1) * stats.t(11).isf(1e-5) / np.sqrt(12)
    assert (np.abs(np.mean(again, 0) - expected) <= error + 1e-7).all()


def test_a_long_fit_of_format_3_predicts_within_the_error_of_its_neighbours():
    """It is kriged from 60 rows with a noise of 0.3, where its release had a low rank."""
    found = format3.predictions(vrnngp.load(SAVED / "format3_long.nc"), "long")
    expected = np.loadtxt(SAVED / "format3_long_predictions.csv")
    np.testing.assert_allclose(found, expected, atol=3 * 0.3 / np.sqrt(60))


@pytest.mark.parametrize("name", [name for name in format3.OWN if name != "long"])
def test_format_3_predicts_the_same(name):
    assert_predicts_as_format_3(vrnngp.load(SAVED / f"format3_{name}.nc"), name)


def test_format_3_keeps_its_draws_and_its_verdict_once_saved_again(tmp_path):
    fit = vrnngp.load(SAVED / "format3_lots.nc")
    fit.save(tmp_path / "again.nc")
    again = vrnngp.load(tmp_path / "again.nc")
    assert_keeps_the_draws(again, SAVED / "format3_lots.nc")
    assert (again.verdict, again.solver) == (fit.verdict, fit.solver)


@pytest.mark.parametrize("stage", ["warmup", "sampling"])
def test_checkpoints_of_format_3_resume(stage, tmp_path):
    call = partial(vrnngp.fit, *format3.table("lots"), **format3.COMMON | format3.OWN["lots"])
    assert "site" in resumed("format3_lots", stage, tmp_path, call).selected


def test_a_pickled_classifier_of_format_3_opens():
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, of its own version
        model = pickle.loads((SAVED / "format3_ordinal_estimator.pickle").read_bytes())
    assert_predicts_as_format_3(model.fit_, "ordinal")


@pytest.mark.parametrize("name", format4.OWN)
def test_format_4_predicts_the_same_and_extends(name):
    fit = vrnngp.load(SAVED / f"format4_{name}.nc")
    expected = np.loadtxt(SAVED / f"format4_{name}_predictions.csv")
    np.testing.assert_allclose(format3.predictions(fit, name), expected, rtol=1e-8, atol=1e-8)
    assert_keeps_the_draws(fit.extend(5, progress=False), SAVED / f"format4_{name}.nc")
