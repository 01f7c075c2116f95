"""Reweighting against enumeration, on independent draws from a posterior of known Bayes factors."""

from dataclasses import replace
from itertools import product

import jax
import numpy as np
import pytest
from scipy.special import softmax

import vrnngp
from vrnngp._plan.set_prior import make_set_prior

pytestmark = pytest.mark.usefixtures("x64")
SETS = np.array(list(product([False, True], repeat=4)))
LOG_FACTORS = SETS @ [3.0, 1.5, 0.5, -1.0] - 2.0 * SETS[:, 0] * SETS[:, 1]
GROUPED = {"column_groups": (("g", ("b", "c")),)}


def log_prior(fit, **changes):
    prior = make_set_prior(replace(fit._run.settings, **changes), fit._encoding)
    return np.asarray(jax.vmap(jax.device_put(prior).of_size)(SETS))


def exact(fit, **changes):
    return softmax(log_prior(fit, **changes) + LOG_FACTORS)


def drawn(fit, count, repeats=1, **changes):
    """``fit`` with these settings, and with each chain's sets drawn from their exact posterior."""
    picks = np.random.default_rng(0).choice(16, (4, count // repeats), p=exact(fit, **changes))
    active, run = SETS[picks.repeat(repeats, 1)].astype(np.int8), fit._run
    draws = {name: np.resize(a, (4, count, *a.shape[2:])) for name, a in run.draws.items()}
    draws |= {"active": active, "inclusion": 1.0 * active}
    draws |= {"curved": active} if "curved" in draws else {}
    return vrnngp.Fit(replace(run, settings=replace(run.settings, **changes), pieces=(draws,)))


@pytest.mark.parametrize(
    ("name", "changes"), [("fit", {}), ("fit", GROUPED), ("paper_fit", {}), ("paper_fit", GROUPED)]
)
def test_each_column_is_the_posterior_under_the_settings_that_it_names(request, name, changes):
    fit = drawn(request.getfixturevalue(name), 4000, **changes)
    found = fit.sensitivity()
    assert list(found).index("fitted") == 2 and found.shape == (4, 5)
    np.testing.assert_array_equal(found["fitted"], fit.inclusion_probabilities)
    for label, settings in found.attrs["settings"].items():
        groups = SETS.sum(1) - bool(changes) * (SETS[:, 1] & SETS[:, 2])
        size = softmax(log_prior(fit, **settings)) @ groups
        assert size == pytest.approx(float(label.split()[-1]))
        # The weights leave at least a fifth of 16,000 draws.
        expected = exact(fit, **settings) @ SETS
        np.testing.assert_allclose(found[label], expected, atol=4 * 0.5 / np.sqrt(3200))
    assert (found.iloc[:, -1] - found.iloc[:, 0]).max() > 0.2


def test_a_prior_far_from_the_draws_gets_no_numbers(fit):
    with pytest.warns(vrnngp.ConvergenceWarning, match="4 under expected size 3.9.*expected_size="):
        found = drawn(fit, 500).sensitivity([1.5, 3.9])
    assert found.isna().all().tolist() == [False, False, True]


def test_chains_that_seldom_move_get_no_numbers_for_what_is_in_doubt(fit):
    with pytest.warns(vrnngp.ConvergenceWarning, match="cannot tell"):
        found = drawn(fit, 500, repeats=50).sensitivity(1.5)
    assert found["expected size 1.5"][:3].isna().all()


def test_a_column_that_is_never_drawn_moves_with_its_prior_odds(fit):
    run = drawn(fit, 200)._run
    draws = run.draws | dict.fromkeys(["active", "curved"], np.zeros((4, 200, 4), np.int8))
    draws["inclusion"] = np.full((4, 200, 4), 0.001)
    found = vrnngp.Fit(replace(run, pieces=(draws,))).sensitivity(2)  # a ratio of 1, for 0.6
    np.testing.assert_allclose(found["expected size 2"], 0.001 / 0.6, rtol=1e-3)


@pytest.mark.parametrize("sizes", [0, [1, 4], "many", [], True])
def test_bad_sizes_are_named(fit, sizes):
    with pytest.raises(ValueError, match="expected_sizes must be numbers above 0 and below 4"):
        fit.sensitivity(sizes)
