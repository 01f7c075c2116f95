"""Drift and clusters that the fit is not told of."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import vrnngp
from benchmarks import problems
from tests import samples
from vrnngp._plan import shared_noise
from vrnngp._plan.parts import plan_parts
from vrnngp._plan.problem import prepare
from vrnngp._plan.settings import make_settings
from vrnngp._saving import table_schema

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
LOT = np.repeat(np.arange(25), 8)


def case(name):
    return pd.read_csv(samples.ROOT / "tests" / "cases" / f"{name}.csv")


def found(X, y="y", **settings):
    table = prepare(X, y, settings).table
    return "groups" * (table.group is not None) + "time" * (table.time is not None)


def signal(X):
    a, b, c = np.asarray(X, float)[:, :3].T
    return a + np.sin(2 * b) + c**2 / 2


def plain(seed=0):
    rng = np.random.default_rng(seed)
    X = problems.named(rng.normal(size=(200, 8)))
    return X.assign(y=signal(X) + rng.normal(0, 0.4, 200))


def in_lots():
    table = plain()
    table[["x5", "x6", "x7"]] = table[["x5", "x6", "x7"]].to_numpy()[LOT]
    return table.assign(y=table["y"] + np.random.default_rng(1).normal(size=25)[LOT])


@pytest.mark.parametrize("length", [1e-9, 4.0])
def test_the_banded_noise_is_the_dense_one(length):
    rng = np.random.default_rng(0)
    places, codes = np.unique(rng.integers(0, 30, 50), return_inverse=True)
    noise = shared_noise._Noise(codes, np.exp(-np.diff(places) / length), 2.0)
    dense = np.eye(50) + 2 * np.exp(-np.abs(places[codes] - places[codes, None]) / length)
    np.testing.assert_allclose(noise.solve(np.eye(50)), np.linalg.inv(dense), atol=1e-10)
    assert noise.log_det == pytest.approx(np.linalg.slogdet(dense)[1])


def test_a_regressions_score_is_that_of_its_sizes_however_they_were_reached():
    table = plain()
    terms, y, _ = shared_noise._regression(table.to_numpy()[:, :8], np.arange(8), table["y"].values)
    climbed = shared_noise._ascend(terms, y, None, np.ones(len(terms.owners)) * 0.8)
    direct = shared_noise._ascend(terms, y, None, climbed.sizes, steps=0)
    assert climbed.score == pytest.approx(direct.score)
    assert set(terms.owners[climbed.sizes > 0, 0]) == {0, 1, 2}


@pytest.mark.parametrize(("name", "term"), [("trending", "time"), ("repeated_measures", "groups")])
def test_the_term_is_added_unless_it_is_turned_off_or_stated(name, term):
    table = case(name)
    assert found(table) == term
    assert "dependence='none'" in str(prepare(table, "y", {}).table.notes[-1])
    assert found(table, dependence="none") == found(table, preset="paper") == ""
    assert found(table, time=np.arange(200) % 7) == "time"
    assert found(table, groups=np.arange(200) % 7) == "groups"


@pytest.mark.parametrize("make", [in_lots, lambda: case("trending")])
def test_the_settings_and_the_file_give_the_same_table_again(make):
    first = prepare(make(), "y", {})
    again = prepare(make(), "y", vars(first.settings))
    assert first.settings == again.settings
    assert (first.settings.groups, first.settings.time) == (None, None)
    read = table_schema.from_record(*table_schema.to_record(first.table), 4)
    assert table_schema.same_table(read, again.table)


def test_new_rows_find_their_lot():
    table = prepare(in_lots(), "y", {}).table
    new = pd.concat([in_lots()[::8], plain(1)[:1]]).drop(columns="y")
    groups = table.encoding.read(new).rows.group[:, 0]
    np.testing.assert_array_equal(groups[:-1], table.group[::8, 0])
    assert groups[-1] < 0


def test_shuffled_rows_drift_along_their_dates():
    table = case("trending").assign(day=pd.date_range("2024", periods=200))
    shuffled = table.sample(frac=1, random_state=0)
    assert found(shuffled.drop(columns="day")) != "time"
    fitted = prepare(shuffled, "y", {}).table
    assert fitted.encoding.time_column == "day" and "day" in fitted.encoding.names
    read = fitted.encoding.read(shuffled.drop(columns="y")).rows
    np.testing.assert_allclose(read.time, fitted.time, atol=1e-6)


@pytest.mark.parametrize("outcome", ["multiclass", "two_part"])
def test_the_parts_of_an_outcome_share_the_clusters(outcome):
    table = case("repeated_measures")
    y = pd.qcut(table["y"], 3, labels=False) if outcome == "multiclass" else table["y"].clip(0)
    plans = plan_parts(table.drop(columns="y"), y, make_settings({"outcome": outcome}))[1]
    assert [len(plan.table.encoding.factors) for plan in plans] == [1, 1]
    whole, later = (plan.table for plan in plans)
    np.testing.assert_array_equal(later.group, whole.group[later.rows])


@pytest.mark.parametrize("keys", [[], ["x2"], ["y"], ["site", "x2"], ["site", "y"], ["high"]])
def test_independent_rows_stay_so_however_they_are_sorted(keys):
    for seed in range(3):
        table = plain(seed)
        table = table.assign(x4=table["x2"] + table["x4"] / 10, x5=table["x2"] ** 2)
        table = table.assign(site=np.arange(200) % 5, y=table["y"] + (table["x2"] > 0.3))
        table = table.assign(high=table["y"] > table["y"].median()).sort_values(keys, kind="stable")
        assert found(table.drop(columns="high")) == ""


@pytest.mark.parametrize("levels", [(2,) * 5, (3, 3, 3), (4, 5, 9)])
@pytest.mark.parametrize("replicate", [np.repeat, lambda x, count, axis: np.tile(x, (count, 1))])
def test_a_design_in_standard_order_stays_independent(levels, replicate):
    runs = list(itertools.product(*(np.linspace(-1.5, 1.5, count) for count in levels)))
    X = replicate(np.array(runs), 3, axis=0)
    noise = np.random.default_rng(0).normal(0, 0.2, len(X))
    assert found(X, signal(X) + X[:, :3].prod(1) + noise) == ""


def test_drivers_that_wander_or_are_set_once_a_lot_are_no_evidence():
    X, noise = plain().drop(columns="y"), np.random.default_rng(1).normal(0, 0.4, 200)
    walks = (X.cumsum() - X.cumsum().mean()) / X.cumsum().std()
    for inputs in (walks, X.assign(**{name: X[name].to_numpy()[LOT] for name in X.columns[1:6]})):
        assert found(inputs, signal(inputs) + noise) == ""


def test_a_drift_that_walks_could_stand_in_for_is_left_to_the_sampler():
    """Two inert walks fit this table as well as its drift does."""
    problem = problems.make("trending", 2001)
    assert found(problem.X, problem.y) == "time"


def test_a_category_stays_a_driver_unless_columns_could_stand_in_for_it():
    table = in_lots().assign(supplier=[f"S{lot}" for lot in LOT]).sample(frac=1, random_state=0)
    assert found(table.drop(columns=["x5", "x6", "x7"])) == ""
    assert found(table) == "groups"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "term"), [("trending", "time"), ("repeated_measures", "groups")])
def test_no_inert_column_stands_in_for_the_shared_noise(name, term):
    with warnings.catch_warnings(action="ignore", category=vrnngp.ConvergenceWarning):
        fit = vrnngp.fit(case(name), "y", progress=False, num_samples=100)
    assert fit.selected == ["x1", "x2", "x3"]
    assert fit.noise_shares().loc[term, "lower"] > 0.2
    assert fit.checks().loc[["clusters", "row_order"], "passed"].all()
    assert "dependence='none'" in repr(fit)
