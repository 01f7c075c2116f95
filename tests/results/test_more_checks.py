"""The checks of adjusters, computed targets and leaks, on the made-up posteriors of test_checks."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import prepare
from tests.results.test_checks import clean, failed
from vrnngp._results.checks import Evidence
from vrnngp._results.checks.leak import likely_leak


@pytest.mark.parametrize("column", ["b", "d"])
@pytest.mark.parametrize("levels", [(0, 1), ("m", "f"), ("p", "q", "r")])
def test_an_adjuster_that_changes_an_effect(column, levels):
    """d is not selected: its effects cancel."""
    X, y, errors = clean(0, 300)
    X["z"] = np.random.default_rng(1).choice(levels, 300)
    first = X["z"] == levels[0]
    missed = 0.45 * (X[column] * (first - first.mean())).to_numpy()
    advice = failed(X, y + missed, errors + missed, adjust_for=["z"])["adjusters"]
    assert f"{column!r} changes with 'z'" in advice
    assert "always_include=['z']" in advice


def test_an_adjuster_that_only_adds_passes_though_the_noise_grows_with_it():
    """At a level of 1 in 500, more than 3 alarms in 200 have a chance below 1 in 1,000."""
    alarms = 0
    for seed in range(200):
        X, y, errors = clean(seed)
        X["z"] = X["b"] + clean(seed + 1000)[0]["a"]
        uneven = errors * np.exp(X["z"].to_numpy() / 3)
        alarms += "adjusters" in failed(X, y + X["z"] - errors + uneven, uneven, adjust_for=["z"])
    assert alarms <= 3


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("2 * a - b", "weighted sum of 'a', 'b':"),
        ("a / b**2", "product of powers of 'a', 'b':"),
        ("32 + 1.8 * c", "linear function of 'c':"),
    ],
)
def test_a_computed_and_rounded_target(formula, words):
    X, _, errors = clean(0)
    X = np.exp(X / 2)
    y = X.eval(formula).round(2)
    assert words in failed(X, y, errors, selected=list(X))["formula"]
    assert "formula" not in failed(X, y + errors, errors, selected=list(X))
    assert "formula" not in failed(X, y, errors, selected=["d"])


def test_a_product_within_lots():
    X, _, errors = clean(0)
    X, lot = np.exp(X / 10), np.arange(96) % 24
    X[["c", "d"]] = X[["c", "d"]].to_numpy()[lot]
    y = X["a"] * X["b"] * np.random.default_rng(1).uniform(1, 2, 24)[lot]
    assert "'a', 'b' among rows that share" in failed(X, y, errors)["formula"]
    assert "'a', 'b' within each group" in failed(X, y, errors, groups=pd.Series(lot))["formula"]


def test_any_curve_that_leaves_no_noise():
    X, y, errors = clean(0)
    assert "function of 'a', 'b'" in failed(X, y - errors, errors / 100)["formula"]


def test_a_leak_is_named_only_if_it_is_selected():
    X, y, errors = clean(0)
    X["c"] = 50 + 12 * y + 4 * errors
    assert "leak: 'c' alone" in failed(X, y, errors, selected=["a", "c"])["leak"]
    assert "leak" not in failed(X, y, errors)


Z, NOISE = np.random.default_rng(0).normal(size=(2, 200))
SOME = np.arange(200) % 50 == 0


@pytest.mark.parametrize(
    ("column", "y", "leaks"),
    [
        (np.exp(-2 * Z + NOISE / 5), Z, True),
        (np.where(np.arange(200) % 4, Z + NOISE / 10, np.nan), Z, True),
        (pd.qcut(Z, 10, labels=list("jabcihgfed")), Z, True),
        (np.where((Z > 0) ^ SOME, "refunded", "kept"), Z > 0, True),
        (np.where(Z > 0, NOISE, np.nan), Z > 0, True),
        (Z + NOISE / 3, Z, False),
        (Z + NOISE / 2, Z > 0, False),
        (Z > 0, 100 * (Z > 0) + NOISE, False),
    ],
)
def test_leaks_of_any_form_are_told_from_strong_drivers(column, y, leaks):
    table = prepare(pd.DataFrame({"c": column}), y, "impute", "keep", outcome="auto")
    evidence = SimpleNamespace(table=table, suspects=pd.Series({"c": 1.0}))
    evidence.column = lambda name: Evidence.column(evidence, name)
    assert bool(likely_leak(evidence).advice) == leaks
