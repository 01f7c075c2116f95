"""The public methods, on shared fits and on a posterior whose dense answer is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm

import vrnngp
from tests import samples
from tests.data.helpers import prepare_table
from tests.results.explain import dense
from vrnngp._results import display
from vrnngp._results.explain import scenarios
from vrnngp._run.trends import Lines


def explained(posterior, draw, count=400):
    """As if a chain had stood still at ``draw``."""
    draws = {name: np.broadcast_to(a, (1, count, *np.shape(a))) for name, a in draw.items()}
    latents = draws.pop("latent")[..., posterior.table.order]
    posterior = replace(posterior, draws=draws, latents=latents)
    run = SimpleNamespace(posterior=posterior, table=posterior.table, draws=draws)
    run.probabilities = np.array(draw["active"], float)
    return vrnngp.Fit(run)


def straight(outcome):
    """z = dose + 2 age in standard units, all but exactly, where age is an adjuster."""
    X = pd.DataFrame(np.random.default_rng(0).normal(5, 2, (30, 2)), columns=["dose", "age"])
    y = np.arange(30) % (2 if outcome == "binary" else 7)
    posterior = dense.blank_posterior(X, y, Lines(), outcome=outcome, adjust_for=["age"])
    table, draw = posterior.table, dense.fixed_posterior(30)[1]
    draw = draw | {
        "active": [1],
        "curved": [0],
        "rho": [1e8],
        "beta": [1.0],
        "adjust_beta": [2.0],
        "intercept": 0.0,
        "sigma2": 1.0,
        "gamma": 1e-12,
        "latent": table.X[:, 0] + 2 * table.adjust[:, 0],
    }
    return X, explained(posterior, draw, 3)


@pytest.mark.parametrize("n", [30, pytest.param(1250, marks=pytest.mark.slow)])
def test_a_contrast_has_the_dense_posteriors_mean_and_interval(n):
    posterior, draw = dense.fixed_posterior(n)
    table, x0 = posterior.table, posterior.table.encoding.variables[0]
    X = np.tile(table.X, (2, 1))
    X[:, :1] = x0.encode(np.repeat([-0.5, 0.25], n))
    rows = table.as_rows()._replace(X=X, adjust=X[:, :0])
    mean, covariance = dense.conditional(posterior, draw, rows, noisy=False)
    weights = np.repeat([-1, 1], n) * table.encoding.target.scale / n
    fit = explained(posterior, draw)
    for level in 0.8, 0.95, 0.99:
        found = fit.contrast({"x0": -0.5}, {"x0": 0.25}, level=level)
        scores = (found - weights @ mean) / np.sqrt(weights @ covariance @ weights)
        tail = (1 - level) / 2
        spread = np.sqrt(tail * (1 - tail)) / norm.pdf(ndtri(tail))
        errors = np.array([1, spread, spread]) / np.sqrt(1000)  # over so many paths
        assert (abs(scores - ndtri([0.5, tail, 1 - tail])) < 4 * errors).all()


@pytest.mark.parametrize("outcome", ["binary", "count"])
def test_contrasts_are_of_probabilities_and_expected_counts(outcome):
    X, fit = straight(outcome)
    thresholds = [0] if outcome == "binary" else np.arange(1, 40)

    def expected(**values):
        z = ((X.assign(**values) - X.mean()) / X.std()) @ [1, 2]
        return sum(ndtr(z - threshold).mean() for threshold in thresholds)

    found = fit.contrast({"dose": 3}, {"dose": 6})["mean"]
    assert found == pytest.approx(expected(dose=6) - expected(dose=3), abs=1e-3)
    found = fit.contrast({}, {"age": 7})["mean"]
    assert found == pytest.approx(expected(age=7) - expected(), abs=1e-3)
    assert fit.importance()["mean"].to_dict() == {"dose": 1}
    assert fit.interactions().shape == (0, 6)


def test_shares_follow_the_draws():
    posterior, draw = dense.fixed_posterior(30)
    fit = explained(posterior, draw, 4)
    top, *others = fit.interactions().itertuples()
    assert (top.first, top.second) == ("x0", "x1")
    assert max(pair.upper for pair in others) < 1e-9 < top.lower
    nothing = {name: np.zeros(4) for name in ("active", "curved", "beta")}
    fit = explained(posterior, draw | nothing, 4)
    assert not fit.importance().any(axis=None)
    assert fit.interactions().empty
    assert fit.credible_sets().columns.tolist() == ["columns", "probability"]
    assert fit.contrast({"x0": 0}, {"x0": 1}).tolist() == [0, 0, 0]


def test_near_copies_print_as_one_of_them():
    cases = pd.read_csv(samples.ROOT / "tests" / "cases" / "near_copies.csv")
    active = np.zeros((1, 100, 8), np.int8)
    active[0, :, 0] = active[0, range(100), np.repeat([1, 3, 4, 5, 6], [30, 25, 20, 18, 7])] = 1
    table = prepare_table(cases, "y", "error", "keep", ())
    run = SimpleNamespace(table=table, draws={"active": active}, probabilities=active.mean((0, 1)))
    fit = vrnngp.Fit(run)
    assert display.set_lines(fit._findings) == ["at least one of x2, x4, x5, x6, x7: 1.00"]
    assert fit.credible_sets()["columns"].tolist() == [("x1",), ("x2", "x4", "x5", "x6", "x7")]
    groups = fit.group_probabilities({"two": ["x2", "x4"], "sure": "x1", "none": []})
    assert groups.to_dict() == {"two": 0.55, "sure": 1, "none": 0}


def test_every_view_shows_the_runs_probabilities(fit):
    run = replace(fit._run)
    vars(run)["probabilities"] = expected = np.array([0.97, 0.93, 0.2, 0.6])
    other = vrnngp.Fit(run)
    assert other.selected == ["a", "b", "d"]
    for shown in (
        other.summary()["probability"],
        other.group_probabilities({name: name for name in "abcd"}),
        other._findings.evidence.probabilities,
    ):
        np.testing.assert_array_equal(shown, expected)
    assert other.credible_sets()["probability"].tolist() == [0.97, 0.93]
    assert other.group_probabilities({"both": ["c", "d"]})["both"] >= 0.6


def test_a_category_and_a_constant_column(mixed_fit):
    X, y = samples.mixed()
    parts = np.array([np.sin(2 * X["dose"]).var(), (3 * (X["site"] == "south")).var()])
    shares = mixed_fit.importance(0.98)
    assert shares.index.tolist() == X.columns.tolist()
    assert (shares.loc[["dose", "site"], "lower"] < parts / parts.sum()).all()
    assert (shares.loc[["dose", "site"], "upper"] > parts / parts.sum()).all()
    assert not shares.loc["batch"].any()
    south = mixed_fit.contrast({"site": "west"}, pd.Series({"site": "south"}), level=0.99)
    assert 2.5 < south["lower"] < 3 < south["upper"] < 3.5

    curve = mixed_fit.effect("site", average=True)["mean"]
    predicted = [mixed_fit.predict(X.assign(site=level)).mean() for level in curve.index]
    np.testing.assert_allclose(curve, predicted, atol=0.02 * y.std())


def test_contrasts_add_up_draw_by_draw(fit):
    a, b, c = {"a": -1}, {"a": 0.5, "b": 310}, {"b": 280}
    pd.testing.assert_series_equal(fit.contrast(a, c, minus=(b, c)), fit.contrast(a, b))


def test_the_paper_preset(paper_fit):
    assert set(paper_fit.importance()["mean"].nlargest(2).index) == {"a", "b"}
    change = paper_fit.contrast({"b": 275}, {"b": 325}, level=0.99)
    assert 0 < change["lower"] < 7 < change["upper"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"dosage": 1}, "b names 'dosage', which is not a column. Did you mean 'dose'"),
        ({"age": 30, "site": "east"}, "b sets 'site' to 'east', but it takes one of 'north'"),
        ({"dose": "high"}, "b sets 'dose' to 'high', but it takes one finite number"),
        ({"dose": np.nan}, "one finite number"),
        ({"dose": np.inf}, "one finite number"),
        ({"dose": [1, 2]}, "one finite number"),
        ({"dose": 1, 0: 2}, "b names a column twice"),
        ([1, 2], "b must map columns to values"),
    ],
)
def test_a_bad_contrast_is_named(mixed_fit, values, message):
    with pytest.raises(ValueError, match=message):
        mixed_fit.contrast({}, values)


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
def test_settings_are_read_as_the_table_was():
    x = np.random.default_rng(0).normal(size=(30, 2))
    X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=30), "lot": np.arange(30) % 5})
    X["gappy"] = np.where(np.arange(30) < 4, np.nan, x[:, 0])
    table = prepare_table(X, x[:, 1], "impute", "keep", (), groups="lot")

    def read(table, values):
        [found] = scenarios.read(table.encoding, {"a": values})
        return scenarios.settings_of(table.encoding, found.row, found.names)[0]

    setting = read(table, {"day": "2024-01-08", "gappy": x[7, 0]})
    np.testing.assert_allclose(setting, table.X[7])
    assert np.isnan(read(table, {"gappy": 1})).tolist() == [True, False, False]
    with pytest.raises(ValueError, match=r"Groups, time, .* describe the noise"):
        read(table, {"lot": 1})
    unnamed = prepare_table(x, x.sum(1) ** 2, "error", "keep", ())
    setting = read(unnamed, {1: x[3, 1]})
    np.testing.assert_array_equal(setting, [np.nan, unnamed.X[3, 1]])


def test_other_bad_arguments(fit):
    for method in (fit.importance, fit.interactions, fit.credible_sets):
        with pytest.raises(ValueError, match="level must be between 0 and 1, not 90"):
            method(90)
    with pytest.raises(ValueError, match="minus must be a pair"):
        fit.contrast({}, {}, minus={"a": 1})
    with pytest.raises(ValueError, match="Group 'g' names 'z', which is not a column"):
        fit.group_probabilities({"g": ["a", "z"]})
    with pytest.raises(ValueError, match="groups must map a name to its columns"):
        fit.group_probabilities(["a", "b"])
