"""Executables that are kept on disk. A new `kept` object stands for a new process."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import FunctionType
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.numpy.linalg import cholesky

from tests import samples
from vrnngp._support import compiled as _compiled
from vrnngp._support.compiled import kept, x64

TRACES = []
A = {"matrix": 4 * np.eye(2)}


def root(factor, arrays):
    TRACES.append(factor)
    return {"root": cholesky(factor * arrays["matrix"])}


def call(factor=4, arrays=A):
    return kept(root, 0)(factor, arrays)["root"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("VRNNGP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations():
    real = jax.stages.Lowered.compile
    with patch.object(jax.stages.Lowered, "compile", autospec=True, side_effect=real) as spy:
        yield spy


def test_a_second_process_neither_traces_nor_compiles():
    """It also exits cleanly while it prepares something else."""
    code = "from tests.test_compiled import *; print(call()[0, 0], TRACES)"
    code += "; kept(root, 0).prepare(9, A)"
    call()
    assert samples.python(code).split() == ["4.0", "[]"]


def test_each_difference_gets_its_own_code():
    assert (call()[0, 0], call(9)[0, 0]) == (4, 6)
    assert call(4, {"matrix": np.eye(3)}).shape == (3, 3)
    with x64():
        assert call().dtype == np.float64
    assert call().dtype == np.float32


def test_changed_source_is_traced_again_and_compiled_only_if_it_matters(compilations):
    call()
    with patch.object(_compiled, "_sources", lambda _: "a new comment"):
        assert (call()[0, 0], compilations.call_count) == (4, 1)
    edited = FunctionType(root.__code__, globals() | {"cholesky": jnp.negative})
    with patch.object(_compiled, "_sources", lambda _: "new code"):
        assert (kept(edited, 0)(4, A)["root"][0, 0], compilations.call_count) == (-16, 2)


def test_closures_are_not_mistaken_for_each_other():
    def times(factor):
        return kept(lambda x: factor * x)

    assert (times(2)(1.0), times(3)(1.0)) == (2, 3)


def test_under_a_transformation_it_is_jit():
    slope = jax.grad(lambda x: call(4, {"matrix": x * jnp.eye(2)})[0, 0])(1.0)
    assert slope == pytest.approx(1)


def test_threads_and_prepare_compile_once(compilations, monkeypatch):
    monkeypatch.setenv("VRNNGP_CACHE", "off")
    function = kept(root, 0)
    function.prepare(4, {"matrix": jax.ShapeDtypeStruct((2, 2), np.float32)})
    for thread in threading.enumerate():
        if thread.name == "vrnngp-compile":
            thread.join()
    assert compilations.call_count == 1
    with ThreadPoolExecutor(4) as pool:
        roots = pool.map(lambda factor: function(factor, A)["root"][0, 0], [9, 9, 9, 4])
    assert (list(roots), compilations.call_count) == ([6, 6, 6, 4], 2)


def test_damaged_entries_are_replaced(folder, compilations):
    call()
    for file in folder.iterdir():
        file.write_bytes(file.read_bytes()[:-9] + bytes(9))
    assert (call()[0, 0], call()[0, 0], compilations.call_count) == (4, 4, 2)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs permission bits")
@pytest.mark.parametrize("pattern", ["cache", "cache/*"])
def test_nothing_is_loaded_from_where_others_can_write(pattern, folder, compilations):
    call()
    for path in folder.parent.glob(pattern):
        path.chmod(0o777)
    assert (call()[0, 0], compilations.call_count) == (4, 2)


@pytest.mark.parametrize("value", ["off", "file/cache"])
def test_it_works_without_a_folder(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VRNNGP_CACHE", value)
    (tmp_path / "file").touch()
    assert call()[0, 0] == 4
    assert os.listdir() == ["file"]


def test_it_works_if_jax_cannot_save_executables(folder):
    with patch.dict("sys.modules", {"jax.experimental.serialize_executable": None}):
        assert call()[0, 0] == 4
    assert not os.listdir(folder)


def test_it_works_if_xla_drops_a_compiler_option(monkeypatch):
    monkeypatch.setitem(_compiled._CPU_OPTIONS, "xla_withdrawn", True)
    assert call()[0, 0] == 4


def test_the_oldest_entries_make_room(folder, monkeypatch):
    call()
    old = list(folder.iterdir())
    for file in old:
        os.utime(file, (0, 0))
    (folder / "notes.txt").write_text("not ours" * 10**5)
    monkeypatch.setattr(_compiled, "MAX_BYTES", 1.2 * sum(file.stat().st_size for file in old))
    call(9)
    assert not any(file.exists() for file in old)
    assert len(os.listdir(folder)) == len(old) + 1
