"""Advice on the command line is in flags, and those flags do what the advice meant."""

import ast
import re
import shlex

import pytest

from tests.samples import ROOT
from vrnngp._cli.parser import parse
from vrnngp._cli.settings import SETTINGS, from_flags, in_flags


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
    ],
)
def test_the_advised_flag_gives_the_advised_keyword(name, value):
    advice = in_flags(f"Set {name}={value!r}.")
    assert keywords(advice.removeprefix("Set ").removesuffix(".")) == {name: value}


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Draw more with fit.extend(836).", "Draw more with `vrnngp extend 'my fit.nc' 836`."),
        ("a larger num_samples or num_warmup.", "a larger --num-samples or --num-warmup."),
        ("set na_values to [-999].", "set --na-values=-999."),
        ("If they come in lots, set groups.", "If they come in lots, set --groups."),
        ("Use fit.parts['a b'].recommend(...).", "Use --part 'a b'."),
    ],
)
def test_other_remedies(python, shell):
    assert in_flags(python, "my fit.nc") == shell


def test_names_and_plain_words_stay():
    text = "The row's noise in 'max_active' and \"it's seed=3\" has time to 5 groups: max_rank.csv"
    assert in_flags(text) == text


def test_a_fit_that_was_not_saved_is_told_to_be():
    assert "--output FIT" in in_flags("fit.extend(5)")


def filled(part):
    """A piece of an f-string."""
    if isinstance(part, ast.Constant):
        return part.value
    return "" if ast.unparse(part.value) == "preset" else "1"


def test_no_advice_of_the_verdict_or_the_checks_is_left_as_python():
    package = ROOT / "vrnngp"
    texts = []
    for path in [package / "_run" / "verdict.py", *(package / "_results" / "checks").glob("*.py")]:
        tree = ast.parse(path.read_text("utf-8"))
        skipped = {id(n.value) for n in ast.walk(tree) if isinstance(n, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.JoinedStr):
                skipped |= set(map(id, node.values))
                texts.append("".join(map(filled, node.values)))
            elif isinstance(node, ast.Constant) and id(node) not in skipped:
                texts.append(str(node.value))
    sentences = [text for text in texts if " " in text and not text.startswith("(?")]
    python = re.compile(r"[a-z]_[a-z]|\w=|\w\(")
    sentences = [f"groups={text}" if text.startswith("X.") else text for text in sentences]
    assert sum(bool(python.search(text)) for text in sentences) > 10
    assert [text for text in sentences if python.search(in_flags(text, "f"))] == []


def test_a_columns_own_name_is_not_split():
    assert keywords("--groups a:b --column-groups g=c,d", ["a:b", "c,d"]) == {
        "groups": "a:b",
        "column_groups": {"g": ["c,d"]},
    }


def test_earlier_command_lines_keep_their_meaning():
    options = parse(shlex.split("fit --groups lot t.csv --target y --e cp1252 --co c --max 3"))
    assert (options.data, options.groups, options.encoding) == ("t.csv", ["lot"], "cp1252")
    assert (str(options.config), options.max_seconds) == ("c", 3)


def test_every_flag_is_documented():
    page = (ROOT / "docs" / "cli.md").read_text("utf-8")
    assert [name for name in SETTINGS if f"--{name.replace('_', '-')}" not in page] == []
