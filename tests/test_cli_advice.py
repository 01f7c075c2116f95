"""Advice on the command line is in flags, and those flags do what the advice meant."""

import json
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import prepare
from tests.samples import ROOT
from vrnngp._cli.advice import in_flags
from vrnngp._cli.parser import parse
from vrnngp._cli.settings import SETTINGS, from_flags
from vrnngp._saving import table_schema
from vrnngp._support.messages import Action, Message, Setting, wording


def keywords(flags, names=()):
    options = parse(["fit", "t.csv", "--target", "y", *shlex.split(flags)])
    return from_flags(vars(options), names)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("noise", "robust"),
        ("max_active", 12),
        ("target_accept", 0.95),
        ("time", "the day's date; $(ls)"),
        ("time", "-t"),
        ("always_include", ["z 3", "it's"]),
        ("groups", "lot"),
        ("groups", ["tool", "day"]),
        ("groups", [("a", "b c")]),
        ("groups", ["lot", ("lot", "wafer")]),
        ("target_bounds", (-5.0, None)),
        ("column_groups", {"oven": ["a", "b"], "gas": ["c"]}),
        ("outcome", "two_part"),
        ("remainder", True),
        ("cyclic", {"hour": 24}),
    ],
)
def test_the_advised_flag_gives_the_advised_keyword(name, value):
    assert str(Setting(name, value)) == f"{name}={value!r}"
    assert keywords(in_flags(Setting(name, value))) == {name: value}


def test_one_message_has_each_readers_words():
    message = Message("Use ", Action("extend", 836), Message(" or ", Setting("num_samples"), "."))
    with wording(partial(in_flags, saved=Path("my fit.nc"))):
        assert str(message) == "Use `vrnngp extend 'my fit.nc' 836` or --num-samples."
        assert f"Set {Setting('na_values', [-999])}." == "Set --na-values=-999."
    assert str(message) == "Use fit.extend(836) or num_samples."


def test_a_name_in_a_message_is_never_taken_for_advice():
    with wording(in_flags):
        assert str(Message("Column max_active has seed=3.")) == "Column max_active has seed=3."


@pytest.mark.parametrize("action", [Action("extend", 5), Action("see outliers")])
def test_a_fit_that_was_not_saved_is_told_to_be(action):
    assert "--output FIT" in in_flags(action)
    assert "--output" not in in_flags(action, Path("f.nc"))


@pytest.mark.parametrize(
    ("advice", "python", "shell"),
    [
        (
            Setting("target_bounds", (0.0, None)),
            "target_bounds=(0.0, None)",
            "--target-bounds 0.0 none",
        ),
        (Setting("text_columns"), "text_columns", "--categorical"),
        (Setting("size_prior", "uniform"), "size_prior='uniform'", "size_prior='uniform'"),
        (Action("ask a part", ("a b", "f(...)")), "fit.parts['a b'].f(...)", "--part 'a b'"),
    ],
)
def test_advice_with_words_of_its_own(advice, python, shell):
    assert (str(advice), in_flags(advice)) == (python, shell)


def test_a_saved_note_is_worded_for_its_reader_and_keeps_the_users_names():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=40), "set seed=3": [f"s{i}" for i in range(40)]})
    description, arrays = table_schema.to_record(prepare(X, rng.normal(size=40)))
    (note,) = table_schema.from_record(json.loads(json.dumps(description)), arrays, 4).notes
    assert str(note).endswith("name it in always_include.")
    with wording(in_flags):
        assert str(note).startswith("Left out 'set seed=3':")
        assert str(note).endswith("name it in --always-include.")


def test_a_columns_own_name_is_not_split():
    assert keywords("--groups a:b --column-groups g=c,d", ["a:b", "c,d"]) == {
        "groups": "a:b",
        "column_groups": {"g": ["c,d"]},
    }


def test_every_flag_is_documented():
    page = (ROOT / "docs" / "cli.md").read_text("utf-8")
    assert [name for name in SETTINGS if f"--{name.replace('_', '-')}" not in page] == []
