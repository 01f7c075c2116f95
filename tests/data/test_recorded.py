"""Reading bounded targets, limits, lifetimes, ratings and exposures, before anything is fitted."""

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests.data.helpers import notes, prepare
from tests.samples import ROOT
from vrnngp._plan import problem as plan
from vrnngp._saving import table_schema

RNG = np.random.default_rng(0)
X, Z = pd.DataFrame(RNG.normal(size=(200, 2)), columns=["a", "b"]), RNG.normal(size=200)
ROW = np.arange(200)
AUTO = {"outcome": "auto", "target_transform": "auto", "target_bounds": "auto"}
COUNTS, RATINGS = np.round(np.exp(Z)), 1 + np.searchsorted([-1.2, -0.5, 0.3, 1.0], Z)
pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")


def bounds(y, **settings):
    return plan.prepare(X[: len(y)], y, settings).settings.target_bounds


def limited(values, low=-np.inf, high=np.inf):
    return pd.Series([f"<{low}" if v < low else f"> {high}" if v > high else v for v in values])


def in_units(table):
    target = table.encoding.target
    return [target.decode(part[:, None]) for part in table.recorded[:2]]


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (np.minimum(97 + 8 * Z, 100), (None, 100)),
        (np.minimum(97 + 8 * Z, 100).round(), (None, 100)),
        (np.minimum(Z, 1.5), (None, 1.5)),
        (np.maximum(Z - 1, 0), (0, None)),
        (np.where(Z > 0, 500 + Z, 0), (0, None)),
        ((0.5 + 0.4 * Z).clip(0, 1), (0, 1)),
        (np.round(20 * (0.5 + 0.35 * Z).clip(0, 1)) / 20, (0, 1)),
        (RATINGS, (1, 5)),
        (Z, None),
        (np.round(50 + 2 * Z), None),
        (np.round(Z), None),
        ((Z - Z.min()) / np.ptp(Z), None),
        (np.where(ROW % 10 == 0, -999, Z), None),
        (np.where(ROW % 20 == 0, 0, 120 + 10 * Z), None),
    ],
)
def test_piles_are_bounds_and_rounding_or_codes_are_not(y, expected):
    assert bounds(y) == expected
    assert ("target_bounds=None" in notes(X, y, **AUTO)) == (expected is not None)


def test_stated_bounds_and_none_override():
    y = np.maximum(Z, 0)
    assert bounds(y, target_bounds=None) is bounds(y, target_bounds="none") is None
    assert bounds(y, preset="paper") is None
    assert (
        bounds(y, target_bounds=["none", 9]) == bounds(y, target_bounds=(-np.inf, 9)) == (None, 9)
    )
    table = prepare(X, y, target_bounds=(0, 9))
    lower, upper = in_units(table)
    np.testing.assert_allclose(upper, y, atol=1e-8)
    np.testing.assert_array_equal(np.isinf(lower), y == 0)
    assert table.encoding.target.center[0] == pytest.approx(y[y > 0].mean())
    assert not table.notes


def test_the_settings_of_a_fit_give_the_same_table_again():
    for y in (np.maximum(Z, 0), RATINGS, limited(np.exp(Z), 0.7)):
        first = plan.prepare(X, y, {})
        again = {name: getattr(first.settings, name) for name in ("outcome", "target_bounds")}
        assert table_schema.same_table(first.table, plan.prepare(X, y, again).table)


def test_a_pile_that_a_stray_row_hides_gets_a_note():
    y = np.where(ROW == 7, 1000, np.minimum(97 + 8 * Z, 100))
    assert "piles up at 100 as if its scale ended there, but goes beyond in row 7" in notes(
        X, y, **AUTO
    )


def test_a_handful_of_whole_values_gets_a_note_that_names_both():
    text = notes(X, RATINGS, **AUTO)
    assert "outcome='ordinal'" in text and "outcome='multiclass'" in text
    assert "ordinal" not in notes(X, np.round(50 + 10 * Z), **AUTO)


def test_limits_differ_by_row_and_side():
    y = np.exp(Z)
    cells = pd.concat([limited(y[:100], 0.5, 4), limited(y[100:], 0.9)], ignore_index=True)
    table, low = prepare(X, cells, **AUTO), np.where(ROW < 100, 0.5, 0.9)
    high = np.where(ROW < 100, 4, np.inf)
    lower, upper = in_units(table)
    np.testing.assert_allclose(lower, np.where(y < low, 0, y.clip(max=high)), rtol=1e-8)
    np.testing.assert_allclose(upper, np.where(y > high, np.inf, y.clip(low)), rtol=1e-8)
    assert f"in {((y < low) | (y > high)).sum()} of 200 rows" in str(table.notes[0])


def test_the_logarithm_is_taken_where_the_measured_values_call_for_it():
    assert prepare(X, limited(np.exp(Z), 0.7), **AUTO).encoding.target.transformed
    assert not prepare(X, limited(3 + Z, 2.2), **AUTO).encoding.target.transformed


def test_limits_in_a_file_with_decimal_commas_and_units(tmp_path):
    cells = ["<0,72 mg/L", "1,5 mg/L", "< 0,72", "2,25 mg/L", "\u22645 mg/L", "3,1 mg/L", ">9 mg/L"]
    path = tmp_path / "lab.csv"
    path.write_text("x;y\n" + "".join(f"{i},5;{c}\n" for i, c in enumerate(cells)), "utf-8")
    read = vrnngp.read_table(path)["y"].tolist()
    assert read == ["<0.72", 1.5, "<0.72", 2.25, "<5.0", 3.1, ">9.0"]


def test_limits_in_an_input_are_filled_alike_in_old_and_new_rows():
    frame = X.assign(
        lead=limited(np.exp(Z), 0.6, 5), age=np.array(["<30", "30-50", ">50"])[ROW % 3]
    )
    table = prepare(frame, Z)
    lead, age = table.encoding.variables[2:]
    filled = lead.decode(table.block(2))
    assert len(table.y) == 200 and age.levels == ("30-50", "<30", ">50")
    assert ((filled >= 0.3 - 1e-8) & (filled < 0.6))[np.exp(Z) < 0.6].all()
    assert (filled[np.exp(Z) > 5] > 5).all()
    assert "only a limit in 'lead'" in str(table.notes[0])
    np.testing.assert_array_equal(table.encoding.rows(frame)[0].X, table.X)


def test_two_labels_with_signs_stay_classes():
    table = prepare(X, np.where(Z > 0, ">50", "<=50"), **AUTO)
    assert table.encoding.classes == ("<=50", ">50")


@pytest.mark.parametrize("spelling", [(False, True), (0, 1), ("no", "Yes")])
def test_lifetimes(spelling):
    ended, y = ROW % 3 > 0, np.where(ROW < 2, 0, np.exp(Z))
    table = prepare(X.assign(failed=np.array(spelling)[1 * ended]), y, event="failed", **AUTO)
    lower, upper = in_units(table)
    assert table.encoding.names == ["a", "b"] and table.rows.tolist() == list(range(1, 200))
    np.testing.assert_array_equal(np.isinf(upper), ~ended[1:])
    np.testing.assert_allclose(lower, y[1:], rtol=1e-8)
    assert upper[0] == pytest.approx(y[2:].min())
    assert "followed for no time: row 0" in str(table.notes[0]) and "is 0 in row 1" in str(
        table.notes[1]
    )


def test_an_ordered_categorical_is_ordinal_in_its_own_order():
    levels = ["poor", "fair", "unused", "good", "4", "5+"]
    y = pd.Categorical.from_codes(np.array([0, 1, 3, 4, 5])[RATINGS - 1], levels, ordered=True)
    table = prepare(X, pd.Series(y), **AUTO)
    assert table.encoding.classes == ("poor", "fair", "good", "4", "5+")
    np.testing.assert_array_equal(table.y, RATINGS - 1)
    np.testing.assert_array_equal(table.encoding.read_target(pd.Series(["5+", None])), [4, np.nan])


def test_exposures_of_old_and_new_rows():
    years = np.where(COUNTS == 0, ROW % 2, 1 + ROW / 50)
    table = prepare(X.assign(years=years), COUNTS, exposure="years", **AUTO)
    encoding, kept = table.encoding, years[years > 0]
    np.testing.assert_allclose(encoding.exposure * np.exp(table.offset), kept)
    assert f"Dropped {200 - len(kept)} of 200 rows whose exposure is zero" in str(table.notes[0])
    for rows, given, expected in [
        (X.assign(years=3), {}, 3),
        (X, {"exposure": ROW + 1}, ROW + 1),
        (X, {}, 1),
    ]:
        offset = encoding.rows(rows, **given)[0].offset
        np.testing.assert_allclose(encoding.exposure * np.exp(offset), expected)
    with pytest.raises(ValueError, match="exposure is missing in row 4"):
        encoding.rows(X, exposure=np.where(ROW == 4, np.nan, 1))


def test_replicates_at_a_bound_are_no_copies():
    frame, y = X.iloc[ROW // 2].reset_index(drop=True), np.maximum(Z, 0)
    assert len(prepare(frame, y, **AUTO).y) == 200
    assert len(prepare(frame, y[ROW // 2], **AUTO).y) == 100


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (np.exp(Z), {"event": ROW < 0}, "no event at all"),
        (np.full(200, 1000), {"event": ROW < 0}, "no event at all"),
        (np.exp(Z), {"event": ROW == 3}, "ends in an event only in row 3"),
        (np.where(ROW == 9, -1, np.exp(Z)), {"event": ROW > 3}, "cannot be negative.* row 9"),
        (np.exp(Z), {"event": 1 + (ROW == 5)}, "event must be true or 1.* is 2 in row 5"),
        (
            np.exp(Z),
            {"event": np.where(ROW == 5, np.nan, 1), "missing": "error"},
            "'event' is missing.* row 5",
        ),
        (COUNTS, {"event": ROW > 3, "outcome": "count"}, "event needs a continuous outcome"),
        (COUNTS + 1, {"exposure": 1 * (ROW != 6)}, "exposure is zero in row 6.* is positive"),
        (COUNTS, {"exposure": ROW - 1}, "not negative.* row 0"),
        (Z, {"exposure": ROW + 1}, "Counts are whole numbers"),
        (COUNTS, {"exposure": ROW + 1, "outcome": "continuous"}, "exposure needs a count"),
        (
            np.where(ROW == 8, 101, Z),
            {"target_bounds": (None, 100)},
            "outside.* row 8, such as 101",
        ),
        (Z, {"target_bounds": (3, 1)}, "low below high"),
        (Z, {"target_bounds": 100}, "target_bounds must be"),
        (np.where(ROW == 2, 9, RATINGS), {"outcome": "ordinal"}, "class with one row: 9 in row 2"),
        (np.array(["a", "b", "c"])[ROW % 3], {"outcome": "ordinal"}, "order is not known"),
        (Z, {"outcome": "ordinal"}, "3 to 30 classes"),
        (limited(COUNTS, high=5), {"outcome": "count"}, "'> 5' in rows.* needs a continuous"),
        (limited(np.exp(Z), 0.7), {"preset": "paper"}, "needs the default preset"),
        (Z, {"preset": "paper", "target_bounds": (-9, 9)}, "needs the default preset"),
        (RATINGS, {"preset": "paper", "outcome": "ordinal"}, "needs the default preset"),
        (np.exp(Z), {"preset": "paper", "event": ROW > 3}, "event needs the default preset"),
        (COUNTS, {"preset": "paper", "exposure": ROW + 1}, "exposure needs the default preset"),
    ],
)
def test_bad_input_is_named(y, settings, message):
    with pytest.raises(ValueError, match=message):
        plan.prepare(X, y, settings)


@pytest.mark.parametrize(
    ("case", "settings", "kind"),
    [
        ("capped", {}, "bounded"),
        ("proportion", {}, "bounded"),
        ("mostly_zeros", {}, "bounded"),
        ("ratings", {}, "bounded"),
        ("below_limit", {}, "censored"),
        ("survival", {"event": "event"}, "lifetime"),
        ("ratings", {"outcome": "ordinal"}, "ordinal"),
        ("exposure", {"exposure": "exposure"}, "rate"),
    ],
)
def test_a_saved_table_keeps_its_kind(case, settings, kind):
    frame = vrnngp.read_table(ROOT / "tests" / "cases" / f"{case}.csv")
    table = plan.prepare(frame, "y", settings).table
    assert (table.encoding.outcome, len(table.y)) == (kind, len(frame))
    loaded = table_schema.from_record(*table_schema.to_record(table), 3)
    assert loaded.encoding == table.encoding
    np.testing.assert_array_equal(loaded.recorded, table.recorded)
