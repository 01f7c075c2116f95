"""Saving, loading, extending, checkpoints and Ctrl-C."""

import signal
import subprocess
import sys
import time
import weakref
from contextlib import contextmanager
from unittest.mock import patch

import h5py
import numpy as np
import pytest
import xarray as xr

import vrnngp
from tests import samples
from tests.samples import SHORT, assert_same_draws
from vrnngp._run import loop, storage
from vrnngp._run.interrupts import Interrupts
from vrnngp._run.verdict import import_arviz

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")


@pytest.mark.parametrize("name", ["mixed_fit", "paper_fit", "nngp_fit"])
def test_a_loaded_fit_is_the_same_fit(name, request, tmp_path):
    fit, X = (
        request.getfixturevalue(name),
        (samples.mixed if "mixed" in name else samples.small)()[0],
    )
    fit.save(tmp_path / "fit.nc")
    loaded = vrnngp.load(tmp_path / "fit.nc")
    assert_same_draws(fit, loaded)
    assert (repr(loaded), loaded.settings) == (repr(fit), fit.settings)
    np.testing.assert_array_equal(loaded.predict_interval(X), fit.predict_interval(X))
    opened = import_arviz().from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        opened.posterior["active"].mean(("chain", "draw")), fit.inclusion_probabilities
    )


def test_a_new_process_predicts_identically(mixed_fit, tmp_path):
    mixed_fit.save(tmp_path / "fit.nc")
    printed = samples.python(
        "import vrnngp; from tests import samples; "
        f"print(vrnngp.load({str(tmp_path / 'fit.nc')!r}).predict(samples.mixed(5, 1)[0]).tolist())"
    )
    assert printed.strip() == str(mixed_fit.predict(samples.mixed(5, 1)[0]).tolist())


def test_format_1_still_opens_predicts_and_extends():
    """The file and its expected values were written by version 0.1.0 with JAX 0.10."""
    fit = vrnngp.load(samples.ROOT / "tests" / "saved" / "format1.nc")
    expected = np.loadtxt(samples.ROOT / "tests" / "saved" / "format1_predictions.csv")
    X = samples.mixed(5, 1)[0]
    np.testing.assert_allclose([fit.predict(X), *fit.predict_interval(X)], expected, atol=1e-8)
    assert fit.extend(10, progress=False).num_draws == 30
    assert fit.selected == ["dose", "site"]


@pytest.mark.parametrize("settings", [{}, samples.NNGP, samples.PAPER])
def test_extending_equals_an_unbroken_run(settings, tmp_path):
    settings = settings | SHORT
    vrnngp.fit(*samples.small(), **settings | {"num_samples": 25}).save(tmp_path / "fit.nc")
    extended = vrnngp.load(tmp_path / "fit.nc").extend(35, progress=False)
    assert_same_draws(extended, vrnngp.fit(*samples.small(), **settings))


def test_unreadable_files_are_explained(fit, tmp_path):
    path = tmp_path / "fit.nc"
    fit.save(path)
    whole = path.read_bytes()
    with h5py.File(path) as file:
        offset = file["vrnngp_draws/gamma"].id.get_chunk_info(0).byte_offset + 50
    for content, message in [
        (whole[: len(whole) // 2], "cut off or damaged"),
        (whole[:offset] + bytes(8) + whole[offset + 8 :], "cut off or damaged"),
        (b"a,b\n1,2\n", "not a fit saved by vrnngp"),
        (b"", "not a fit saved by vrnngp"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            vrnngp.load(path)
    for attributes, message in [({}, "not a fit"), ({"vrnngp_format": 99}, "format 99.*Upgrade")]:
        xr.Dataset({"a": ("b", [1])}, attrs=attributes).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(ValueError, match=message):
            vrnngp.load(path)


def test_a_failed_save_leaves_the_old_file(fit, tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(b"old")
    with (
        patch.object(storage.os, "fsync", side_effect=OSError("disk full")),
        pytest.raises(OSError),
    ):
        fit.save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("fit.nc", b"old")]


def interrupt_after(legs):
    real, calls = loop.advance, iter(range(legs))

    def advance(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return real(*arguments)

    return patch.object(loop, "advance", advance)


def test_ctrl_c_in_warm_up_leaves_a_checkpoint(tmp_path):
    path = tmp_path / "run.nc"
    with interrupt_after(2), pytest.raises(KeyboardInterrupt):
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
    path, write = tmp_path / "run.nc", storage.write

    def interrupted_write(path, saved):
        if saved.draws and not storage.read(path).draws:
            weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
        write(path, saved)

    settings = SHORT | {"num_samples": 3000, "checkpoint_seconds": 0}
    with patch.object(storage, "write", interrupted_write):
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
def start_run(path, num_samples):
    """A child process, handed over once its checkpoint holds draws."""
    code = f"""
import signal, vrnngp
from tests import samples
signal.signal(signal.SIGINT, signal.default_int_handler)
settings = samples.SHORT | dict(num_samples={num_samples}, checkpoint_seconds=0)
fit = vrnngp.fit(*samples.small(), **settings, checkpoint={str(path)!r})
print(fit.interrupted, fit.num_draws)
"""
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, cwd=samples.ROOT, stdout=subprocess.PIPE) as child:
        try:
            while not (path.exists() and storage.read(path).draws):
                assert child.poll() is None
                time.sleep(0.2)
            yield child
        finally:
            child.kill()


def test_a_killed_run_resumes_to_the_draws_of_an_unbroken_one(tmp_path):
    path, settings = tmp_path / "run.nc", SHORT | {"num_samples": 3000}
    with start_run(path, 3000) as child:
        child.kill()
    assert 0 < vrnngp.load(path).num_draws < 3000
    resumed = vrnngp.fit(*samples.small(), **settings, checkpoint=path)
    assert_same_draws(resumed, vrnngp.fit(*samples.small(), **settings))


def test_ctrl_c_keeps_the_draws(tmp_path):
    with start_run(tmp_path / "run.nc", 500_000) as child:
        child.send_signal(signal.SIGINT)
        interrupted, count = child.communicate(timeout=120)[0].split()
    assert interrupted == b"True"
    assert 0 < int(count) == vrnngp.load(tmp_path / "run.nc").num_draws < 500_000
