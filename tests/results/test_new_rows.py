"""New rows that the fitted ones say little about."""

import warnings

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.saved import format2


def test_a_far_row_gets_a_wide_interval_and_a_note():
    def truth(X):
        return 2 * X["a"] + 3 * np.sin(X["b"] / 2)

    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 10, (150, 4)), columns=[*"abcd"])
    fit = vrnngp.fit(X, truth(X) + rng.normal(0, 0.5, 150), progress=False)
    new = pd.DataFrame({"a": 5.0, "b": [5, 15, 20, 100, -30], "c": 5.0, "d": 5.0})
    with pytest.warns(vrnngp.DataWarning, match="'b' lie far outside .* rows 1, 2, 3, 4,"):
        low, high = fit.predict_interval(new)
    assert ((low < truth(new)) & (truth(new) < high)).all()
    with warnings.catch_warnings(action="error", category=vrnngp.DataWarning):
        low, high = fit.predict_interval(new[:2].assign(b=[5, 10.5], c=[30, 5]))
    assert (high - low < 2.5).all()  # the noise alone takes 1.64


def test_an_absent_time_column_is_named():
    fit = vrnngp.load(samples.ROOT / "tests/saved/format2_nngp.nc")
    X = format2.table("nngp", 5, 1)[0]
    with pytest.warns(vrnngp.DataWarning, match="lack the time column 'day'"):
        fit.predict(X.drop(columns="day"))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*time column")
        fit.predict(X.drop(columns="day"), time=X["day"])
