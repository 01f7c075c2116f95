"""Several grouping factors: how they are given, and how they enter the model."""

import numpy as np
import pandas as pd
import pytest

from tests import samples
from tests.data.helpers import prepare
from vrnngp._model.noise import Noise, lines
from vrnngp._plan import noise_sources
from vrnngp._plan.inputs import RowTerms
from vrnngp._plan.problem import prepare as plan
from vrnngp._saving.table_schema import from_record, same_table, to_record

X0, Y = samples.small()
X = X0.assign(tool=np.resize([*"pqrs"], 40), day=np.arange(40) // 8, shift=np.arange(40) // 4 % 2)
CODES = np.column_stack([np.arange(40) % 4, np.arange(40) // 8])


@pytest.mark.parametrize(
    "groups",
    [
        ["tool", "day"],
        ("Tool", "day"),
        X[["tool", "day"]],
        X[["tool", "day"]].to_numpy(),
        {"tool": X["tool"].tolist(), "day": X["day"]},
    ],
)
def test_each_form_gives_the_same_factors(groups):
    table = prepare(X, Y, groups=groups)
    np.testing.assert_array_equal(table.group, CODES)
    np.testing.assert_array_equal(table.encoding.rows(X, groups=groups)[0].group, CODES)
    assert ("tool" in table.encoding.names) == (not isinstance(groups, list | tuple))


def test_several_columns_define_one_factor_and_stay_candidates():
    table, settings, _ = plan(X, Y, {"groups": ["day", ("day", "shift")]})
    assert settings.groups == ("day", ("day", "shift"))
    assert table.encoding.names == [*"abcd", "tool", "shift"]
    np.testing.assert_array_equal(table.group[:, 1], np.arange(40) // 4)
    back = from_record(*to_record(table), 3)
    assert same_table(back, table)
    new = X[:3].assign(day=[1, 9, 9])
    assert back.encoding.rows(new)[0].group.tolist() == [[1, 2], [-2, -2], [-2, -2]]


def test_new_rows_may_state_some_factors():
    encoding = prepare(X, Y, groups=["tool", "day"]).encoding
    bare = X[:2].drop(columns=["tool", "day"])
    assert encoding.rows(bare)[0].group.tolist() == [[-1, -1]] * 2
    assert encoding.rows(bare, groups={"day": [3, 7]})[0].group.tolist() == [[-1, 3], [-1, -2]]
    with pytest.raises(ValueError, match="gives 1 factors, but the fit has 2: 'tool', 'day'"):
        encoding.rows(bare, groups=np.array([3, 7]))


def test_a_list_with_an_entry_a_row_is_still_a_vector():
    labels = ["a", "b"] * 20
    encoding = prepare(X, Y, groups=labels).encoding
    assert encoding.factors[0].levels == ("a", "b")
    assert encoding.rows(X[:2], groups=["b", "a"])[0].group.tolist() == [[1], [0]]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["tool", "days"], "Did you mean 'day'"),
        (["tool", "y"], "groups names the target"),
        (["tool", "tool"], "'tool' and 'tool' divide the rows into the same groups"),
        (["tool", ("tool", "day", "shift")], "'tool:day:shift' has one row in every group"),
        (["tool", []], "empty list"),
        (["tool", "gappy"], "'gappy' is missing.* row 3"),
    ],
)
def test_faults_are_named(groups, message):
    with pytest.raises(ValueError, match=message):
        prepare(X.assign(y=Y, gappy=X["day"].mask(X.index == 3)), "y", groups=groups)


@pytest.mark.parametrize(("room", "num_columns", "num_lines"), [(128, 9, 0), (6, 4, 1), (0, 0, 2)])
def test_trend_and_kernel_together_give_each_factor_its_variance(
    monkeypatch, room, num_columns, num_lines
):
    monkeypatch.setattr(noise_sources, "_MOST_LARGE_GROUPS", room)
    table = prepare(X, Y, groups=["day", "tool"])
    terms, rows = RowTerms.of(table), table.as_rows()
    noise = Noise.of(terms.noise, {"gamma": 0.2, "group_ratio": 5.0, "group2_ratio": 2.0})
    columns, context = terms.fixed(rows), terms.context(rows)
    assert (columns.shape[1], len(lines(terms.noise, context))) == (num_columns, num_lines)
    found = (
        noise.matrix(context) + columns * np.asarray(noise.of_effects(num_columns, np)) @ columns.T
    )
    same = [pd.get_dummies(X[name], dtype=float).to_numpy() for name in ("day", "tool")]
    expected = 0.5 * same[0] @ same[0].T + 0.2 * same[1] @ same[1].T + 0.1 * np.eye(40)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
