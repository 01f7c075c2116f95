"""Time limits, progress, and draws that survive whatever follows them."""

import re
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import vrnngp
from tests import samples
from tests.run.faults import failing
from tests.samples import SHORT, assert_same_draws
from vrnngp import _fit
from vrnngp._run import loop, progress
from vrnngp._run.run import Run


@pytest.fixture
def clock(monkeypatch):
    """Time passes only in the sweeps after the pilot, which take a second each."""
    now = [0.0]

    class Timed(loop.LocalChains):
        def advance(self, states, count):
            now[0] += count
            return super().advance(states, count)

    monkeypatch.setattr(loop, "LocalChains", Timed)
    for module in (loop, _fit):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return now


@pytest.mark.slow
def test_a_run_that_is_out_of_time_returns_what_it_has_and_can_go_on(clock, tmp_path):
    settings = SHORT | {"num_warmup": 10, "num_samples": 30, "checkpoint": tmp_path / "run.nc"}
    with pytest.warns(vrnngp.ConvergenceWarning, match="max_seconds ran out after 15 draws"):
        fit = vrnngp.fit(*samples.small(), **settings, max_seconds=25)
    assert (fit.num_draws, fit.converged, fit.interrupted, clock[0]) == (15, False, False, 25)
    unbroken = vrnngp.fit(*samples.small(), **settings | {"checkpoint": None}, max_seconds=40)
    assert_same_draws(vrnngp.fit(*samples.small(), **settings), unbroken)


def test_warm_up_gives_way_to_leave_half_the_time_for_draws(clock):
    fit = vrnngp.fit(*samples.small(), **SHORT, max_seconds=41)
    assert (fit._run.num_sweeps, fit.num_draws) == (41, 19)
    assert (fit._run.states.num_warmup == 22).all()
    assert fit.notes == ["max_seconds cut warm-up to 22 of 60 sweeps."]
    assert fit.selected == ["a", "b"]
    assert fit.extend(5, progress=False)._run.num_sweeps == 46


def test_no_time_at_all_still_gives_a_draw_and_says_so():
    fit = vrnngp.fit(*samples.small(), **SHORT, max_seconds=1e-9)
    assert "cut the pilot run short" in fit.notes[0]
    assert (fit.num_draws, fit.converged) == (1, False)
    assert "too few" in repr(fit)


@pytest.mark.parametrize("value", [0, -1, float("nan"), "60", True])
def test_max_seconds_is_checked(value):
    with pytest.raises(ValueError, match="max_seconds must be"):
        vrnngp.fit(*samples.small(), max_seconds=value)


def test_the_bar_says_what_a_run_waits_for(capsys):
    vrnngp.fit(*samples.small(), num_warmup=20, num_samples=10, max_samples=15)
    assert re.search(r"waiting for .+ \(.*at most \d+ s\): 100%", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("needed", "draws"), [pytest.param(2000, 1200, marks=pytest.mark.validate), (2500, 106)]
)
def test_a_run_stops_early_once_its_cap_is_plainly_too_low(fit, needed, draws):
    verdict = replace(fit._run.verdict, more_draws_help=True, needed_draws=needed)
    with patch.object(Run, "verdict", verdict):
        assert vrnngp.fit(*samples.small(), **SHORT, max_samples=1200).num_draws == draws


def test_the_wait_is_bounded_by_the_cap_and_by_the_deadline():
    class Verdict:
        waiting_for, needed_draws = "the probability of 'a'", 400

    said = progress.waiting(Verdict, 100, 5000, 0.1, np.inf)
    assert said == "waiting for the probability of 'a' (about 30 s, at most 8 min)"
    assert progress.waiting(Verdict, 100, 5000, 0.1, 12).endswith("(at most 12 s)")


def test_an_error_in_sampling_keeps_the_draws_if_there_are_any():
    with failing(MemoryError, after=10), pytest.raises(MemoryError):
        vrnngp.fit(*samples.small(), **SHORT)
    with failing(MemoryError, after=70), pytest.warns(UserWarning, match=r"kept.*MemoryError"):
        assert vrnngp.fit(*samples.small(), **SHORT).num_draws == 10


def test_an_error_in_the_verdict_keeps_the_draws():
    with (
        patch.object(Run, "verdict", property(lambda _: 1 / 0)),
        pytest.warns(RuntimeWarning, match="Checking convergence failed"),
    ):
        fit = vrnngp.fit(*samples.small(), **SHORT, max_samples=100)
    assert (fit.num_draws, fit.selected) == (60, ["a", "b"])


def test_an_error_or_ctrl_c_in_the_checks_keeps_the_draws():
    with patch.object(vrnngp.Fit, "_announce", side_effect=[OSError, KeyboardInterrupt]):
        with pytest.warns(RuntimeWarning, match="Checking the model failed"):
            assert vrnngp.fit(*samples.small(), **SHORT).num_draws == 60
        assert vrnngp.fit(*samples.small(), **SHORT).interrupted


@pytest.mark.slow
def test_a_verdict_needs_neither_arviz_nor_its_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    code = (
        "import sys, vrnngp; fit = vrnngp.load('tests/saved/format2_paper.nc');"
        "print(fit.diagnostics().notna().all(axis=None), 'arviz' in sys.modules)"
    )
    assert samples.python(code, XDG_CACHE_HOME=str(tmp_path / "file")).strip() == "True False"
