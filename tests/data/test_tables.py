"""Checking and encoding tables. Nothing here compiles."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vrnngp
from tests import samples
from tests.data.helpers import notes, prepare, prepare_table


def test_every_container_gives_the_same_table():
    X, y = samples.mixed()
    expected, polars = prepare(X, y), pl.DataFrame(X.to_dict("list"))
    for given_X, given_y in [
        (polars, pl.Series("response", y.tolist())),
        (polars.with_columns(pl.col("site").cast(pl.Categorical)).lazy(), y.tolist()),
        (X.to_numpy(), y.to_numpy()[:, None]),
        (X.to_numpy().tolist(), y.to_frame()),
        (X.convert_dtypes(), y),
        (X.astype({"site": "category", "smoker": object, "dose": str}), y),
        (X.assign(response=y), "response"),
    ]:
        table = prepare(given_X, given_y)
        np.testing.assert_array_equal(table.X, expected.X)
        np.testing.assert_array_equal(table.y, expected.y)
    assert prepare(polars, y).encoding.names == X.columns.tolist()
    assert prepare(X.to_numpy(), y).encoding.names[:2] == ["x0", "x1"]


def test_levels_are_equally_far_apart():
    corners = prepare(*samples.mixed()).encoding.variables[2].corners
    gaps = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    assert gaps == pytest.approx([gaps[0]] * 3)


def with_cell(value, column="b", row=7):
    X, y = samples.small()
    X = X.astype({column: object})
    X.loc[row, column] = value
    return X, y


def with_column(values):
    X, y = samples.small()
    return X.assign(extra=values), y


X0, Y0 = samples.small()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_cell(np.nan), "'b' is missing.* row 7.*'drop'"),
        (with_cell(" "), "'b' is missing.* row 7"),
        (with_cell(np.inf), "'b' is infinite.* row 7"),
        (with_cell("broken"), "'b' should hold numbers.*'broken' in row 7"),
        (with_column(["trace"] * 30 + list(range(10))), "'extra' should hold numbers.*'trace'"),
        (with_column([None] + ["u", "v", "w"] * 13), "'extra' is missing.* row 0"),
        (with_column([f"id{i % 30}" for i in range(40)]), "'extra'.*identifier.*`groups`"),
        (with_column([f"{i},5" for i in range(40)]), "'extra'.*read_table"),
        (with_column(np.arange(40) * 1j), "complex"),
        (with_column([[1]] * 40), "list"),
        ((X0, Y0.where(Y0.index != 3)), "'y' is missing.* row 3"),
        ((X0, np.full(40, 2.5)), "constant"),
        ((X0.rename(columns={"a": "a\0"}), Y0), "NUL"),
        ((X0, Y0.rename("\ud800")), "could not be saved"),
        (with_column(pd.Series(["u", "u\0v"] * 20, dtype=object)), "'extra'.*NUL"),
        (with_column(pd.Series(["u", "\udcff"] * 20, dtype=object)), "'extra'.*broken Unicode"),
        ((X0, Y0[:39]), "40 rows, but y has 39"),
        ((X0, Y0[::-1]), "different orders"),
        ((X0, np.ones((40, 2, 2))), "one column"),
        ((X0, "e"), "not a column"),
        ((X0[:4], Y0[:4]), "at least 5 rows"),
        ((X0[:0], Y0[:0]), "at least 5 rows"),
        ((X0[[]], Y0), "no columns"),
        ((X0 * 0, Y0), "Every column is constant"),
        ((X0.set_axis(list("abca"), axis=1), Y0), "named 'a'"),
        ((np.ones(40), Y0), "rows, columns"),
        (([[1, 2], [3]], [1, 2]), "differ in length"),
        ((np.ma.masked_greater(X0.to_numpy(), 345), Y0), "'x1' is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        vrnngp.fit(*table, missing="error", progress=False)


def test_labels_are_no_continuous_target():
    with pytest.raises(ValueError, match="target must be numeric"):
        vrnngp.fit(X0, ["low", "mid", "high", "top"] * 10, outcome="continuous")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_column(3.0), "Constant.*'extra'"),
        (with_column([0.3, 0.1 + 0.2] * 20), "Constant.*'extra'"),
        (with_column(32 - 1.8 * X0["a"]), "'a', 'extra' are copies"),
        (with_column(2 * Y0), "target is a copy of 'extra'"),
        (with_column(["Graz", "graz ", "Linz", "Linz"] * 10), "'Graz', 'graz'"),
        ((X0, Y0 > 20), "two values.*'binary'"),
        (with_column([f"id{i}" for i in range(40)]), "Left out 'extra'.*identifier"),
        ((X0.assign(sample_id=np.arange(40) ** 2), Y0), "'sample_id'.*identifier"),
        (with_cell(None), "Dropped 1 of 40 rows.* row 7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_remarks_are_warned_and_kept(table, message):
    with pytest.warns(vrnngp.DataWarning, match=message):
        assert len(prepare_table(*table, "drop", "auto", ()).notes) == 1


def test_all_problems_come_in_one_report():
    X, _ = with_cell("broken")
    X = X.assign(name=[f"n{i % 30}" for i in range(40)], day=["01/02/2024", "02/03/2024"] * 20)
    X.loc[:0, "a"] = X.loc[:5, "c"] = np.nan
    with pytest.raises(ValueError, match="has 6 problems") as error:
        prepare(X, np.arange(40) - 1, outcome="count", sample_weight=-np.ones(40))
    for words in ["'broken'", "'name'", "ambiguous", "Column 'c'", "; 'a'", "Weights", "Counts"]:
        assert words in str(error.value)


def test_numbers_can_be_declared_categories():
    table = prepare(*with_column([1, 2, 3, "4+"] * 10), categorical=["extra"])
    assert table.encoding.variables[-1].levels == ("1", "2", "3", "4+")


def test_copied_rows_are_dropped_but_replicates_are_kept():
    twice = pd.concat([X0, X0]), pd.concat([Y0, Y0])
    assert prepare(*twice).rows.tolist() == list(range(40))
    assert len(prepare(*twice, repeated_rows="keep").y) == 80
    rng = np.random.default_rng(0)
    design = rng.integers(0, 2, (300, 3))
    measured = design[:, 0] + rng.normal(size=300)
    for y in (measured, measured.round(), measured.round(1), measured > 0):
        assert len(prepare(design, y).y) == 300
    wild = np.append(measured[1:].round(), -999)
    assert len(prepare(np.roll(design, -1, 0), wild, noise="robust").y) == 300
    assert len(prepare(np.tile(design, (2, 1)), np.tile(measured, 2)).y) == 300


def test_an_identifier_hides_no_copies_but_a_counter_makes_none():
    X, y = pd.concat([X0, X0[:6]]).assign(id=range(46)), pd.concat([Y0, Y0[:6]])
    assert prepare(X, y).rows.tolist() == list(range(40))
    assert "in all but 'id'" in notes(X, y)
    steps = pd.DataFrame({"year": range(1950, 2010), "war": np.arange(60) // 30})
    assert len(prepare(steps, np.arange(60) // 10, repeated_rows="drop").y) == 60


def test_rows_of_other_groups_times_or_weights_are_no_copies():
    twice, half = (pd.concat([X0, X0]), pd.concat([Y0, Y0])), np.repeat([1, 2], 40)
    for role in ("groups", "time", "sample_weight"):
        assert len(prepare(*twice, **{role: half}).y) == 80
        assert len(prepare(*twice, **{role: np.tile([1, 2], 40)}).y) == 40


@pytest.mark.parametrize("outcome", ["binary", "count"])
def test_classes_and_counts_may_tie_by_chance(outcome):
    rng = np.random.default_rng(0)
    design, settings = rng.integers(0, 2, (300, 6)), np.repeat(rng.normal(size=(100, 4)), 3, 0)
    for X, y in [
        (design, design[:, 0]),
        (design, rng.random(300) < 0.03),
        (settings, settings[:, 0] + 0.3 * rng.normal(size=300) > 0),
        (settings, np.repeat(np.arange(100) == 0, 3)),
    ]:
        assert len(prepare(X, y, outcome=outcome).y) == 300
    assert len(prepare(settings, settings[:, 0] > 0, outcome=outcome).y) == 100


def test_new_rows_are_matched_by_name():
    X, y = samples.mixed()
    table = prepare(X, y)
    shuffled = X[["age", "site", "smoker", "dose"]].assign(note="ignored")
    for new in (shuffled, pl.DataFrame(shuffled.to_dict("list")), X.to_numpy()):
        np.testing.assert_array_equal(table.encoding.read(new).rows.X, table.X)
    for new, message in [
        (X.drop(columns="dose"), "lacks.*'dose'"),
        (X.to_numpy()[:, :3], "3 columns, but the fit has 5"),
        (X.assign(site="east"), "'site' has the level 'east'.*'north', 'south', 'west'"),
        (X.assign(age=np.nan), "'age' is missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            table.encoding.read(new)


ROWS = 12
numbers = st.builds(
    lambda values, power: [v * 10.0**power for v in values],
    st.lists(st.integers(-999, 999), min_size=ROWS, max_size=ROWS),
    st.integers(-250, 250),
)
labels = st.lists(st.sampled_from(["a", "b", "é", "=x"]), min_size=ROWS, max_size=ROWS)
flags = st.lists(st.booleans(), min_size=ROWS, max_size=ROWS)
names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=6)
frames = st.dictionaries(names, numbers | labels | flags, max_size=5).map(
    lambda columns: pd.DataFrame(columns | {"anchor!": np.arange(ROWS) % 7 + np.arange(ROWS) / 99})
)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@seeded
@given(frames, st.randoms(use_true_random=False))
def test_encoding_standardises_and_can_be_undone(X, random):
    table = prepare(X, np.arange(ROWS) ** 2)
    encoding = table.encoding
    for j in encoding.candidates:
        block, original = table.X[:, encoding.columns_of(j)], X.iloc[:, j]
        assert block.mean(0) == pytest.approx(0, abs=1e-8)
        assert block.var(0, ddof=1).sum() == pytest.approx(1)
        decoded = encoding.variables[j].decode(block)
        if decoded.dtype == object:
            assert decoded.tolist() == original.astype(str).tolist()
        else:
            np.testing.assert_allclose(decoded, original, atol=1e-8 * original.abs().max())
    assert set(encoding.candidates) == set(np.flatnonzero(X.nunique() > 1))
    rows, columns = random.sample(range(ROWS), 3), random.sample(list(X), X.shape[1])
    np.testing.assert_array_equal(encoding.read(X.iloc[rows][columns]).rows.X, table.X[rows])


@seeded
@given(frames, st.sets(st.integers(0, ROWS - 1), min_size=1, max_size=5), st.integers(0, 5))
def test_dropping_gaps_equals_removing_their_rows(X, rows, column):
    y, gaps = pd.Series(np.arange(ROWS) ** 2), X.astype(object)
    gaps.iloc[sorted(rows), column % X.shape[1]] = None
    dropped, removed = prepare(gaps, y, "drop"), prepare(X.drop(index=rows), y.drop(index=rows))
    np.testing.assert_array_equal(dropped.X, removed.X)
    assert set(dropped.rows) == set(range(ROWS)) - rows
