from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import vrnngp
from tests import samples
from tests.data.helpers import prepare_table
from tests.saved import format2
from vrnngp._results.decisions import dials, recommend
from vrnngp._results.decisions.support import Support
from vrnngp._results.explain import held

pytestmark = pytest.mark.slow


def table_of(X, **settings):
    y = np.random.default_rng(0).random(len(X))
    return prepare_table(X, y, "error", "keep", (), **settings)


def proposed(X, surfaces, goal="max", bounds=None, count=1, explore=False):
    """The search alone, on a posterior that consists of these functions of the decoded columns."""
    table = table_of(X)
    variables = table.encoding.variables

    def function(surface):
        def call(points):
            blocks = (points[:, table.encoding.columns_of(j)] for j in range(len(variables)))
            return surface(*(v.decode(block) for v, block in zip(variables, blocks, strict=True)))

        call.columns = np.arange(table.X.shape[1])
        return call

    functions = SimpleNamespace(batches=lambda *effort: list(map(function, surfaces)))
    findings = SimpleNamespace(table=table, encoding=table.encoding, functions=functions, idle=[])
    free, base = dials.read(table, list(X), bounds), held.typical_row(table).X[0]
    space = recommend.Space(recommend.MeanAim(findings, goal), free, base, range(len(free)))
    places = np.array(list(space.proposals(count, explore, np.random.default_rng(0))))
    return np.column_stack([dial.values(u) for dial, u in zip(free, places.T, strict=True)])


def uniform(n, d):
    return pd.DataFrame(np.random.default_rng(0).random((n, d))).add_prefix("x")


def band():
    X = uniform(200, 2)
    return X.assign(x1=X["x0"] + 0.1 * X["x1"])


def test_the_search_finds_a_peak_in_eight_columns():
    peak = np.linspace(0.2, 0.8, 8)
    found = proposed(uniform(200, 8), [lambda *x: -((np.transpose(x) - peak) ** 2).sum(1)])
    assert ((found - peak) ** 2).sum() < 0.01  # of a range of about 3


def test_it_stays_where_the_data_are_unless_bounds_say_otherwise():
    surfaces = [lambda a, b: b - a]
    [[a, b]] = proposed(band(), surfaces)
    assert 0.1 < b - a < 0.2
    np.testing.assert_array_equal(
        proposed(band(), surfaces, bounds={"x0": (-1, 1), "x1": (0, 2)}), [[-1, 2]]
    )


def shares():
    return pd.DataFrame(np.random.default_rng(0).dirichlet(np.full(7, 4), 200)).add_prefix("x")


def test_shares_keep_their_sum_where_more_of_each_would_be_better():
    found = proposed(shares(), [lambda *x: sum(x)])
    assert abs(found.sum() - 1) < shares().std().min()


def test_the_search_finds_a_peak_among_shares():
    peak = np.linspace(0.5, 1.5, 7) / 7
    found = proposed(shares(), [lambda *x: -((np.transpose(x) - peak) ** 2).sum(1)])
    assert ((found - peak) ** 2).sum() < 0.1 * ((shares() - peak) ** 2).sum(axis=1).min()


def test_half_a_deviation_more_of_every_share_is_outside():
    support = Support(table_of(shares()), range(7))
    near, far = support.distances(np.array([[0.5, -0.5] * 3 + [0], [0.5] * 7]))
    assert near < support.reach < far


def test_switches_keep_to_the_combinations_that_were_seen():
    X = pd.DataFrame(np.tile([[0, 0], [1, 0], [0, 1]], (10, 1)), columns=["a", "b"])
    found = proposed(X, [lambda a, b: a + 2 * b], count=4)
    np.testing.assert_array_equal(found, [[0, 1], [1, 0], [0, 0]])


def test_a_replicated_design_is_filled_in():
    X = pd.DataFrame(np.tile(np.indices((3, 3)).reshape(2, -1).T, (3, 1)) * 2.5, columns=["a", "b"])
    found = proposed(X, [lambda a, b: -((a - 1.25) ** 2) - (b - 3.75) ** 2])
    np.testing.assert_allclose(found, [[1.25, 3.75]], atol=0.02)


def test_a_target_is_met_where_the_functions_agree():
    surfaces = [lambda a, b, s=s: a + s * (b - 0.3) for s in (-1, 1)]
    np.testing.assert_allclose(proposed(uniform(100, 2), surfaces, 0.6), [[0.6, 0.3]], atol=0.01)


def test_experiments_go_to_each_rival_peak_and_not_to_the_known_one():
    X = pd.DataFrame({"x": np.linspace(0.4, 0.6, 21)})

    def bump(x, place):
        return np.exp(-(((x - place) / 0.05) ** 2))

    surfaces = [lambda x, p=p: bump(x, 0.5) + 1.2 * bump(x, p) for p in (0.1, 0.1, 0.9)]
    given = {"bounds": {"x": (0, 1)}}
    np.testing.assert_allclose(proposed(X, surfaces, **given), [[0.5]], atol=0.005)
    found = proposed(X, surfaces, count=2, explore=True, **given)
    np.testing.assert_allclose(found, [[0.1], [0.9]], atol=0.005)


def test_no_setting_passes_a_columns_ends_by_rounding():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"skewed": np.exp(3 * rng.normal(size=50)), "plain": rng.random(50)})
    X["tidy"], X["whole"] = np.linspace(0, 7.35, 50), (X["skewed"] * 100).round()
    free = dials.read(table_of(X, input_transform="auto"), list(X), None)
    ends = np.array([dial.values(np.array([0.0, 1.0])) for dial in free]).T
    assert [dial.whole for dial in free] == [False, False, False, True]
    assert (ends[0] >= X.min()).all() and (ends[1] <= X.max()).all()
    np.testing.assert_allclose(ends, [X.min(), X.max()], rtol=1e-6, atol=1e-9)
    np.testing.assert_array_equal(ends[:, 2], [0, 7.35])


def test_the_far_corner_of_normal_columns_is_outside():
    table = table_of(pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3))))
    support = Support(table, range(3))
    near, far = support.distances(np.array([[1.0, 1.0, 1.0], table.X.max(0)]))
    assert near < support.reach < far


@pytest.mark.parametrize("name", ["fit", "paper_fit"])
@pytest.mark.parametrize(("goal", "sign"), [("max", 1), ("min", -1)])
def test_the_best_is_that_of_a_grid_of_the_effect(request, name, goal, sign):
    fit, at = request.getfixturevalue(name), {"b": 310.0}
    best, curve = fit.recommend(goal, "a", at).iloc[0], fit.effect("a", at=at)
    assert sign * best["mean"] > (sign * curve["mean"]).max() - 0.02 * np.ptp(curve["mean"])
    there = fit.effect("b", at={"a": best["a"]})
    expected = [np.interp(310, there.index, there[part]) for part in there]
    mean, near, far = best[["mean", "lower", "upper"] if sign > 0 else ["mean", "upper", "lower"]]
    np.testing.assert_allclose(
        [mean, far], [expected[0], expected[2 if sign > 0 else 1]], rtol=1e-3
    )
    assert sign * near < sign * expected[1 if sign > 0 else 2] + 1e-3 * abs(near)
    assert not best["outside"]


def test_levels_whole_numbers_and_inert_columns(mixed_terms_fit):
    X = samples.mixed()[0]
    found = mixed_terms_fit.recommend("max", ["site", "dose", "age", "smoker"], count=3)
    assert list(found) == ["site", "dose", "age", "smoker", "mean", "lower", "upper", "outside"]
    assert (found["site"] == "south").all() and found["mean"].is_monotonic_decreasing
    assert found["age"].dtype == np.int64 and found["age"].between(30, 60).all()
    assert np.diff(np.sort(found["dose"])).min() > 0.49 * X["dose"].std()
    np.testing.assert_allclose(mixed_terms_fit.predict(found, num_draws=4000), found["mean"])
    others = mixed_terms_fit.recommend("max", "site", bounds={"site": ["west", "north"]}, count=5)
    assert sorted(others["site"]) == ["north", "west"]


def test_bounds_and_held_values_beyond_the_data_are_flagged(fit):
    found = fit.recommend("max", "b", {"a": 0.5}, {"b": (None, 400)}).iloc[0]
    assert found["b"] > 360 and found["outside"]
    assert fit.recommend("max", "b", {"a": 9})["outside"].all()
    assert fit.recommend("max", "b", bounds={"b": {270, 290.5, 280}})["b"].tolist() == [290.5]


def test_a_row_of_the_table_can_be_held(fit):
    X, y = samples.small()
    row = X.assign(y=y).iloc[3].drop("a")
    found = fit.recommend(y[3], "a", row)
    assert fit.predict(found.assign(**row))[0] == pytest.approx(y[3], abs=0.1)


def test_columns_without_effect_are_called_so(fit):
    with pytest.warns(vrnngp.DataWarning, match="no effect of 'c', 'd'"):
        fit.recommend("max", ["c", "d"])


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
@pytest.mark.parametrize("name", format2.OWN)
def test_every_kind_of_fit_proposes_rows_that_it_can_predict(saved, name):
    fit, X = saved(name)
    over = [column for column in X if column in fit._encoding.input_names]
    found = fit.recommend("max", over, count=2, explore=True)
    assert len(found.drop_duplicates()) == 2
    np.testing.assert_allclose(fit.predict(found), found["mean"], rtol=1e-6)
    assert (found["mean"] > np.median(fit.predict(X))).all()


def test_a_fit_without_drivers_gives_flat_answers(saved):
    fit, X = saved("low_rank")
    none = {
        name: 0 * fit._run.draws[name] for name in ("active", "curved", "beta", "rho", "inclusion")
    }
    fit = vrnngp.Fit(replace(fit._run, pieces=(fit._run.draws | none,)))
    with pytest.warns(vrnngp.DataWarning, match="no effect of 'dose'"):
        assert not fit.recommend("max", "dose")["outside"].any()
    assert len(fit.recommend("max", "dose", count=3, explore=True)) == 3
    np.testing.assert_allclose(fit.contributions(X[:2]), 0, atol=1e-9)
    assert (fit.mixture_effects()[["mean", "lower", "upper"]] == 0).all(axis=None)


def test_bounds_may_be_dates(saved):
    bounds = {"day": ("2024-03-01", pd.Timestamp("2024-03-05"))}
    days = saved("exact")[0].recommend("max", "day", None, bounds, 9, True)["day"]
    assert sorted(days) == list(pd.date_range("2024-03-01", "2024-03-05"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"goal": "best"}, "goal must be 'max', 'min', a finite number or a spec, not 'best'"),
        ({"goal": np.nan}, "goal must be"),
        ({"over": ["dose", "dosage"]}, "over names 'dosage', which is not a column"),
        ({"over": []}, "over is empty"),
        ({"over": ["dose", "DOSE"]}, "'dose' twice"),
        ({"over": "batch"}, "'batch', which is constant"),
        ({"at": {"dose": 1}}, "'dose' cannot be both fixed by at and free in over"),
        ({"at": {"smokes": True}}, "at names 'smokes'"),
        ({"over": "dose", "at": {"site": "east"}}, "at sets 'site' to 'east'"),
        ({"at": [1]}, "at must map columns"),
        ({"bounds": (0, 1)}, "bounds must map columns"),
        ({"bounds": {"smoker": (0, 1)}}, "'smoker', which is not in over"),
        ({"bounds": {"dose": (3, 1)}}, "bounds of 'dose' are empty"),
        ({"bounds": {"dose": (9, None)}}, "bounds of 'dose' are empty"),
        ({"bounds": {"dose": 2}}, r"bounds of 'dose' must be \(low, high\)"),
        ({"bounds": {"dose": (0, np.inf)}}, "bounds of 'dose' hold inf"),
        ({"bounds": {"dose": (0, "high")}}, "bounds of 'dose' hold 'high'"),
        ({"bounds": {"age": (30.2, 30.8)}}, "bounds of 'age' are empty"),
        ({"bounds": {"site": []}}, "bounds of 'site' are empty"),
        ({"bounds": {"site": ["east"]}}, "bounds of 'site' hold 'east'"),
        ({"count": 0}, "count must be"),
        ({"explore": "yes"}, "explore must be"),
    ],
)
def test_bad_input_is_named(mixed_fit, given, message):
    with pytest.raises(ValueError, match=message):
        mixed_fit.recommend(**{"goal": "max", "over": ["dose", "site", "age"]} | given)


def test_bounds_at_which_the_response_overflows_are_named(saved):
    with pytest.raises(ValueError, match="Narrow the bounds of 'dose'"):
        saved("exact")[0].recommend("max", "dose", bounds={"dose": (-1e100, 1e100)})


@pytest.mark.parametrize("count", [1, 5, 50])
def test_the_interval_allows_for_the_luck_of_the_best_of_equal_settings(count):
    """The estimate of the chosen one is the largest of so many errors. The truth is 0."""
    rng = np.random.default_rng(0)
    level = recommend.flattered(rng.standard_normal((count, 4000)), 0.9)
    missed = rng.standard_normal((count, 4000)).max(0) > ndtri((1 + level) / 2)
    # Four standard errors are 0.02, and the skew of a maximum adds up to 0.015.
    assert abs(missed.mean() - 0.05) < 0.035


def test_a_clear_winner_keeps_its_interval():
    values = np.random.default_rng(0).normal([[0], [20]], 1, (2, 100))
    assert recommend.flattered(values, 0.9) == pytest.approx(0.9)
