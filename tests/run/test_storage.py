"""Saving, loading and extending."""

import errno
import json
import os
import stat
import struct
from dataclasses import asdict
from pathlib import Path
from unittest.mock import patch

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vrnngp
from tests import samples
from tests.samples import SHORT, assert_same_draws
from vrnngp._plan.problem import prepare
from vrnngp._saving import records, storage
from vrnngp._support import writing

pytestmark = [
    pytest.mark.filterwarnings("ignore::vrnngp.DataWarning"),
]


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
    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    assert opened.posterior["active"].equals(fit.to_arviz(False).posterior["active"])
    shares = opened.posterior["active"].mean(("chain", "draw"))  # rougher than conditional odds
    np.testing.assert_array_equal(shares > 0.5, fit.inclusion_probabilities > 0.5)


@pytest.mark.slow
def test_a_new_process_predicts_identically(mixed_fit, tmp_path):
    mixed_fit.save(tmp_path / "fit.nc")
    printed = samples.python(
        "import vrnngp; from tests import samples; "
        f"print(vrnngp.load({str(tmp_path / 'fit.nc')!r}).predict(samples.mixed(5, 1)[0]).tolist())"
    )
    assert printed.strip() == str(mixed_fit.predict(samples.mixed(5, 1)[0]).tolist())


@pytest.mark.parametrize("settings", [{}, samples.NNGP, samples.PAPER])
@pytest.mark.slow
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
        patch.object(writing.os, "fsync", side_effect=OSError("disk full")),
        pytest.raises(OSError),
    ):
        fit.save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("fit.nc", b"old")]


def test_the_next_save_removes_what_a_killed_one_left(tmp_path):
    path = tmp_path / "fit [1].nc"
    samples.python(
        "import os; from vrnngp._support import writing; os.fsync = lambda _: os._exit(0); "
        f"writing.write({str(path)!r}, b'lost')"
    )
    (left,) = tmp_path.iterdir()
    living = writing._new_file_beside(path, 0o600)
    writing.write(path, b"new")
    assert set(tmp_path.iterdir()) == {path, living} - {left}


def test_a_changed_description_is_noticed(fit):
    content = records.to_bytes(fit._run)
    assert content.count(b'"seed": 0') == 1
    with pytest.raises(ValueError, match="damaged"):
        records.from_bytes(content.replace(b'"seed": 0', b'"seed": 1'))


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400])
def test_saving_over_a_file_keeps_its_permissions(mode, tmp_path):
    path, link = tmp_path / "fit.nc", tmp_path / "link.nc"
    path.touch(mode)
    link.symlink_to(path)
    writing.write(link, b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)
    assert link.is_symlink()


def share_with_one_user(path, kind="access"):
    """As `setfacl -m u:4321:rw,g::-,o::-`, which makes the mode read 660."""
    entries = [(1, 6, -1), (2, 6, 4321), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, f"system.posix_acl_{kind}", acl)
    except (AttributeError, OSError):
        pytest.skip("needs POSIX ACLs")
    return acl


def test_saving_over_a_file_keeps_its_acl_or_else_shuts_the_group_out(tmp_path):
    path = tmp_path / "fit.nc"
    path.touch()
    acl = share_with_one_user(path)
    writing.write(path, b"new")
    assert os.getxattr(path, "system.posix_acl_access") == acl
    with patch.object(os, "setxattr", side_effect=OSError(errno.ENOSPC, "No space")):
        writing.write(path, b"newer")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"newer", 0o600)


def test_saving_over_a_file_does_not_give_it_the_folders_acl(tmp_path):
    path = tmp_path / "fit.nc"
    path.touch(0o640)
    share_with_one_user(tmp_path, "default")
    writing.write(path, b"new")
    assert "system.posix_acl_access" not in os.listxattr(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_folder_is_tried_and_not_taken_at_its_word(tmp_path):
    with (
        patch.object(Path, "touch", side_effect=PermissionError(errno.EACCES, "Access is denied")),
        pytest.raises(ValueError, match=r"read-only.*Access is denied"),
    ):
        vrnngp.fit(*samples.small(), checkpoint=tmp_path / "run.nc")


def test_on_windows_the_file_itself_is_tried_and_left_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_ON_WINDOWS", True)
    (tmp_path / "old.nc").write_bytes(b"old")
    for path in tmp_path / "old.nc", tmp_path / "new.nc":
        writing.check_writable(path)
        with (
            patch.object(Path, "open", side_effect=PermissionError(errno.EACCES, "In use")),
            pytest.raises(ValueError, match="open in another program"),
        ):
            writing.check_writable(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("old.nc", b"old")]


def test_the_fit_is_saved_even_if_the_groups_for_arviz_fail(fit, tmp_path):
    with pytest.warns(RuntimeWarning, match=r"no groups for ArviZ.*ZeroDivision"):
        records.save(fit._run, tmp_path / "fit.nc", lambda: 1 / 0)
    assert_same_draws(fit, vrnngp.load(tmp_path / "fit.nc"))


@pytest.mark.parametrize("name", ["a\0b", "a\udce9"], ids=["NUL", "surrogate"])
def test_a_name_that_cannot_be_saved_is_refused_before_sampling(name):
    X, y = samples.small()
    X.columns = pd.Index([name, "b", "c", "d"], dtype=object)
    with pytest.raises(ValueError, match=r"NUL|character"):
        vrnngp.fit(X, y, **SHORT)


@pytest.mark.parametrize(
    "given",
    [
        {"groups": np.arange(40) // 4, "time": np.arange(40.0), "sample_weight": np.ones(40)},
        {"time": "d", "adjust_for": "c", "prior_weights": {"a": np.float32(2)}},
        {"na_values": [np.int64(-200), "n.d.", np.nan], "missing": "impute"},
        {"size_prior": lambda k: 1 / k, "seed": np.int64(3), "always_include": np.array([0])},
    ],
)
def test_settings_come_back_from_json_as_they_were(given):
    """Or a run could not be saved after sampling, or its own checkpoint would be refused."""
    settings = prepare(*samples.small(), given)[1]
    description = json.loads(json.dumps({"settings": asdict(settings)}))
    assert repr(records.settings_of(storage.Record(description, {}))) == repr(settings)
