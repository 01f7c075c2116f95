"""The verdict, on draws whose faults are put there on purpose."""

import numpy as np
import pytest

from vrnngp._model.data import Members
from vrnngp._run.verdict import judge


@pytest.fixture
def draws():
    """Independent draws: a and b always active, c at 0.3, d never."""
    rng, shape = np.random.default_rng(0), (4, 500)
    active = (rng.random((*shape, 4)) < [1, 1, 0.3, 0]).astype(np.int8)
    return {
        "active": active,
        "beta": rng.normal(size=active.shape) * active,
        "rho": rng.random(active.shape) * active,
        "gamma": rng.random(shape),
        "sigma2": rng.random(shape),
        "diverging": np.zeros(shape, bool),
    }


def verdict(fit, draws, hmc_intervals=1):
    kernel = fit._run.kernel
    return judge(fit._encoding, kernel.spec, kernel.problem, draws, hmc_intervals)


def test_good_draws_pass_with_the_binomial_error(fit, draws):
    result = verdict(fit, draws)
    assert result.converged
    expected = [0, 0, np.sqrt(0.3 * 0.7 / 2000), 0]
    np.testing.assert_allclose(result.indicators["mcse"], expected, rtol=0.15)


def test_only_the_exact_gp_draws_on_after_a_narrow_pass(fit, nngp_fit, draws):
    assert not verdict(fit, draws).more_draws_help
    draws["active"][..., 2] = np.repeat(draws["active"][:, :125, 2], 4, axis=1)
    exact, approximate = verdict(fit, draws), verdict(nngp_fit, draws)
    assert exact.converged
    assert exact.more_draws_help
    assert not approximate.more_draws_help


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


def test_an_explanation_that_no_chain_reached(fit, draws):
    kernel, sets = fit._run.kernel, np.array([[1, 1, 0, 0], [1, 0, 0, 1]], bool)
    start = kernel.problem.start

    def with_share(share):
        modes = start.modes._replace(members=Members(sets, sets), shares=[1 - share, share])
        problem = kernel.problem._replace(start=start._replace(modes=modes))
        return judge(fit._encoding, kernel.spec, problem, draws)

    assert "'a', 'd' seems to explain the target about as well" in str(with_share(0.4))
    assert with_share(0.01).converged
    draws["active"][:, ::2] = sets[1]
    assert "seems to explain" not in str(with_share(0.4))


def test_the_verdict_says_what_more_draws_are_for(fit, draws):
    draws["active"][..., 2] = np.arange(500) // 50 % 2
    result = verdict(fit, draws)
    assert result.waiting_for == "the probability of 'c'"
    assert result.needed_draws > 1000


def test_divergences(fit, draws):
    draws["diverging"][:, ::20] = True
    result = verdict(fit, draws)
    assert "5.0% of the HMC steps diverged" in str(result)
    assert "20.0% of the HMC steps" in str(verdict(fit, draws, np.full(4, 4)))
    assert not result.more_draws_help


@pytest.mark.parametrize(("part", "message"), [(np.s_[:1], "One chain"), (np.s_[:, :3], "too few")])
def test_runs_that_cannot_be_checked(fit, draws, part, message):
    assert message in str(verdict(fit, {name: a[part] for name, a in draws.items()}))
