"""The verdict, on draws whose faults are put there on purpose."""

import re

import numpy as np
import pytest

from vrnngp._cli.advice import in_flags
from vrnngp._run.verdict import judge
from vrnngp._support.messages import wording


@pytest.fixture
def draws():
    """Independent draws: a and b always active, c at 0.3, d never."""
    rng, shape = np.random.default_rng(0), (4, 500)
    active = (rng.random((*shape, 4)) < [1, 1, 0.3, 0]).astype(np.int8)
    return {
        "active": active,
        "inclusion": active,  # the same array, so that a fault in one is in both
        "curved": active * np.int8([1, 1, 0, 0]),
        "beta": rng.normal(size=active.shape) * active,
        "rho": rng.random(active.shape) * active,
        "gamma": rng.random(shape),
        "sigma2": rng.random(shape),
        "warp": np.zeros(shape),
        "log_density": rng.normal(size=shape),
        "diverging": np.zeros(shape, bool),
        "failed_factorizations": np.zeros(shape, int),
    }


def verdict(fit, draws):
    found = judge(fit._run.table, fit._run.settings, fit._run.form, draws)
    with wording(in_flags):  # where no advice may be left as Python, outside quoted names
        assert not re.search(r"[a-z]_[a-z]|\w=|\w\(", re.sub(r"'\w+'", "", str(found)))
    return found


def test_good_draws_pass_with_the_binomial_error(fit, draws):
    result = verdict(fit, draws)
    assert result.converged
    expected = [0, 0, np.sqrt(0.3 * 0.7 / 2000), 0]
    np.testing.assert_allclose(result.indicators["mcse"], expected, rtol=0.15)


@pytest.mark.parametrize("count", [300, 600])
def test_only_a_short_run_draws_on_after_a_narrow_pass(fit, draws, count):
    draws = {name: np.tile(a, (1, 2, 1)[: a.ndim])[:, :count] for name, a in draws.items()}
    assert not verdict(fit, draws).more_draws_help
    draws["inclusion"] = draws["inclusion"].astype(float)
    slow = np.repeat(np.random.default_rng(0).normal(size=(4, count // 10)), 10, axis=1)
    draws["inclusion"][..., 2] = slow
    draws["inclusion"][..., 2] *= 0.023 / verdict(fit, draws).indicators.loc["c", "mcse"]
    result = verdict(fit, draws)
    assert result.converged
    assert result.more_draws_help == (count == 300)


def test_chains_stuck_on_different_sets(fit, draws):
    draws["active"][..., 3] = np.array([1, 0, 0, 0])[:, None]
    result = verdict(fit, draws)
    assert "disagree on 'd'" in str(result)
    assert result.indicators.loc["d", "mcse"] > 0.1


def test_a_slow_indicator(fit, draws):
    draws["active"][..., 2] = np.arange(500) // 50 % 2
    assert "probability of 'c' has a Monte Carlo error" in str(verdict(fit, draws))


def test_chains_apart_in_a_range(fit, draws):
    draws["rho"][0, :, 1] += 1
    assert "disagree on rho of 'b'" in str(verdict(fit, draws))


def test_chains_that_never_move(fit, draws):
    draws["gamma"] = np.repeat(draws["gamma"][:, :1], 500, axis=1)
    assert not verdict(fit, draws).converged


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["gamma", "sigma2", "log_density", "beta", "inclusion"])
def test_one_draw_that_is_no_number_fails_the_run(fit, draws, name, bad):
    draws[name] = draws[name].astype(float)
    draws[name][0, 0] = bad
    result = verdict(fit, draws)
    assert f"draws of '{name}' are not numbers" in str(result)
    assert max(result.parameters["r_hat"].max(), result.indicators["r_hat"].max()) == np.inf


def test_chains_apart_in_whether_a_variable_is_curved(fit, draws):
    draws["curved"][0, :, 1] = 0
    assert "disagree on a curve in 'b'" in str(verdict(fit, draws))


def test_chains_apart_in_the_log_density(fit, draws):
    draws["log_density"][0] += 3
    assert "disagree on the log density" in str(verdict(fit, draws))


def test_the_warp_is_checked_although_some_draws_are_the_identity(fit, draws):
    rng = np.random.default_rng(1)
    warp = draws["warp"] = rng.normal(2, 0.3, (4, 500)) * (rng.random((4, 500)) < 0.9)
    assert verdict(fit, draws).converged
    warp[0] *= 2
    assert "disagree on warp" in str(verdict(fit, draws))
    warp[1:] = 0
    assert "disagree on a warp of the target" in str(verdict(fit, draws))


def test_failed_factorisations_are_told_and_fail_nothing(fit, draws):
    assert str(verdict(fit, draws)) == "The chains converged."
    draws["failed_factorizations"][1, :7] = 2
    result = verdict(fit, draws)
    assert result.converged
    assert "14 proposals were rejected" in str(result)


def test_draws_without_a_free_slot(fit, draws):
    draws["sizes"] = np.ones((4, 500, 3), np.int8)
    draws["sizes"][:, 50:, 0] = 0
    assert "In 10% of the draws the model fills the room" in str(verdict(fit, draws))


def test_the_verdict_says_what_more_draws_are_for(fit, draws):
    draws["active"][..., 2] = np.arange(500) // 50 % 2
    result = verdict(fit, draws)
    assert result.waiting_for == "the probability of 'c'"
    assert result.needed_draws > 1000


def test_divergences(fit, draws):
    draws["diverging"][:, ::20] = True
    result = verdict(fit, draws)
    assert "5.0% of the HMC steps diverged" in str(result)
    assert not result.more_draws_help


@pytest.mark.parametrize(("part", "message"), [(np.s_[:1], "One chain"), (np.s_[:, :3], "too few")])
def test_runs_that_cannot_be_checked(fit, draws, part, message):
    assert message in str(verdict(fit, {name: a[part] for name, a in draws.items()}))
