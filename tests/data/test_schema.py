"""A table's record."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import samples
from tests.data.helpers import prepare
from vrnngp._saving.table_schema import from_record, same_table, to_record

X0, Y0 = samples.mixed()
DATES = pd.date_range("2024-03-20", periods=40)
FULL = X0.assign(
    skewed=np.exp(X0["dose"] ** 2).mask(X0.index % 9 == 0, -200),
    when=DATES.strftime("%d/%m/%Y"),
    lot=X0.index % 6,
    day=DATES,
)
OPTIONS = {
    "missing": "impute",
    "na_values": [-200],
    "input_transform": "auto",
    "groups": "lot",
    "time": "day",
    "sample_weight": X0["age"],
    "adjust_for": "smoker",
}


def restored(table):
    description, arrays = to_record(table)
    assert all(a.size and a.dtype.kind in "iuf" for a in arrays.values())
    return from_record(json.loads(json.dumps(description, allow_nan=False)), arrays, 4)


@pytest.mark.parametrize(
    ("y", "options"),
    [(np.exp(Y0), {"target_transform": "log"}), (Y0 > 1, {"outcome": "auto"})],
)
def test_everything_survives(y, options):
    table = prepare(FULL, y, **OPTIONS | options)
    again = restored(table)
    assert table.encoding.imputer.blocks
    assert same_table(table, again)
    assert (again.notes, again.encoding.positive) == (table.notes, table.encoding.positive)
    assert repr(again.encoding.classes) == repr(table.encoding.classes)
    new = FULL.assign(dose=np.nan)
    for a, b in zip(again.encoding.rows(new)[0], table.encoding.rows(new)[0], strict=True):
        np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(np.arange(40) + 2, name="line"),
        pd.Index([f"é{i}\0" for i in range(40)]),
        pd.Index([1, "a", 2.5, ("b", 3)] * 10),
        DATES,
        DATES.tz_localize("Europe/Vienna"),
        pd.MultiIndex.from_product([list("abcd"), range(10)], names=["lot", None]),
    ],
)
def test_row_labels_survive(labels):
    again = restored(prepare(X0.set_axis(labels), Y0.to_numpy())).labels
    assert (again.tolist(), again.names) == (labels.tolist(), labels.names)


def test_tables_differ_in_any_part_that_is_fitted():
    table = prepare(FULL, Y0, **OPTIONS)
    assert same_table(table, prepare(FULL.copy(), Y0, **OPTIONS))
    assert not same_table(table, prepare(FULL, Y0[::-1].to_numpy(), **OPTIONS))
    for change in ({"lot": (X0.index + 1) % 6}, {"day": DATES[::-1]}, {"smoker": ~X0["smoker"]}):
        assert not same_table(table, prepare(FULL.assign(**change), Y0, **OPTIONS))


def test_a_record_of_format_1_is_read():
    path = samples.ROOT / "tests" / "saved" / "format1_exact.nc"
    with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
        arrays = {name: a.to_numpy() for name, a in tree["vrnngp_table"].data_vars.items()}
        table = from_record(json.loads(tree.attrs["vrnngp"]), arrays, 1)
    assert table.encoding.outcome == "continuous"
    assert table.labels.tolist() == arrays["rows"].tolist()
    assert table.as_rows()[2:5] == (None, None, None)
    assert table.adjust.shape == (len(arrays["y"]), 0)
    assert same_table(table, restored(table))


@pytest.mark.parametrize(("change", "same"), [(2e-16, True), (1e-7, False)])
def test_tables_are_the_same_up_to_their_last_digits(change, same):
    z = np.random.default_rng(0).normal(size=(40, 3))
    X = np.column_stack([z[:, 0] - z[:, 0].mean(), np.exp(3 * z[:, 1])])
    first, second = (
        prepare(X * factor, np.exp(z[:, 2]), input_transform="auto", target_transform="log")
        for factor in (1, 1 + change * (np.arange(40)[:, None] % 2))
    )
    assert first.encoding != second.encoding
    assert same_table(first, second) == same
