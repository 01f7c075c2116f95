"""What the printed fit and the report lead with, on tables where that could mislead."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import vrnngp
from tests import samples
from tests.results.report.test_report import Parsed
from vrnngp._results.explained import explained

pytestmark = pytest.mark.slow
ROWS = 300


def report_of(fit, folder):
    fit.report(folder / "report.html")
    return Parsed((folder / "report.html").read_text("utf-8")).text


def columns(rng):
    return pd.DataFrame(rng.standard_normal((ROWS, 4)), columns=list("abcd"))


@pytest.mark.parametrize(
    ("role", "others"), [("groups", "other rows of the same group"), ("time", "neighbours in time")]
)
def test_what_the_columns_explain_is_told_apart(role, others, tmp_path):
    rng = np.random.default_rng(0)
    X, shocks = columns(rng), rng.standard_normal(ROWS)
    place = np.arange(ROWS) // (6 if role == "groups" else 1)
    shared = 3 * shocks[place] if role == "groups" else lfilter([0.7], [1, -0.97], shocks)
    y = X["a"] + shared + 0.3 * rng.standard_normal(ROWS)
    fit = vrnngp.fit(X, y, **{role: place}, progress=False)
    whole, own, _ = explained(fit._findings)
    # The slope's standard error is under 0.05, and R² moves by 2 cov(a, noise) / var(y) times that.
    allowed = 4 * 0.05 * (2 * abs(np.cov(X["a"], y - X["a"])[0, 1]) + 0.2) / y.var()
    assert own == pytest.approx(1 - (y - X["a"]).var() / y.var(), abs=allowed)
    assert whole > 0.9
    assert f" from the columns alone, and {whole:.2f}"[:-1] in repr(fit)
    assert f" with {others}." in repr(fit)
    text = report_of(fit, tmp_path)
    assert f"The columns predict {own:.0%} of" in text
    assert f"With {others}, the model predicts {whole:.0%}." in text


def test_a_forced_column_is_not_announced_as_found(tmp_path):
    fit = vrnngp.fit(*samples.small(), always_include=["c"], progress=False)
    assert fit.selected == ["a", "b", "c"]
    assert "Selected: a, b\nIncluded on request, and not tested: c\n" in repr(fit)
    assert ["c", "forced"] in [line.split()[:2] for line in repr(fit).split("\n")]
    text = report_of(fit, tmp_path)
    assert "2 drivers of y were found among 3 columns: a and b." in text
    assert "c was included on request" in text
    assert "c almost certainly" not in text


def test_a_step_has_its_full_size_wherever_it_is():
    """Steps at the median, at a quartile and beyond one, beside a line."""
    rng = np.random.default_rng(0)
    X, cuts = columns(rng), {"a": 0.0, "b": -0.67, "c": 1.0}
    y = sum(2.0 * (X[name] > cut) for name, cut in cuts.items()) + X["d"]
    summary = vrnngp.fit(X, y + 0.3 * rng.standard_normal(ROWS), progress=False).summary()
    assert summary["shape"].tolist() == ["rising, in a step"] * 3 + ["rising"]
    for name, cut in cuts.items():
        own = summary.loc[name]
        assert own["effect_from"] < cut < own["effect_to"]
        assert abs(own["effect"] - 2) < 4 * (own["effect_upper"] - own["effect_lower"]) / 3.29
