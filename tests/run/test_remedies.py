"""A run makes room for itself, and what the verdict advises works when it is followed."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples

pytestmark = pytest.mark.slow


def fit_small(**settings):
    return vrnngp.fit(*samples.small(), **settings, progress=False)


def advised(fit, pattern):
    assert not fit.converged
    return int(re.search(pattern, fit.verdict)[1])


def twelve_runs(rows=12, **settings):
    table = pd.read_csv(samples.ROOT / "tests" / "cases" / "twelve_runs.csv")
    return vrnngp.fit(table[:rows], "y", **settings, progress=False)


def six_tools(n):
    """Each tool has a slope of its own, and they average to none."""
    rng = np.random.default_rng(0)
    X, tool = pd.DataFrame(rng.uniform(-1, 1, (n, 12))).add_prefix("x"), np.arange(n) % 6
    y = X["x0"] * (tool - 2.5) + 0.05 * rng.standard_normal(n)
    return X.assign(tool=np.array(list("pqrstu"))[tool]), y


def test_a_category_of_six_levels_is_curved():
    fit = vrnngp.fit(*six_tools(40), progress=False)
    assert fit.selected == ["x0", "tool"]
    assert fit._run.draws["curved"][..., -1].mean() > 0.95


def test_the_pilot_makes_room_for_forty_drivers():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 50))
    fit = vrnngp.fit(X, X[:, :40].sum(1) + rng.normal(size=400), progress=False)
    assert "room" not in fit.verdict
    assert (fit.inclusion_probabilities.iloc[:40] > 0.99).all()


def test_drawing_more():
    fit = fit_small(num_samples=10)
    assert fit.extend(advised(fit, r"fit\.extend\((\d+)\)"), progress=False).converged


def test_more_chains():
    assert fit_small(num_chains=advised(fit_small(num_chains=1), r"num_chains=(\d+)")).converged


def test_shorter_steps():
    fit = partial(fit_small, remainder=True)
    assert "smaller step_size" in fit(step_size=8.0, num_samples=50).verdict
    assert fit(step_size=0.3).converged
    usual, careful = (fit(target_accept=p, num_samples=50)._run.draws for p in (0.8, 0.95))
    assert careful["step_size"].mean() < usual["step_size"].mean()


def test_a_larger_max_active():
    fit = fit_small(max_active=1, num_samples=100)
    assert len(fit.selected) <= 1
    for _ in range(2):  # two drivers leave no room in a set of two either
        fit = fit_small(max_active=advised(fit, r"max_active=(\d+)"))
    assert fit.converged
    assert fit.selected == ["a", "b"]


def test_twelve_runs_give_their_five_drivers_to_whoever_expects_five():
    fit = twelve_runs(expected_size=5)
    assert fit.converged, fit.verdict
    assert fit.selected == ["x1", "x2", "x3", "x4", "x5"]


@pytest.mark.validate
def test_twelve_runs_converge_or_get_advice_that_works():
    fit = twelve_runs()
    assert "max_active" not in fit.verdict  # the rows allow no more
    if not fit.converged:
        assert fit.extend(advised(fit, r"fit\.extend\((\d+)\)"), progress=False).converged


@pytest.mark.validate
def test_a_smaller_expected_size_where_the_rows_allow_no_larger_set():
    assert "smaller expected_size" in twelve_runs(9, expected_size=6, num_samples=100).verdict
    assert "room" not in twelve_runs(9, expected_size=1, num_samples=100).verdict
