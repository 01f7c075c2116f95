"""Cycles: of dates and times, of the time, and those that `cyclic` states."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tests.data.test_schema import restored
from vrnngp._data.new_rows import GAP
from vrnngp._data.reading.seasons import YEAR
from vrnngp._model.terms.basis import Products
from vrnngp._model.terms.index import pair_number
from vrnngp._plan.problem import make_setup, prepare
from vrnngp._saving.table_schema import same_table

RNG, N = np.random.default_rng(0), 730
A, NOISE = RNG.normal(size=(2, N))
HOUR, DAYS = RNG.uniform(0, 24, N), pd.date_range("2020-01-01", periods=N)
STAMPS = DAYS + pd.to_timedelta(HOUR, "h").round("s")
SEASON = np.cos(2 * np.pi * np.arange(N) / YEAR + 1)


def plan(values, y=NOISE, **settings):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", UserWarning)
        return prepare(pd.DataFrame({"a": A, "c": values}), y, settings)


def periods(variable):
    return [cycle.period for cycle in variable.cycles] if variable else []


@pytest.mark.parametrize(
    ("values", "settings", "expected"),
    [
        (DAYS, {}, [YEAR]),
        (STAMPS, {}, [YEAR, 1]),
        (STAMPS[np.arange(N) % 60], {}, [1]),
        (pd.date_range("1300-01-01", periods=N, freq="YS", unit="s"), {}, []),
        (STAMPS.strftime("%H:%M"), {}, [24]),
        (["0:55:10", "1:02:00"] * 365, {}, []),
        (DAYS - DAYS[0], {}, []),
        (HOUR, {}, []),
        (DAYS, {"cyclic": {"c": 7}}, [7, YEAR]),
        (DAYS, {"cyclic": {"c": 365}}, [365]),
        (DAYS, {"cyclic": {"c": 0}}, []),
        (DAYS, {"preset": "paper"}, []),
        (HOUR, {"cyclic": {1: 24}}, [24]),
    ],
)
def test_which_cycles_a_column_brings(values, settings, expected):
    table = plan(values, **settings).table
    assert periods(table.encoding.variables[1]) == expected
    again = restored(table)
    assert same_table(table, again)
    X = pd.DataFrame({"a": A, "c": values})
    np.testing.assert_array_equal(again.encoding.rows(X)[0].X, table.X)


def test_settings_can_be_given_again():
    first = plan(HOUR, cyclic={1: 24})
    assert first.settings.cyclic == (("c", 24),)
    assert same_table(first.table, plan(HOUR, cyclic=first.settings.cyclic).table)


@pytest.mark.parametrize("values", [HOUR, np.where(A > 1, np.nan, HOUR), HOUR + 24 * np.arange(N)])
def test_every_term_and_every_distance_joins_up(values):
    table, settings, _ = plan(values, cyclic={"c": 24})
    variable, basis = table.encoding.variables[1], make_setup(settings, table).basis
    join = variable.cycles[0].start
    X = table.encoding.rows(pd.DataFrame({"a": 1, "c": join + np.array([1e-7, -1e-7, 2400, 5])}))[
        0
    ].X
    parts = basis.makeup.parts(np.append(np.arange(len(basis.makeup.own_kind)), pair_number(0, 1)))
    terms = Products(basis, parts.left.ravel(), parts.right.ravel(), np.arange(X.shape[1]))(X).T
    for rows in (X, terms):
        assert np.abs(rows[1:3] - rows[0]).max() < 1e-5
        assert np.abs(rows[3] - rows[0]).max() > 0.5
    known = np.isfinite(values)
    decoded = variable.decode(table.block(1))
    np.testing.assert_allclose(decoded[known], values[known] % 24, atol=1e-7)
    np.testing.assert_array_equal(variable.gaps(table.block(1)), ~known)


@pytest.mark.parametrize("count", [2, 4, 7, 12])
def test_the_waves_of_a_few_levels_give_each_its_own_effect(count):
    table = plan(1 + np.arange(N) % count, cyclic={"c": count}).table
    waves = table.block(1)[:, 1:]
    assert waves.shape[1] == np.linalg.matrix_rank(waves, 1e-3) == count - 1


def test_the_time_keeps_the_waves_that_the_target_shows():
    def season(y, values=DAYS, **settings):
        return plan(values, y, time="c", **settings).table.encoding.season

    assert (
        season(SEASON + NOISE).cycles[0].count < season((SEASON > 0.7) + NOISE / 5).cycles[0].count
    )
    assert periods(season(30 * A + SEASON + NOISE)) == [YEAR]
    assert periods(season(np.cos(HOUR / 24 * 2 * np.pi) + NOISE, STAMPS)) == [1]
    assert periods(season(NOISE, np.arange(N), cyclic={"c": 7})) == [7]
    assert season(SEASON, np.arange(N)) is None
    drifts = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=(20, N)))
    assert sum(season(y + np.arange(N) / 50) is not None for y in drifts) <= 2


def test_new_rows_take_their_season_from_their_time():
    table = plan(DAYS, SEASON + NOISE, time="c", missing="error").table
    encoding, X = restored(table).encoding, pd.DataFrame({"a": A})
    assert (encoding.names, encoding.adjuster_names) == (["a"], [])
    assert "a yearly cycle" in str(table.notes[-1])
    for new in (encoding.read(X.assign(c=DAYS)), encoding.read(X, time=DAYS.astype(str))):
        np.testing.assert_array_equal(new.rows.adjust, table.adjust)
    later = encoding.read(X.assign(c=DAYS + pd.Timedelta(days=4 * YEAR)))
    np.testing.assert_allclose(later.rows.adjust, table.adjust, atol=1e-4)
    assert (encoding.read(X).cells[:, -1] == GAP).all()
    with pytest.raises(ValueError, match=r"^Column 'c' should hold dates"):
        encoding.read(X.assign(c="soon"))


def test_an_adjuster_is_cyclic_too():
    table = plan(HOUR, adjust_for=["c"], cyclic={"c": 24}).table
    ends = table.encoding.rows(pd.DataFrame({"a": 0, "c": HOUR.min() + np.array([1e-7, -1e-7])}))[0]
    assert table.adjust.shape[1] == 3
    np.testing.assert_allclose(*ends.adjust, atol=1e-5)


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        (HOUR, {"cyclic": "c"}, "must map columns to their periods"),
        (HOUR, {"cyclic": ["hour"]}, "must map columns to their periods"),
        (HOUR, {"cyclic": {"c": -1}}, "'c' a period above 0"),
        (HOUR, {"cyclic": {"c": "24"}}, "'c' a period above 0"),
        (HOUR, {"cyclic": {"d": 24}}, "'d', which is not a column"),
        (HOUR, {"cyclic": {"c": 24}, "preset": "paper"}, "cyclic needs the default preset"),
        (HOUR // 1, {"cyclic": {"c": 24}, "groups": "c"}, "no candidate, adjuster or time"),
        (DAYS.day_name(), {"cyclic": {"c": 7}}, "holds labels"),
        (DAYS, {"cyclic": {"c": 1}}, "one place of that cycle.*days"),
    ],
)
def test_bad_input_is_named(values, settings, message):
    with pytest.raises(ValueError, match=message):
        plan(values, **settings)
