"""A fit remembers how its file wrote a column."""

import numpy as np
import pytest

from tests.data.files.reading import read_noted
from tests.data.helpers import prepare
from vrnngp._saving import table_schema

VALUES = range(10, 90, 4)


def read(form, values=VALUES, under="", **options):
    rows = (f"{form.format(value)}\t{i % 3}\t{np.sin(i):.3f} s" for i, value in enumerate(values))
    return read_noted("\n".join(["a\tb\ty", *[f"{under}\tm"] * bool(under), *rows]), **options)[0]


def saved(frame, **options):
    """The encoding, after its way through a record."""
    return table_schema.from_record(
        *table_schema.to_record(prepare(frame, "y", **options)), 4
    ).encoding


@pytest.mark.parametrize(
    ("fitted", "new", "message"),
    [
        (read("{} kg"), read("{} g", [2000]), "in 'g', but was fitted in 'kg'"),
        (read("${}"), read("{} €")[2:5], "in '€', but was fitted in '\\$'"),
        (read("{}%"), read("{}", [50]), "in bare numbers, but was fitted in '%'"),
        (read("0.{}%"), read("{}", [0.5]), "in bare numbers, but was fitted in '%'"),
        (read("{}"), read("{}%", [50]), "in '%', but was fitted in bare numbers"),
        (read("{}", under="[kg]"), read("{}", under="g"), "in 'g', but was fitted in 'kg'"),
        (read("{}", under="%"), read("{}%"), "in '%', but was fitted in 'percent'"),
        (read("{} kg")[3:], read("{} g").rename(columns=str.upper), "in 'g'"),
    ],
)
def test_another_unit_is_an_error_that_names_both(fitted, new, message):
    with pytest.raises(ValueError, match=f"Column 'a' is {message}"):
        saved(fitted).read(new)
    assert saved(fitted).read(new, ignore=["a"]).usable.all()


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (read("{} kg"), read("{}")),
        (read("{} kg"), read("{}", under="(kg)")),
        (read("{} days"), read("{} day")),
        (read("{} m²"), read("{} m^2")),
        (read("{}%"), read("0.{}")),
        (read("0.{}"), read("{}%")),
        (read("{} kg"), read("{}000 g").assign(a=lambda new: new["a"] / 1000)),
        (read("{}000 g").assign(a=lambda new: new["a"] / 1000), read("{} kg")),
    ],
)
def test_the_same_quantity_may_be_written_in_another_way(fitted, new):
    np.testing.assert_allclose(saved(fitted).read(new).rows.X, prepare(fitted, "y").X, atol=1e-9)


@pytest.mark.parametrize("role", ["time", "sample_weight"])
def test_the_units_of_other_roles_and_the_target_count_too(role):
    encoding = saved(read("{} min"), **{role: "a"})
    with pytest.raises(ValueError, match="in 'h', but was fitted in 'min'"):
        encoding.read(read("{} h"))
    with pytest.raises(ValueError, match="in 'ms', but was fitted in 's'"):
        encoding.read_target(read_noted("y,b\n5 ms,1\n")[0]["y"])


def test_text_on_request_stays_text():
    table = read("{}", ["7.1", "7.10", "7.2"] * 5, text_columns=["a"])
    encoding = saved(table)
    assert encoding.variables[0].levels == ("7.1", "7.10", "7.2")
    assert prepare(table[table["a"] != "7.2"], "a", outcome="auto").encoding.classes == (
        "7.1",
        "7.10",
    )
    with pytest.raises(ValueError, match=r"cannot tell the levels '7.1', '7.10' apart"):
        encoding.read(read("{}", ["7.10"]))
    assert encoding.read(read("{}", ["7.2"])).usable.all()
    assert saved(read("2024-01-{}", range(10, 30), text_columns=["a"])).variables[0].calendar
