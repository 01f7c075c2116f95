import pickle
from contextlib import suppress
from unittest import SkipTest
from unittest.mock import patch

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

import vrnngp
from tests import samples
from tests.saved import format2
from vrnngp import VRNNGPClassifier, VRNNGPRegressor
from vrnngp._plan.problem import prepare

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")


@pytest.mark.validate
@pytest.mark.parametrize("kind", [VRNNGPRegressor, VRNNGPClassifier])
def test_check_estimator(kind):
    """Its many table shapes each compile, which makes this long. What must fail is not run."""
    reason = "Weights are precisions: a weight of 2 is one row with half the variance, not two."
    checks = estimator_checks_generator(
        kind(num_chains=2, num_warmup=20, num_samples=20),
        expected_failed_checks={"check_sample_weight_equivalence_on_dense_data": reason},
        mark="skip",
    )
    passed = 0
    for estimator, check in checks:
        with suppress(SkipTest):
            check(estimator)
            passed += 1
    assert passed > 40


@pytest.mark.slow
def test_cross_validation_of_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), VRNNGPRegressor(**samples.SHORT))
    assert cross_val_score(pipeline, *samples.small(), cv=4).mean() > 0.8


def test_select_from_model():
    selector = SelectFromModel(VRNNGPRegressor(**samples.SHORT), threshold=0.5)
    pipeline = make_pipeline(selector, LinearRegression()).fit(*samples.small())
    assert pipeline[0].get_feature_names_out().tolist() == ["a", "b"]


def test_frames_keep_their_categories(mixed_fit):
    X, y = samples.mixed()
    mean, sd = VRNNGPRegressor().fit(X, y).predict(X, return_std=True)
    np.testing.assert_array_equal([mean, sd], [mixed_fit.predict(X), mixed_fit.predict_std(X)])


def test_an_estimator_without_the_newer_arguments_still_works(fit):
    old = VRNNGPRegressor()
    for name in ("outcome", "noise", "missing", "groups", "remainder", "spread", "dependence"):
        delattr(old, name)
    X = samples.small()[0]
    old.fit_, old.n_features_in_, old.feature_names_in_ = fit, 4, X.columns.to_numpy(object)
    old = pickle.loads(pickle.dumps(old))
    np.testing.assert_array_equal(old.predict(X), fit.predict(X))
    assert clone(old).get_params() == VRNNGPRegressor().get_params()


@pytest.mark.slow
def test_two_classes_as_labels_and_as_numbers():
    X, y = samples.small()
    high = y > y.median()
    labels = high.map({True: "10", False: "9"})  # as text, the high class sorts first
    model = VRNNGPClassifier(**samples.SHORT).fit(X, labels)
    assert model.classes_.tolist() == ["10", "9"]
    assert model.score(X, labels) > 0.85
    numbers = VRNNGPRegressor(**samples.SHORT).fit(X, 9 + high).predict(X)
    np.testing.assert_allclose(numbers, 9 + model.predict_proba(X)[:, 0])


def plan_of(model, X, y, **keywords):
    """Nothing is sampled."""

    def planned(X, y, progress, **settings):
        raise LookupError(prepare(X, y, settings))

    with patch("vrnngp._estimator.fit", planned), pytest.raises(LookupError) as caught:
        model.fit(X, y, **keywords)
    return caught.value.args[0]


def test_the_keywords_of_the_model_reach_the_fit():
    given = {"remainder": False, "spread": "constant", "dependence": "none"}
    settings = plan_of(clone(VRNNGPRegressor(**given)), *samples.small()).settings
    assert {name: getattr(settings, name) for name in given} == given


def test_ratings_without_an_index_go_by_position():
    X, y = samples.small()
    X, grades = X[::-1], pd.cut(y, 3, labels=["low", "fair", "high"]).array
    enum = pl.Series(list(grades), dtype=pl.Enum(list(grades.categories)))
    for given in (grades, enum, enum.to_frame(), pa.array(grades)):
        table = plan_of(VRNNGPClassifier(), X, given).table
        assert (table.encoding.outcome, table.y.tolist()) == ("ordinal", grades.codes.tolist())


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame])
def test_other_frames_are_fitted_and_predicted(make, fit):
    X, y = samples.small()
    with patch("vrnngp._estimator.fit", return_value=fit):
        model = VRNNGPRegressor().fit(make(X), y)
    assert model.feature_names_in_.tolist() == list(X)
    np.testing.assert_array_equal(model.predict(make(X)), fit.predict(X))


@pytest.mark.parametrize("as_given", [lambda X: X, np.asarray])
def test_the_keywords_of_targets_reach_the_fit(as_given):
    def kind(model, y, **keywords):
        return plan_of(model, as_given(X), y, **keywords).table.encoding.outcome

    (X, y), rows = samples.small(), np.arange(40)
    grades = pd.cut(y, 3, labels=["low", "fair", "high"])
    assert kind(VRNNGPRegressor(), y.clip(upper=22)) == "bounded"
    assert kind(VRNNGPRegressor(target_bounds=None), y.clip(upper=22)) == "continuous"
    assert kind(VRNNGPRegressor(), y.astype(object).mask(y < 15, "<15")) == "censored"
    assert kind(VRNNGPRegressor(), y, event=rows % 3 > 0) == "lifetime"
    assert kind(VRNNGPRegressor(exposure=1 + rows), y.round()) == "rate"
    assert kind(VRNNGPClassifier(), grades) == kind(VRNNGPClassifier(), grades.array) == "ordinal"
    assert kind(VRNNGPClassifier(outcome="ordinal"), rows % 4) == "ordinal"


@pytest.mark.validate
def test_ratings_are_classified_in_scikit_learns_order():
    X, y = samples.small()
    grades = pd.qcut(y, 3, labels=["low", "fair", "high"])
    model = VRNNGPClassifier(**samples.SHORT).fit(X, grades)
    assert model.classes_.tolist() == ["fair", "high", "low"]
    np.testing.assert_array_equal(model.predict_proba(X), model.fit_.predict_proba(X)[:, [1, 2, 0]])
    assert model.score(X, grades) > 0.75


def test_the_classifier_refuses_other_targets():
    X, y = samples.small()
    with pytest.raises(ValueError, match="Use VRNNGPRegressor"):
        VRNNGPClassifier().fit(X, y)
    with pytest.raises(ValueError, match="needs VRNNGPRegressor"):
        VRNNGPClassifier(outcome="two_part").fit(X, np.arange(40) % 3)
    with pytest.raises(ValueError, match="Use VRNNGPClassifier"):
        VRNNGPRegressor().fit(X, np.resize([*"abc"], 40))


@pytest.mark.validate
def test_importances_line_up_with_columns_that_are_no_candidates():
    X, y = samples.small()
    X.insert(0, "lot", np.arange(40) // 4)
    model = VRNNGPRegressor(groups="lot", adjust_for=["d"], **samples.SHORT)
    model.fit(X, y, sample_weight=1 + np.arange(40) % 2)
    assert model.feature_importances_.round().tolist() == [0, 1, 1, 0, 1]
    precise, rough = (model.predict(X, True, sample_weight=np.full(40, w))[1] for w in (9, 1))
    assert (precise < rough).all()


@pytest.fixture(scope="module")
def with_lots():
    """It is handed a saved fit, so nothing is sampled."""
    saved = vrnngp.load(samples.ROOT / "tests/saved/format2_nngp.nc")
    with patch("vrnngp._estimator.fit", return_value=saved):
        return VRNNGPRegressor(**format2.OWN["nngp"]).fit(*format2.table("nngp"))


def test_the_columns_of_groups_time_and_weights_may_be_absent(with_lots):
    X = format2.table("nngp", 5, 1)[0]
    for absent in ["lot"], ["lot", "day", "weight"]:
        rest = X.drop(columns=absent)
        np.testing.assert_array_equal(with_lots.predict(rest), with_lots.fit_.predict(rest))
    for wrong in X.drop(columns=["lot", "age"]), X.drop(columns="lot").assign(other=1):
        with pytest.raises(ValueError, match="feature names should match"):
            with_lots.predict(wrong)


def test_a_pipeline_routes_groups_time_and_weights_to_predict(with_lots):
    X = format2.table("nngp", 5, 1)[0]
    roles = {"groups": X["lot"], "time": X["day"], "sample_weight": X["weight"]}
    bare, requests = X.drop(columns=["lot", "day", "weight"]), dict.fromkeys(roles, True)
    with config_context(enable_metadata_routing=True):
        model = with_lots.set_predict_request(**requests)
        routed = make_pipeline(FunctionTransformer(), model).predict(bare, **roles)
        VRNNGPClassifier().set_predict_request(**requests).set_predict_proba_request(**requests)
    np.testing.assert_array_equal(routed, with_lots.predict(X))
    assert (routed != with_lots.predict(bare)).all()
