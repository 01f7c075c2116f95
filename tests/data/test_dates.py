"""Dates, times and durations, as types and as text."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests import samples
from tests.data.helpers import notes, prepare

X0, Y0 = samples.small()
DATES = pd.date_range("2024-01-01", periods=40, freq="3D")
STAMPS = DATES + pd.to_timedelta(np.arange(40) * 35, "min")
HOURS = np.arange(40) * 35 / 60


def days(stamps):
    return ((stamps - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)).to_numpy()


def read(values):
    """The numbers that a column becomes, after checking that prediction reads the same."""
    X = X0.assign(when=values)
    table = prepare(X, Y0)
    for rows in (slice(None), slice(1, 2)):
        np.testing.assert_array_equal(table.encoding.rows(X[rows])[0].X, table.X[rows])
    return table.encoding.variables[-1].decode(table.X[:, -1:])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%d/%m/%y",
        "%m-%d-%y",
        "%y/%m/%d",
        "%d %b %Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%B %d, %Y",
        "%A, %d %B %Y",
    ],
)
def test_dates_are_read_from_text(form):
    np.testing.assert_allclose(read(DATES.strftime(form)), days(DATES), atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (STAMPS, days(STAMPS)),
        (STAMPS.as_unit("s"), days(STAMPS)),
        (STAMPS.tz_localize("UTC").tz_convert("Asia/Tokyo"), days(STAMPS)),
        (STAMPS.tz_localize("UTC").tz_convert("America/Lima").astype(str), days(STAMPS)),
        (STAMPS.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), days(STAMPS)),
        (STAMPS.strftime("%m/%d/%Y %I:%M %p"), days(STAMPS)),
        (STAMPS.tz_localize("UTC").to_pydatetime().astype(object), days(STAMPS)),
        (DATES.date, days(DATES)),
        (DATES.to_period("D"), days(DATES)),
        (STAMPS - DATES[0], days(STAMPS) - days(DATES)[0]),
        (STAMPS.time, HOURS),
        (STAMPS.strftime("%H:%M"), HOURS),
        (STAMPS.strftime("%H.%M.%S"), HOURS),
        (STAMPS.strftime("%I:%M:%S %p"), HOURS),
        (["59:30", "1:02:00"] * 20, [59.5 / 60, 62 / 60] * 20),
        (["2 Jan 2024", "Feb 3, 2024"] * 20, [19724, 19756] * 20),
        (["2024-01", "Feb-24"] * 20, [19723, 19754] * 20),
        (["01.02.2024", "03.02.2024"] * 20, [19754, 19756] * 20),
    ],
)
def test_every_kind_becomes_a_number(values, expected):
    np.testing.assert_allclose(read(values), expected, atol=1e-6, rtol=0)


def test_polars_dates_are_read():
    X = pl.DataFrame({"day": list(DATES.date), "clock": list(STAMPS.time)})
    expected = prepare(pd.DataFrame({"day": DATES, "clock": HOURS}), Y0)
    np.testing.assert_allclose(prepare(X, Y0).X, expected.X, atol=1e-9)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2024", "03/02/2024"] * 20, "'when' holds dates.*day or the month comes first"),
        ([f"15/{m % 12 + 1:02}/{20 + m // 12}" for m in range(40)], "day or the year comes first"),
        ([*DATES[:39].strftime("%d/%m/%Y"), "02/28/2024"], "day first.*'02/28/2024' in row 39"),
        ([*DATES[:39].astype(str), "2024-02-30"], "should hold dates.*row 39"),
        (DATES.where(np.arange(40) != 3), "'when' is missing.* row 3"),
    ],
)
def test_what_cannot_be_read_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        read(values)


@pytest.mark.parametrize(
    "labels",
    [
        ["1:10", "1:100", "1:1000", "1:5"],
        ["marker 12", "Decane-10"],
        ["2019-20", "2020-21"],
        ["1/1000", "1/5000"],
    ],
)
def test_labels_that_resemble_dates_stay_labels(labels):
    table = prepare(X0.assign(kind=np.resize(labels, 40)), Y0)
    assert table.encoding.variables[-1].levels == tuple(sorted(labels))


def test_new_rows_may_use_another_form_but_no_other_unit():
    X = X0.assign(when=DATES.strftime("%m/%d/%Y"))
    table = prepare(X, Y0)
    assert "dates with the month first, and is fitted as days since 1970" in notes(X, Y0)
    variable, encoding = table.encoding.variables[-1], table.encoding
    decoded = variable.decode(table.X[:, -1:])
    assert abs(variable.shown(decoded) - DATES).max() < datetime.timedelta(seconds=1)
    for values in (DATES, DATES.astype(str), decoded):
        np.testing.assert_allclose(encoding.rows(X.assign(when=values))[0].X, table.X, atol=1e-9)
    for number in (20240131, 2024, 45322):
        with pytest.raises(ValueError, match=f"should hold dates.*{number}"):
            encoding.rows(X.assign(when=number))
