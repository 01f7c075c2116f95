import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests import samples

pytestmark = pytest.mark.slow


def by_contrasts(fit, X):
    """Some of the rows, as the manual of bkmr defines them."""
    low, mid, high = (dict(X.quantile(q)) for q in (0.25, 0.5, 0.75))
    name = X.columns[0]

    def step(others):
        return others | {name: low[name]}, others | {name: high[name]}

    return {
        "summary == 'overall' and quantile == 0.35": fit.contrast(mid, dict(X.quantile(0.35))),
        f"variable == '{name}' and quantile == 0.75": fit.contrast(*step(high)),
        f"variable == '{name}' and summary == 'interaction'": fit.contrast(
            *step(high), minus=step(low)
        ),
    }


@pytest.mark.parametrize("name", ["fit", "paper_fit"])
def test_the_rows_are_the_contrasts_that_they_name(request, name):
    fit = request.getfixturevalue(name)
    found = fit.mixture_effects()
    assert found["summary"].value_counts().to_dict() == {
        "overall": 11,
        "single": 12,
        "interaction": 4,
    }
    for which, expected in by_contrasts(fit, samples.small()[0]).items():
        np.testing.assert_allclose(found.query(which)[expected.index], [expected], atol=1e-3)


@pytest.mark.parametrize("name", ["nngp", "low_rank"], ids=["counts", "classes"])
def test_the_other_columns_keep_each_rows_values(saved, name):
    fit, X = saved(name)
    found = fit.mixture_effects(["dose", "age"])
    for which, expected in by_contrasts(fit, X[["dose", "age"]]).items():
        # 32 of the 40 rows stand for them, so their error is a small part of the interval.
        allowed = 0.1 * (expected["upper"] - expected["lower"]) + 1e-6
        np.testing.assert_allclose(found.query(which)[expected.index], [expected], atol=allowed)


def test_by_default_the_exposures_are_the_plain_numbers(saved):
    found = saved("exact")[0].mixture_effects()
    assert found["variable"].dropna().unique().tolist() == ["dose", "load", "twin"]
    assert np.isfinite(found[["mean", "lower", "upper"]]).all(axis=None)


def test_the_plot_shows_the_largest_single_effects(fit):
    overall, single, _ = fit.plot_mixture_effects(top=2)
    np.testing.assert_allclose(overall.lines[0].get_ydata(), fit.mixture_effects()["mean"][:11])
    assert [label.get_text() for label in single.get_yticklabels()] == ["a", "b"]
    plt.close("all")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["dose", "lead"], "columns names 'lead', which is not a column"),
        ("site", "'site', which is a category"),
        (["age"], "'age', which is in adjust_for"),
        ([], "columns is empty"),
    ],
)
def test_bad_columns_are_named(saved, columns, message):
    with pytest.raises(ValueError, match=message):
        saved("exact")[0].mixture_effects(columns)
