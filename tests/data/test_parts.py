"""How a table is divided among the parts of a composed outcome. Nothing is sampled."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.data.helpers import completed
from vrnngp._data.given import source
from vrnngp._data.reading import sample
from vrnngp._plan.parts import is_composed, plan_parts
from vrnngp._plan.problem import prepare
from vrnngp._plan.settings import make_settings

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
X, Y = samples.small()
KINDS = pd.Series(np.resize([*"qqqqpprrrs"], 40), name="kind")
AMOUNTS = Y.where(np.arange(40) % 4 > 0, 0)


def plans(X, y, **settings):
    return plan_parts(X, y, make_settings(settings))


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (KINDS, True),
        (KINDS.tolist(), True),
        (KINDS.astype("category"), True),
        (KINDS.astype(pd.CategoricalDtype([*"pqrs"], ordered=True)), False),
        (KINDS.where(KINDS == "q", "other"), False),
        (KINDS.where(KINDS.isin(["p", "q"]), "NA"), False),
        (np.arange(40) % 3, False),
        (Y.astype(str), False),
    ],
)
def test_three_unordered_labels_are_classes(y, expected):
    assert is_composed(X, y, make_settings({})) == expected
    assert is_composed(X.assign(y=y), "y", make_settings({})) == expected


def test_classes_are_a_chain_from_the_commonest():
    made, found = plans(X, KINDS)
    assert (made.classes, made.names) == (("p", "q", "r", "s"), ["q", "r", "p"])
    for (table, settings, _), left in zip(found, ["qrps", "rps", "ps"], strict=True):
        rows = np.flatnonzero(KINDS.isin([*left]))
        np.testing.assert_array_equal(table.rows, rows)
        np.testing.assert_array_equal(table.y, KINDS[rows] == left[0])
        np.testing.assert_array_equal(table.X, found[0].table.X[rows])
        assert sorted(table.order) == list(range(len(rows)))
        assert (settings.outcome, table.encoding.classes[1]) == ("binary", left[0])


def test_parts_share_the_expected_number_of_drivers():
    assert [plan.settings.expected_size for plan in plans(X, KINDS, expected_size=3)[1]] == [1] * 3
    plain = np.average(range(5), weights=0.6 ** np.arange(5))
    assert sum(plan.settings.expected_size for plan in plans(X, KINDS)[1]) == pytest.approx(plain)


def test_a_column_that_does_not_vary_in_a_part_is_no_candidate_there():
    only_zeros = X.assign(c=X["c"].where(AMOUNTS == 0), d=X["d"] * (AMOUNTS == 0))
    only_zeros["a"] = X["a"].mask(X.index % 5 == 0)
    found = plans(only_zeros, AMOUNTS, outcome="two_part", missing="impute", expected_size=3.5)[1]
    assert [plan.settings.prior_weights for plan in found] == [None, (1, 1, 0, 0)]
    assert [plan.settings.expected_size for plan in found] == [1.75, 1.5]
    assert np.isfinite(completed(found[1].table, np.random.default_rng(0)).X).all()


def test_amounts_keep_their_rows_terms_and_units():
    given = {"groups": np.arange(40) // 4, "time": np.arange(40) ** 2, "adjust_for": "d"}
    given |= {"sample_weight": np.arange(40) % 7, "outcome": "two_part"}
    whether, amount = (plan.table for plan in plans(X.set_axis(-X.index), AMOUNTS, **given)[1])
    rows = np.flatnonzero((AMOUNTS > 0) & (np.arange(40) % 7 > 0))
    np.testing.assert_array_equal(amount.labels, -rows)
    np.testing.assert_allclose(amount.encoding.target.decode(amount.y[:, None]), Y[rows])
    for own, all_rows in zip(amount.as_rows()[:5], whether.as_rows()[:5], strict=True):
        np.testing.assert_array_equal(own, all_rows[whether.y == 1])
    new = X.assign(c=X["c"] + 1)
    np.testing.assert_array_equal(*(t.encoding.rows(new)[0].X for t in (whether, amount)))
    assert "weight is zero" in str(whether.notes[0])
    assert not amount.notes


def test_codes_are_classes_whatever_spells_a_gap():
    codes = pd.Series(np.resize([10, 9, 9, 30, 1], 40))
    made, found = plans(X, codes, outcome="multiclass", na_values=[1, 0], missing="drop")
    assert (made.classes, len(found[0].table.y)) == ((9, 10, 30), 32)
    assert made.positions(pd.Series(["30", 9.0, None])).tolist() == [2, 0, -1]
    with pytest.raises(ValueError, match="'4' in row 0, but the fit's classes are 9, 10, 30"):
        made.positions(pd.Series([4]))


def test_a_class_whose_rows_are_all_dropped_is_none():
    made, _ = plans(X.assign(a=X["a"].mask(KINDS == "p")), KINDS, missing="drop")
    assert (made.classes, made.names) == (("q", "r", "s"), ["q", "r"])


TWO = {"outcome": "two_part"}


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (KINDS.mask(KINDS.index == 7, "rr"), {}, "only one row of the class 'rr': row 7"),
        (KINDS.mask(KINDS.index == 7), {"missing": "error"}, "'kind' is missing.* row 7"),
        (Y, {"outcome": "multiclass"}, "has 40 classes"),
        (["p"] * 40, {"outcome": "multiclass"}, "single class, 'p' in all 40"),
        (KINDS, {"target_transform": "log"}, "no meaning for outcome='multiclass'"),
        (KINDS, {"preset": "paper", "outcome": "multiclass"}, "needs the default preset"),
        (KINDS, {"preset": "paper"}, "'kind'"),
        (KINDS, TWO, "needs a target of numbers"),
        (AMOUNTS, TWO | {"preset": "paper"}, "needs the default preset"),
        (AMOUNTS.mask(Y.index == 5, -1), TWO, "negative in row 5"),
        (Y, TWO, "is zero nowhere"),
        (Y.where(Y.index < 3, 0), TWO, "at least 5 amounts.* rows 0, 1, 2"),
        (2.0 * (AMOUNTS > 0), TWO, "not all the same"),
    ],
)
def test_faults_are_named(y, settings, message):
    with pytest.raises(ValueError, match=message):
        vrnngp.fit(X, y, **settings)


def test_a_kernel_is_one_fit():
    for y, settings in (KINDS, {}), (AMOUNTS, TWO):
        with pytest.raises(ValueError, match="take several fits"):
            vrnngp.VRNNGPKernel(X, y, **settings)


def test_a_part_is_planned_as_its_own_table_would_be():
    whether = plans(X, AMOUNTS, expected_size=2, **TWO)[1][0]
    alone = prepare(X, AMOUNTS > 0, {"expected_size": 1})
    assert whether.settings == alone.settings
    np.testing.assert_array_equal(whether.table.y, alone.table.y)


@pytest.mark.parametrize(
    ("y", "outcome", "code"),
    [
        (AMOUNTS, "two_part", -999),
        (AMOUNTS, "two_part", 9999),
        (pd.Series(np.arange(40) % 3 + 1), "multiclass", -99),
        (pd.Series(np.arange(40) % 3 + 1), "multiclass", 99),
    ],
)
def test_a_code_for_missing_is_no_amount_and_no_class(y, outcome, code):
    coded = np.arange(40) % 10 == 5
    made, found = plans(X, y.mask(coded, code), outcome=outcome)
    expected = plans(X, y.mask(coded), outcome=outcome)
    assert made == expected[0]
    for plan, other in zip(found, expected[1], strict=True):
        np.testing.assert_array_equal(plan.table.y, other.table.y)
    assert f"The code {code} lies far" in str(found[0].table.notes[0])
    if code > 0:
        assert (
            len(plans(X, y.mask(coded, code), outcome=outcome, missing="error")[1][0].table.y) == 40
        )


@pytest.mark.parametrize(("y", "settings"), [(Y, {}), (KINDS, {}), (AMOUNTS, TWO)])
def test_the_table_is_converted_once_and_its_target_read_once(y, settings):
    with (
        patch.object(source, "as_frame", wraps=source.as_frame) as converted,
        patch.object(sample, "read_cells", wraps=sample.read_cells) as read,
    ):
        plans(X.assign(y=y).to_dict("list"), "y", **settings)
    assert (converted.call_count, read.call_count) == (1, 1)
