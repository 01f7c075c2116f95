"""The kernel in NumPyro's MCMC, and the ways of running chains."""

from contextlib import nullcontext

import arviz
import jax
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC

import vrnngp
from tests import samples


@pytest.fixture(scope="module")
def kernel():
    return vrnngp.VRNNGPKernel(*samples.small())


def run(kernel, method, num_chains=2, **options):
    mcmc = MCMC(
        kernel,
        num_warmup=8,
        num_samples=8,
        num_chains=num_chains,
        chain_method=method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(3), **options)
    return mcmc


@pytest.mark.slow
def test_vmapped_chains_equal_chains_run_one_by_one(x64, kernel):
    vmapped = run(kernel, "vectorized", extra_fields=("accept_prob",))
    together, alone = vmapped.get_samples(True), run(kernel, "sequential").get_samples(True)
    for name in alone:
        np.testing.assert_allclose(together[name], alone[name], rtol=1e-6)
    assert (together["sigma2"][0] != together["sigma2"][1]).all()
    assert vmapped.get_extra_fields()["accept_prob"].mean() > 0.3
    # The slope of b is 7 / 50 in the table's units.
    assert np.median(together["beta"][..., 1]) == pytest.approx(0.14, abs=0.05)
    assert arviz.from_numpyro(vmapped).posterior["active"].shape == (2, 8, 4)


@pytest.mark.slow
def test_a_second_process_runs_the_kernel_and_a_fit_on_stored_code(kernel, fit):
    code = """
import jax, numpy as np, vrnngp
from tests import samples
from tests.test_kernel import run
from vrnngp._support import compiler
compiler.machine_code = None
kernel = vrnngp.VRNNGPKernel(*samples.small())
with jax.enable_x64(True):
    print(np.flatnonzero(run(kernel, "sequential", 1).get_samples()["active"].mean(0) > 0.5))
print(vrnngp.fit(*samples.small(), progress=False).selected)
"""
    assert samples.python(code).splitlines() == ["[0 1]", "['a', 'b']"]


@pytest.mark.validate
def test_float32_runs_with_a_warning(kernel):
    with pytest.warns(vrnngp.ConvergenceWarning, match="float32"):
        draws = run(kernel, "sequential", num_chains=1).get_samples()
    assert draws["gamma"].dtype == np.float32
    assert np.isfinite(draws["sigma2"]).all()


@pytest.mark.slow
def test_a_batch_of_keys_gives_a_batch_of_chains_in_the_callers_precision(kernel):
    """Traced only. The long tests above run it."""
    with pytest.warns(vrnngp.ConvergenceWarning, match="float32"):
        state = jax.eval_shape(
            lambda keys: kernel.sample(kernel.init(keys, 8)), jax.random.split(jax.random.key(0), 3)
        )
    assert (state.z["gamma"].shape, state.z["gamma"].dtype) == ((3,), np.float32)


def test_run_settings_and_model_arguments_are_refused(x64, kernel):
    with pytest.raises(ValueError, match="num_chains"):
        vrnngp.VRNNGPKernel(*samples.small(), num_chains=2)
    with pytest.raises(ValueError, match="only a key"):
        kernel.init(jax.random.key(0), 10, None, (np.ones(3),), {})


@pytest.mark.validate
def test_parallel_chains_on_two_devices():
    code = """
import jax, numpy as np, vrnngp
from tests import samples
from tests.test_kernel import run
from vrnngp._sampler import chains
from vrnngp._support.device import x64
short = samples.SHORT | {"num_warmup": 8, "num_samples": 8}
sharded = vrnngp.fit(*samples.small(), **short)
assert chains.run_sharded._programs.cache_info().currsize >= 1
alone = vrnngp.fit(*samples.small(), **short, chain_method="sequential")
np.testing.assert_allclose(sharded._run.draws["sigma2"], alone._run.draws["sigma2"], rtol=1e-6)
with x64():
    kernel = vrnngp.VRNNGPKernel(*samples.small())
    parallel = run(kernel, "parallel").get_samples(True)["sigma2"]
    state = kernel.init(jax.random.split(jax.random.key(3))[1], 8)
    for _ in range(16):
        state = kernel.sample(state)
    np.testing.assert_allclose(parallel[1, -1], state.z["sigma2"], rtol=1e-6)
print(jax.device_count())
"""
    assert samples.python(code, JAX_NUM_CPU_DEVICES="2").strip() == "2"


def test_the_reported_density_is_that_of_the_state(x64, paper_fit):
    run = paper_fit._run
    (spec, problem), position = run.sampler(), run.states.position
    model = spec.model

    @jax.jit
    def log_density(problem, members, theta):
        data, block = problem.data, model.gather(problem.data, members)
        density = model.log_conditional(
            data, members, block, model.own_neighbors(data, block), theta
        )
        return density + model.log_set_prior(data, problem.set_prior, members)

    found = log_density(problem, position.members[0], position.theta[0])
    assert found == pytest.approx(run.draws["log_density"][0, -1], abs=1e-7)


def test_a_kernel_on_the_device_keeps_the_users_units(x64, kernel):
    draw = jax.device_get(kernel.init(np.zeros(2, np.uint32), 0).z) | {"sigma2": np.float64(1)}
    expected = kernel.postprocess_fn((), {})(draw)
    moved = jax.device_put(kernel).postprocess_fn((), {})(draw)
    assert moved["sigma2"] == expected["sigma2"] != draw["sigma2"]


@pytest.mark.slow
def test_outside_numpyros_own_jit_the_stored_sweep_gives_the_same_draws(x64):
    kernel, draws = vrnngp.VRNNGPKernel(*samples.small(), remainder=False), []
    for way in (nullcontext, numpyro.util.control_flow_prims_disabled):
        mcmc = MCMC(kernel, num_warmup=1, num_samples=2, progress_bar=False)
        with way():
            mcmc.run(jax.random.key(0))
        draws.append(mcmc.get_samples()["sigma2"])
    np.testing.assert_allclose(*draws, rtol=1e-6)
