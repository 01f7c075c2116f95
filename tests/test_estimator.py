import numpy as np
import pytest
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from tests import samples
from vrnngp import VRNNGPRegressor

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")


@pytest.mark.validate
@pytest.mark.estimator
def test_check_estimator():
    """Its dozen table shapes each compile, which makes this long."""
    results = check_estimator(VRNNGPRegressor(num_chains=2, num_warmup=20, num_samples=20))
    assert sum(result["status"] == "passed" for result in results) > 40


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
