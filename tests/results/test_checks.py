"""The checks' logic, on made-up posteriors whose residuals are known."""

import re
import warnings
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import vrnngp
from tests.data.helpers import prepare_table
from vrnngp._cli.advice import in_flags
from vrnngp._data.given.source import Source
from vrnngp._model.observation.warp import Warp
from vrnngp._plan.dependence import with_dependence
from vrnngp._plan.settings import Settings
from vrnngp._results import findings
from vrnngp._results.checks import Evidence, run_checks
from vrnngp._run.posterior import Scale
from vrnngp._support.messages import wording

N, NAMES = 96, ["a", "b", "c", "d"]
EVEN_NOISE = {"spread": "constant", "dependence": "none"}


def failed(X, y, errors, selected=("a", "b"), model=EVEN_NOISE, **settings):
    """The failed checks of a fit that misses y by ``errors``, and expects misses of 0.3."""
    with warnings.catch_warnings(action="ignore"):
        table = prepare_table(X, np.asarray(y), "error", "keep", (), **settings)
        if model.get("dependence", "auto") == "auto":
            table = with_dependence(table, Source.of(X))
    unit, active = table.encoding.target.scale, np.isin(table.encoding.names, selected)
    posterior = SimpleNamespace(
        table=table,
        settings=Settings(groups=settings.get("groups"), time=settings.get("time"), **model),
        draws={},
        outlier_probabilities=np.zeros(len(y)),
        thinned=lambda count, latent=None: [{"latent": table.y}],
        scale=lambda chosen: Scale(Warp(np.zeros(1), np.arange(5.0)), np.zeros(1), np.ones((1, 1))),
        leave_one_out=lambda draw: (table.y - errors / unit, np.full(len(y), (0.3 / unit) ** 2)),
    )
    checks = run_checks(Evidence(posterior, pd.Series(1.0 * active, table.encoding.names)))
    advice = {check.name: check.advice for check in checks if check.advice}
    with wording(in_flags):  # where none may be left as Python
        assert not any(re.search(r"[a-z]_[a-z]|\w=|\w\(", str(text)) for text in advice.values())
    return {name: str(text) for name, text in advice.items()}


def clean(seed, n=N):
    rng = np.random.default_rng(seed)
    X, errors = pd.DataFrame(rng.normal(size=(n, 4)), columns=NAMES), rng.normal(0, 0.3, n)
    return X, np.sin(2 * X["a"]) + X["b"] + errors, errors


def wandering(values):
    return lfilter([0.19**0.5], [1, -0.9], values, axis=0)


def in_lots(seed):
    """c and d are set once a lot, and the fit has used them to soak up the lots' effects."""
    (X, y, errors), lot = clean(seed), np.repeat(np.arange(12), 8)
    X[["c", "d"]] = X[["c", "d"]].to_numpy()[lot]
    return X, y + 1.5 * np.random.default_rng(seed + 1).normal(size=12)[lot], errors, lot


def test_predictions_beyond_a_pile_fail():
    X, y, errors = clean(0)
    assert "piles up at 0" in failed(X, y.clip(0), errors)["off_scale"]
    ratings = (3 + 1.2 * y).round().clip(1, 5)
    assert "piles up at 1 and 5" in failed(X, ratings, errors)["off_scale"]
    assert "off_scale" not in failed(X, y.round(1), errors)


def test_r_squared_is_judged_in_the_targets_own_units():
    """On the log scale, two rows that are predicted 100 times too high hardly show."""
    X, y, errors = clean(0)
    fine, spoilt = errors / 3, np.where(y >= np.sort(y)[-2], -np.log(100), errors / 3)
    assert 1 - (spoilt**2).mean() / y.var() > 0.5
    assert "r_squared" not in failed(X, np.exp(y), fine, target_transform="log")
    assert "own units" in failed(X, np.exp(y), spoilt, target_transform="log")["r_squared"]


def test_clean_tables_seldom_fail():
    assert sum(bool(failed(*clean(seed))) for seed in range(100)) <= 5


@pytest.mark.parametrize("n", [N, 2000])
@pytest.mark.parametrize("order", ["a", "b", "c", "y", "-y", "site", "site and y"])
def test_a_sorted_table_passes(order, n):
    """Here c is a near copy of b, and b differs by site, so sorting gives them trends too."""
    X, y, errors = clean(0, n)
    X = X.assign(c=X["b"] + 0.1 * X["c"], site=np.where(X["b"] + X["d"] > 0, "north", "south"))
    keys = {"y": [y], "-y": [-y], "site and y": [y, X["site"]]}.get(order) or [X[order]]
    rows = np.lexsort(keys)
    assert not failed(X.iloc[rows], y[rows], errors[rows], selected=("a", "b", "c"))


@pytest.mark.parametrize("levels", [(4, 5, 9), (2, 2, 2, 16), (3, 3, 3, 4), (9, 9, 2)])
def test_a_grid_in_standard_order_passes(levels):
    X = pd.MultiIndex.from_product(map(range, levels), names=NAMES[: len(levels)]).to_frame()
    errors = np.random.default_rng(0).normal(0, 0.3, len(X))
    assert not failed(X, X.sum(axis=1) + errors, errors, selected=NAMES)


def test_drift_in_the_residuals():
    X, y, errors = clean(0)
    drift = wandering(errors)
    assert "set time" in failed(X, y - errors + drift, drift)["row_order"]
    assert "row_order" not in failed(X, y - errors + drift, drift, time=np.arange(N))


@pytest.mark.parametrize("dated", [False, True])
def test_drift_that_inert_columns_soak_up(dated):
    hits = 0
    for seed in range(20):
        X, _, errors = clean(seed)
        X[:], y = wandering(X), wandering(np.random.default_rng(seed + 100).normal(size=N))
        X = X.assign(day=pd.date_range("2024", periods=N)) if dated else X
        advice = failed(X, y, errors).get("row_order", "")
        hits += ("time='day'" if dated else "set time") in advice
    assert hits >= 18


def test_lots_that_inert_columns_soak_up():
    X, y, errors, lot = in_lots(0)
    rows = np.random.default_rng(0).permutation(N)
    run = partial(failed, y=y[rows], errors=errors[rows])
    assert "groups=[('c', 'd')]" in run(X.iloc[rows], selected=NAMES)["clusters"]
    assert not run(X.iloc[rows], selected=NAMES, groups=[("c", "d")])
    labelled = X.assign(oven=[f"L{k}" for k in lot]).iloc[rows]
    assert "groups='oven'" in run(labelled, selected=NAMES)["clusters"]
    assert not run(labelled, selected=NAMES, groups="oven")


@pytest.mark.parametrize("first", [np.arange(N) % 8, np.arange(N) // 2], ids=["crossed", "nested"])
def test_a_second_factor_is_advised_beside_the_first(first):
    X, y, errors, lot = in_lots(0)
    X = X.assign(tool=first, oven=[f"L{k}" for k in lot])
    run = partial(failed, X, errors=errors, selected=NAMES)
    assert "groups=['tool', 'oven']" in run(y, groups="tool")["clusters"]
    assert not run(y, groups=["tool", "oven"])
    own_effects = 2 * np.random.default_rng(1).normal(size=N)[first]
    assert not run(errors + own_effects, groups="tool")


def test_lots_in_runs_that_strong_drivers_hide():
    X, y, errors, _ = in_lots(0)
    X, y = X + 0.1 * clean(1)[0], y + 9 * X["b"]
    assert "set groups" in failed(X, y, errors, selected=NAMES)["row_order"]


def test_advice_knows_what_the_default_models_by_itself():
    X, y, errors, _ = in_lots(0)
    assert "With dependence='auto', the fit looks" in failed(X, y, errors)["clusters"]
    paper = failed(X, y, errors, model=EVEN_NOISE | {"preset": "paper"})["clusters"]
    assert "set preset='default' and groups=[('c', 'd')]" in paper
    assert not failed(X, y, errors, model={})
    drift = wandering(clean(1)[2])
    beside_lots = failed(X, y - errors + drift, drift, model={})["row_order"]
    assert "ends the fit's own search" in beside_lots and "dependence" not in beside_lots

    X, y, errors = clean(0, 200)
    grown = errors * np.exp(0.7 * X["b"].to_numpy()) / 1.5
    assert "spread='auto'" in failed(X, y - errors + grown, grown)["uneven_noise"]
    assert "spread" not in failed(X, y - errors + grown, grown, model={})["uneven_noise"]


def test_a_category_that_drives_the_target_is_a_lot_only_by_name():
    X, y, errors, lot = in_lots(0)
    rows = np.random.default_rng(0).permutation(N)
    for name, expected in [("supplier", set()), ("lot", {"clusters"})]:
        table = X[["a", "b"]].assign(**{name: [f"L{k}" for k in lot]}).iloc[rows]
        assert set(failed(table, y[rows], errors[rows], selected=["a", "b", name])) == expected


def test_stacked_copies_fail_and_replicates_pass():
    X, y, own = clean(0, 32)
    errors, X = clean(1)[2], pd.concat([X] * 3, ignore_index=True)
    assert "32 clusters" in failed(X, np.tile(y + 2 * own, 3) + errors, errors)["clusters"]
    assert not failed(X, np.tile(y - own, 3) + errors, errors)


def test_a_wild_row_under_normal_noise():
    X, y, errors = clean(0)
    slip = 9.0 * (np.arange(N) == 40)
    advice = failed(X.set_axis(range(100, 196)), y + slip, errors + slip)["outliers"]
    assert "row 140" in advice
    assert "noise='robust'" in advice


def test_noise_that_grows_with_a_column():
    X, y, errors = clean(0, 200)
    grown = errors * np.exp(0.7 * X["b"].to_numpy()) / 1.5
    assert "target_transform='auto'" in failed(X, y - errors + grown, grown)["uneven_noise"]


@pytest.mark.parametrize(
    ("n", "noise", "column"),
    [
        (200, "1e-3 + 2 * (a > 0.3)", "a"),  # most rows have next to none
        (200, "0.003 + 0.075 * (b > 0)", "b"),  # all of it is small beside the signal
        (200, "0.1 + 0.7 * a**2", "a"),
        (200, "0.3 + 1.2 * (d > 0)", "d"),  # which is not selected
        (200, "0.4 + 2 * (site == 'q')", "site"),
        (28, "0.01 + (a > 0)", "a"),
    ],
)
def test_uneven_noise_of_any_size_and_shape(n, noise, column):
    X, y, errors = clean(0, n)
    X["site"] = np.random.default_rng(1).choice(list("pqrstu"), n)
    uneven = errors * X.eval(noise, engine="python").to_numpy()
    assert repr(column) in failed(X, y - errors + uneven, uneven)["uneven_noise"]


@pytest.mark.parametrize("n", [20, 60, 300])
@pytest.mark.slow
def test_even_noise_passes_whatever_its_tails_and_the_columns(n):
    """At a level of 1 in 500, more than 3 alarms in 200 have a chance below 1 in 1,000."""
    alarms = 0
    for seed in range(200):
        (X, y, errors), rng = clean(seed, n), np.random.default_rng(seed + 1000)
        X = X.assign(site=rng.choice(list("pqrstu"), n), rare=1.0 * (np.arange(n) < 2))
        even = 0.3 * rng.standard_t(2, n) if seed % 2 else errors
        alarms += "uneven_noise" in failed(X, y - errors + even, even, selected=list(X))
    assert alarms <= 3


def test_a_noiseless_step_is_no_uneven_noise():
    X, _, errors = clean(0, 200)
    missed = errors * np.where(abs(X["a"]) < 0.1, 1, 1e-4)
    assert "uneven_noise" not in failed(X, X["b"] + (X["a"] > 0), missed)


def test_narrow_intervals_and_useless_columns():
    X, y, errors = clean(0)
    assert "90% intervals hold only" in failed(X, y, 1.8 * errors)["coverage"]
    assert "r_squared" in failed(X, errors, 1.05 * errors)
    assert not failed(X, errors, 1.05 * errors, selected=())


@pytest.mark.parametrize("name", ["fit", "paper_fit", "nngp_fit"])
def test_a_clean_fit_passes(name, request):
    fit = request.getfixturevalue(name)
    checks = fit.checks()
    assert checks.columns.tolist() == ["value", "passed", "advice"]
    assert checks["passed"].all()
    assert checks.loc["r_squared", "value"] > 0.8
    assert "Failed check" not in repr(fit)


def test_a_fault_in_the_checks_loses_nothing(fit):
    fresh = vrnngp.Fit(fit._run)
    with patch.object(findings, "run_checks", side_effect=ZeroDivisionError):
        with pytest.warns(vrnngp.ModelWarning, match="could not be run"):
            fresh._announce()
        assert "Selected: a, b" in repr(fresh)
