"""Columns that number the rows are left out, and evenly spaced drivers are not."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import prepare
from vrnngp._data.reading.identifiers import is_identifier
from vrnngp._plan.parts import plan_parts
from vrnngp._plan.settings import make_settings

RNG, N = np.random.default_rng(0), 200
X0 = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["a", "b"])
Y0, ROW = X0["a"].to_numpy() + RNG.normal(size=N), np.arange(N)


def left_out(name, values, y=Y0, **options):
    table = prepare(X0.assign(**{name: values}), y, "impute", outcome="auto", **options)
    absent = table.encoding.inputs[-1].width == 0
    assert absent == any(f"Left out {name!r}" in str(note) for note in table.notes)
    return absent


def rank(*keys):
    return 1001 + np.argsort(np.lexsort(keys))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, ROW + 1) for name in ("Id", "Unnamed: 0", "index", "No.", "row_number", "#")),
        ("sampleID", 7 * ROW**2),
        ("patient_id", np.where(ROW == 3, np.nan, ROW)),
        ("name", [f"wafer {i}" for i in ROW]),
    ],
)
def test_a_name_gives_an_identifier_away(name, values):
    assert left_out(name, values)


@pytest.mark.parametrize(
    "y", [Y0, np.exp(2 * Y0), Y0.round(1), Y0.clip(0), Y0 > 0, np.digitize(Y0, [-1, 1])]
)
def test_numbers_given_after_sorting_by_the_target_are_left_out_in_any_order(y):
    assert left_out("x", rank(y), y)
    assert left_out("x", rank(-1.0 * y), y)
    assert not left_out("x", ROW, y)


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
def test_also_for_a_two_part_target():
    _, plans = plan_parts(X0.assign(x=rank(Y0)), Y0.clip(0), make_settings({"outcome": "two_part"}))
    assert [plan.table.encoding.variables[-1].width for plan in plans] == [0, 0]


def test_also_within_blocks_and_in_a_sample_of_the_numbered_rows():
    assert left_out("x", rank(Y0, ROW % 3), Y0)
    assert left_out("x", rank(np.append(Y0, RNG.normal(size=N)))[:N], Y0)


@pytest.mark.parametrize(
    ("name", "values", "y"),
    [
        ("x", ROW, ROW + 30 * Y0),
        ("x", ROW, 2.0 * ROW),
        ("x", ROW, np.log(ROW + 1)),
        ("x", ROW, ROW + Y0 / 10),
        ("x", ROW, ROW % 50 + Y0 / 10),
        ("x", 1800 + ROW, np.sort(Y0)),
        ("dose_mg", ROW, ROW > 80),
        ("atomic_number", ROW + 1, Y0),
        ("price index", ROW + 100, Y0),
        ("subject_id", ROW // 4, Y0),
        ("acid", ROW, Y0),
    ],
)
def test_evenly_spaced_measurements_stay(name, values, y):
    assert not left_out(name, values, y)


def test_a_sorted_sample_is_told_from_a_response_that_nearly_always_rises():
    rows, draws = ROW[:60] + 0.0, np.random.default_rng(1).normal(size=(200, 60))
    assert sum(is_identifier("x", rows, np.sort(z)) for z in draws) >= 194
    for noise in (0.1, 0.2, 0.3, 0.5, 1):
        assert sum(is_identifier("x", rows, rows + noise * z) for z in draws) <= 2


def test_an_identifier_stays_on_request_and_else_may_hold_anything_in_new_rows():
    assert not left_out("id", ROW, always_include=["id"])
    assert not left_out("id", ROW, adjust_for=["id"])
    table = prepare(X0.assign(id=ROW), Y0)
    for new in (X0, X0.assign(id="new")):
        np.testing.assert_array_equal(table.encoding.rows(new)[0].X, table.X)
    with pytest.raises(ValueError, match="an identifier, as 'id' is"):
        prepare(pd.DataFrame({"id": ROW}), Y0)
