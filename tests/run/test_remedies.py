"""A run makes room for itself, and what the verdict advises works when it is followed."""

import re
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from vrnngp._run.revision import revised
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._start.solver_choice import Choice

import vrnngp
from tests import samples
from vrnngp._model.data import Members
from vrnngp._plan import inputs
from vrnngp._plan.problem import make_problem, make_spec, prepare
from vrnngp._start import assembly, search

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


@pytest.mark.parametrize("n", [40, 5000, 40_000])
@pytest.mark.parametrize("choice", [Choice(0, 10), Choice(32, 0), Choice(32, 10)], ids=str)
def test_the_kernel_has_room_for_a_category_beside_any_set(n, choice):
    table, settings, _ = prepare(*six_tools(n), {})
    spec = make_spec(settings, table)
    data = inputs.make_data(table, spec.model.solver)
    for count in range(13):
        curved = np.arange(13) < count
        sizes = assembly.needed_sizes(spec, data, choice, Members(curved, curved), 0)
        assert sizes.width >= sizes.kernel_width >= count + 5


def test_a_category_of_six_levels_is_curved():
    fit = vrnngp.fit(*six_tools(40), progress=False)
    assert fit.selected == ["x0", "tool"]
    assert fit._run.draws["curved"][..., -1].mean() > 0.95


def test_a_full_block_is_widened_or_else_reported(fit):
    """The shared fit's draws, as if its kernel had had room for two columns."""
    run, start = fit._run, fit._run.kernel.problem.start
    free = len(run.kernel.spec.model.layout.shared) + 2
    start = start._replace(
        sizes=start.sizes._replace(kernel_width=np.int32(2)),
        modes=start.modes._replace(roots=start.modes.roots[:, :free, :free]),
    )
    narrow = replace(run, kernel=SweepKernel(*make_problem(run.settings, run.table, False, start)))
    assert revised(run, may_restart=True) is run
    assert "no room in the blocks" in str(revised(narrow, may_restart=False).verdict)

    wider = revised(narrow, may_restart=True)
    assert (wider.num_draws, wider.num_sweeps) == (0, 0)
    assert wider.kernel.spec == run.kernel.spec
    np.testing.assert_array_equal(wider.states.theta, run.states.theta)


def test_a_run_widens_its_own_block_and_goes_on(fit):
    def too_narrow(*arguments):
        return assembly.needed_sizes(*arguments)._replace(kernel_width=np.int32(2))

    with patch.object(search, "needed_sizes", too_narrow):
        widened = fit_small()
        with patch("vrnngp._run.loop.revised", lambda run, _: revised(run, False)):
            cramped = fit_small()
        roomy = fit_small(max_active=advised(cramped, r"no room .* max_active=(\d+)"))
    for each in widened, roomy:
        assert each.converged
        assert each._run.kernel.spec.model.kernel_width > 2
        gaps = (each.inclusion_probabilities - fit.inclusion_probabilities).abs()
        assert (gaps <= 4 * np.hypot(each.inclusion_errors, fit.inclusion_errors) + 1e-3).all()


def test_drawing_more(known_starts):
    fit = fit_small(num_samples=10)
    assert fit.extend(advised(fit, r"fit\.extend\((\d+)\)"), progress=False).converged


def test_more_chains(known_starts):
    assert fit_small(num_chains=advised(fit_small(num_chains=1), r"num_chains=(\d+)")).converged


def test_shorter_steps(known_starts):
    assert "smaller step_size" in fit_small(step_size=4.0, num_samples=50).verdict
    assert fit_small(step_size=0.3).converged
    usual, careful = (fit_small(target_accept=p, num_samples=50)._run.draws for p in (0.8, 0.95))
    assert careful["step_size"].mean() < usual["step_size"].mean()


def test_a_larger_max_active(known_starts):
    fit = fit_small(max_active=1, num_samples=100)
    assert len(fit.selected) <= 1
    for _ in range(2):  # two drivers leave no room in a set of two either
        fit = fit_small(max_active=advised(fit, r"max_active=(\d+)"))
    assert fit.converged
    assert fit.selected == ["a", "b"]


@pytest.mark.validate
def test_a_larger_max_rank():
    """On an interaction, since bends hold a sum of curves at any rank."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 4))
    y = np.sin(2 * X[:, :3].sum(axis=1)) + 0.05 * rng.standard_normal(200)
    coarse = vrnngp.fit(X, y, num_neighbors=1, max_rank=2, num_samples=100, progress=False)
    assert "with a larger max_rank" in coarse.verdict
    assert vrnngp.fit(X, y, num_neighbors=1, max_rank=64, progress=False).converged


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
