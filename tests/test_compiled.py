"""Executables that are kept on disk. A new `kept` object stands for a new process."""

import gc
import os
import signal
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
from vrnngp._support import code_cache, compiled, compiler
from vrnngp._support.compiled import kept
from vrnngp._support.device import x64

TRACES = []
A = {"matrix": 4 * np.eye(2)}


def root(factor, arrays):
    TRACES.append(factor)
    return {"root": cholesky(factor * arrays["matrix"])}


def call(factor=4, arrays=A):
    return kept(root, 0)(factor, arrays)["root"]


def join_background():
    while threads := [t for t in threading.enumerate() if t.name == "vrnngp-compile"]:
        threads[0].join()


def live_executables():
    join_background()
    gc.collect()
    return len(jax.devices()[0].client.live_executables())


def growth_over_many_shapes():
    """Of the executables and the traces in memory, once there is no room for more."""
    with patch.object(compiled, "MOST_PROGRAMS", 2), patch.object(compiled, "_MOST_TRACES", 3):
        function, counts = kept(root, 0), []
        for n in range(2, 11):
            assert np.asarray(function(4, {"matrix": np.eye(n)})["root"])[0, 0] == 2
            if n in (4, 10):
                executables = live_executables()
                traces = sum(type(each).__name__ == "Jaxpr" for each in gc.get_objects())
                counts.append((executables, traces))
    return np.subtract(counts[1], counts[0]).tolist()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("VRNNGP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations():
    with patch.object(compiler, "machine_code", wraps=compiler.machine_code) as spy:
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


def test_the_results_of_loaded_code_can_start_a_loop():
    call()
    assert jax.lax.fori_loop(0, 2, lambda i, _: i * jnp.eye(2), call())[0, 0] == 1


@pytest.mark.parametrize("same_process", [True, False])
def test_code_follows_the_settings_of_jax(same_process):
    def draw(key):
        return jax.random.gumbel(key)

    function, key = kept(draw), np.arange(2, dtype=np.uint32)
    before = function(key)
    jax.config.update("jax_high_dynamic_range_gumbel", True)
    try:
        found = (function if same_process else kept(draw))(key)
        assert found == pytest.approx(draw(key)) != before
    finally:
        jax.config.update("jax_high_dynamic_range_gumbel", False)


def test_a_setting_that_only_the_compiler_reads_gets_its_own_code(compilations):
    call()
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        assert (call()[0, 0], compilations.call_count) == (4, 2)
    finally:
        jax.config.update("jax_disable_most_optimizations", False)


def test_code_prepared_on_another_thread_is_not_kept_under_this_ones_settings():
    def draw(key):
        return jax.random.bits(key, (2,))

    function, key = kept(draw), np.arange(2, dtype=np.uint32)
    with jax.threefry_partitionable(False):
        function.prepare(key)
        join_background()
        np.testing.assert_array_equal(function(key), draw(key))


def test_changed_source_is_traced_again_and_compiled_only_if_it_matters(compilations):
    call()
    with patch.object(code_cache, "_sources", lambda _: "a new comment"):
        assert (call()[0, 0], compilations.call_count) == (4, 1)
    edited = FunctionType(root.__code__, globals() | {"cholesky": jnp.negative})
    with patch.object(code_cache, "_sources", lambda _: "new code"):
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
    join_background()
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


def test_an_option_that_xla_rejects_does_not_take_the_others_along(monkeypatch):
    known = {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512}
    monkeypatch.setattr(compiler, "CPU_OPTIONS", {"xla_withdrawn": True} | known)
    real = jax.stages.Lowered.compile
    with patch.object(jax.stages.Lowered, "compile", autospec=True, side_effect=real) as spy:
        assert call()[0, 0] == 4
    assert spy.call_args.args[1] == known


def test_among_several_devices_xla_gets_the_options_and_compiles_once():
    """For a plain function, and for the sharded chains around a stand-in for their sweeps."""
    code = """
from jax._src import compiler as jax_compiler
from tests.test_compiled import *
from vrnngp._sampler import chains
chains.run_chunk = lambda spec, problem, state, count: (state + count, {})
real = jax_compiler.compile_or_get_cached
def spy(backend, module, *rest, **named):
    if "@main()" not in str(module):  # which only tries an option
        options = next(each for each in rest if hasattr(each, "env_option_overrides"))
        print(dict(options.env_option_overrides).get("xla_cpu_prefer_vector_width"))
    return real(backend, module, *rest, **named)
jax_compiler.compile_or_get_cached = spy
call()
states, _ = chains.run_sharded(2, "spec", 0.0, np.arange(4), 3)
print(len(states.devices()), np.asarray(states)[-1])
"""
    assert samples.python(code, JAX_NUM_CPU_DEVICES="2").split() == ["512", "512", "2", "6"]


def test_memory_stops_growing_with_the_number_of_shapes():
    assert max(growth_over_many_shapes()) <= 0


def test_memory_stops_growing_among_several_devices_too():
    code = "from tests.test_compiled import *; print(max(growth_over_many_shapes()))"
    assert int(samples.python(code, JAX_NUM_CPU_DEVICES="2")) <= 0


def test_the_program_used_longest_ago_goes_and_comes_back_from_disk(compilations, monkeypatch):
    monkeypatch.setattr(compiled, "MOST_PROGRAMS", 2)
    function = kept(root, 0)
    for factor in (1, 4, 1, 9):
        function(factor, A)
    with patch.object(code_cache, "load", wraps=code_cache.load) as load:
        assert (np.asarray(function(1, A)["root"])[0, 0], load.call_count) == (2, 0)
        assert (np.asarray(function(4, A)["root"])[0, 0], load.call_count) == (4, 1)
    assert compilations.call_count == 3


def test_the_callers_own_functions_stay_compiled():
    own = jax.jit(lambda arrays: root(25, arrays))
    own(A)
    before = len(TRACES)
    compiler.forget_traces()
    own(A)
    assert len(TRACES) == before


def test_ctrl_c_does_not_wait_for_the_compiler_and_its_work_is_not_lost(compilations):
    real, may_end, function = compiler.machine_code, threading.Event(), kept(root, 0)

    def slow(lowered):
        assert threading.current_thread() is not threading.main_thread()
        signal.raise_signal(signal.SIGINT)
        assert may_end.wait(60)
        return real(lowered)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with patch.object(compiler, "machine_code", slow), pytest.raises(KeyboardInterrupt):
            function(4, A)
        assert compilations.call_count == 0
    finally:
        may_end.set()
        signal.signal(signal.SIGINT, before)
    join_background()
    assert (function(4, A)["root"][0, 0], compilations.call_count) == (4, 1)


def test_a_compilation_that_failed_is_tried_again():
    function = kept(root, 0)
    with (
        patch.object(compiler, "machine_code", side_effect=MemoryError),
        pytest.raises(MemoryError),
    ):
        function(4, A)
    assert function(4, A)["root"][0, 0] == 4


def test_at_exit_only_what_is_asked_for_is_compiled():
    code = """
import atexit
from tests.test_compiled import *
atexit.register(lambda: print(call(9)[0, 0], TRACES))
compiled.in_background(lambda: (threading.main_thread().join(), call(4)))
"""
    assert samples.python(code).split() == ["6.0", "[9]"]


def test_a_program_of_our_own_can_leave_a_compilation_behind():
    code = """
import time
from vrnngp._support import background
background.start(lambda: (time.sleep(60), print("waited")))
print("done")
background.exit_without_waiting(0)
"""
    assert samples.python(code).split() == ["done"]


def test_the_oldest_entries_make_room(folder, monkeypatch):
    call()
    old = list(folder.iterdir())
    for file in old:
        os.utime(file, (0, 0))
    (folder / "notes.txt").write_text("not ours" * 10**5)
    monkeypatch.setattr(code_cache, "MAX_BYTES", 1.2 * sum(file.stat().st_size for file in old))
    call(9)
    assert not any(file.exists() for file in old)
    assert len(os.listdir(folder)) == len(old) + 1
