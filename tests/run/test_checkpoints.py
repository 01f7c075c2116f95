"""Checkpoints and Ctrl-C."""

import signal
import subprocess
import sys
import time
import weakref
from contextlib import contextmanager
from itertools import chain, repeat
from unittest.mock import patch

import pytest

import vrnngp
from tests import samples
from tests.run.faults import failing
from tests.samples import SHORT, assert_same_draws
from vrnngp._run.interrupts import Interrupts
from vrnngp._saving import storage
from vrnngp._support import writing

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::vrnngp.DataWarning"),
]


def has_draws(path):
    return path.exists() and bool(storage.read(path).groups["draws"])


def test_ctrl_c_in_warm_up_leaves_a_checkpoint(tmp_path):
    path = tmp_path / "run.nc"
    with failing(KeyboardInterrupt, after=9), pytest.raises(KeyboardInterrupt):
        vrnngp.fit(*samples.small(), **SHORT, checkpoint=path)
    with pytest.raises(ValueError, match="no draws yet"):
        vrnngp.load(path)
    resumed = vrnngp.fit(*samples.small(), **SHORT, checkpoint=path)
    assert_same_draws(resumed, vrnngp.fit(*samples.small(), **SHORT))


@pytest.fixture
def terminal():
    """Test runners may start with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_ctrl_c_inside_a_finaliser_during_a_save_is_not_lost(terminal, tmp_path):
    path, write = tmp_path / "run.nc", writing.write

    def interrupted_write(path, content):
        if storage.from_bytes(content, "").groups["draws"] and not has_draws(path):
            weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
        write(path, content)

    settings = SHORT | {"num_samples": 3000, "checkpoint_seconds": 0}
    with patch.object(writing, "write", interrupted_write):
        fit = vrnngp.fit(*samples.small(), **settings, checkpoint=path)
    assert fit.interrupted
    assert 0 < fit.num_draws == vrnngp.load(path).num_draws < 3000


def test_a_second_ctrl_c_does_not_wait(terminal):
    with Interrupts():
        signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path, (X, y) = tmp_path / "run.nc", samples.small()
    vrnngp.fit(X, y, **SHORT, checkpoint=path)
    before = path.read_bytes()
    for arguments, changes, message in [
        (samples.small(seed=1), {}, "other data"),
        ((X, 2 * y), {}, "other data"),
        ((X, y), {"seed": 1}, "seed was 0 and is now 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            vrnngp.fit(*arguments, **SHORT | changes, checkpoint=path)
    assert path.read_bytes() == before
    with pytest.raises(ValueError, match="does not exist"):
        vrnngp.fit(X, y, checkpoint=tmp_path / "nowhere" / "run.nc")


@contextmanager
def start_run(path, num_samples, stall=False):
    """A child process, handed over once its checkpoint holds draws. It can stall at that point."""
    code = f"""
import signal, time, vrnngp
from tests import samples
from vrnngp._run import loop
if {stall}:
    loop.longest_leg = lambda states: 20 if states.iteration[0] <= 60 else time.sleep(600)
signal.signal(signal.SIGINT, signal.default_int_handler)
settings = samples.SHORT | dict(num_samples={num_samples}, checkpoint_seconds=0)
fit = vrnngp.fit(*samples.small(), **settings, checkpoint={str(path)!r})
print(fit.interrupted, fit.num_draws)
"""
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, cwd=samples.ROOT, stdout=subprocess.PIPE) as child:
        try:
            while not has_draws(path):
                assert child.poll() is None
                time.sleep(0.2)
            yield child
        finally:
            child.kill()


@pytest.mark.validate
def test_a_killed_run_resumes_to_the_draws_of_an_unbroken_one(tmp_path):
    path = tmp_path / "run.nc"
    with start_run(path, 60, stall=True) as child:
        child.kill()
    assert 0 < vrnngp.load(path).num_draws < 60
    resumed = vrnngp.fit(*samples.small(), **SHORT, checkpoint=path)
    assert_same_draws(resumed, vrnngp.fit(*samples.small(), **SHORT))


@pytest.mark.validate
def test_ctrl_c_keeps_the_draws(tmp_path):
    with start_run(tmp_path / "run.nc", 500_000) as child:
        child.send_signal(signal.SIGINT)
        interrupted, count = child.communicate(timeout=120)[0].split()
    assert interrupted == b"True"
    assert 0 < int(count) == vrnngp.load(tmp_path / "run.nc").num_draws < 500_000


def test_a_full_disk_is_an_error_before_sampling_and_a_warning_after(tmp_path):
    def fit_with_room_for(saves, name):
        results = chain([None] * saves, repeat(OSError("disk full")))
        with patch.object(writing.os, "fsync", side_effect=results):
            return vrnngp.fit(*samples.small(), **SHORT, checkpoint=tmp_path / name)

    with pytest.raises(OSError, match="disk full"):
        fit_with_room_for(0, "first.nc")
    with pytest.warns(RuntimeWarning, match=r"Saving the checkpoint failed.*disk full"):
        assert fit_with_room_for(1, "second.nc").num_draws == 60
