"""The kernel in NumPyro's MCMC, and the ways of running chains."""

from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer import MCMC
from vrnngp._sampler.point import evaluate

import vrnngp
from tests import samples
from vrnngp._model.base import Model
from vrnngp._run.arviz_import import import_arviz
from vrnngp._sampler import sweep

long = partial(pytest.param, marks=pytest.mark.validate)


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


@pytest.mark.validate
def test_vmapped_chains_equal_chains_run_one_by_one(x64, kernel):
    vmapped = run(kernel, "vectorized", extra_fields=("accept_prob",))
    together, alone = vmapped.get_samples(True), run(kernel, "sequential").get_samples(True)
    for name in alone:
        np.testing.assert_allclose(together[name], alone[name], rtol=1e-6)
    assert (together["gamma"][0] != together["gamma"][1]).all()
    assert vmapped.get_extra_fields()["accept_prob"].mean() > 0.3
    # The slope of b is 7 / 50 in the table's units.
    assert np.median(together["beta"][..., 1]) == pytest.approx(0.14, abs=0.05)
    assert import_arviz().from_numpyro(vmapped).posterior["active"].shape == (2, 8, 4)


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
from vrnngp._run import chains
from vrnngp._support.device import x64
short = samples.SHORT | {"num_warmup": 8, "num_samples": 8}
sharded = vrnngp.fit(*samples.small(), **short)
assert chains.run_sharded._cache_size() == 1
alone = vrnngp.fit(*samples.small(), **short, chain_method="sequential")
np.testing.assert_allclose(sharded._run.draws["gamma"], alone._run.draws["gamma"], rtol=1e-6)
with x64():
    kernel = alone._run.kernel
    parallel = run(kernel, "parallel").get_samples(True)["gamma"]
    state = kernel.init(jax.random.split(jax.random.key(3))[1], 8)
    for _ in range(16):
        state = kernel.sample(state)
    np.testing.assert_allclose(parallel[1, -1], state.z["gamma"], rtol=1e-6)
print(jax.device_count())
"""
    assert samples.python(code, JAX_NUM_CPU_DEVICES="2").strip() == "2"


def test_the_reported_density_is_that_of_the_state(x64, paper_fit):
    kernel, states = paper_fit._run.kernel, paper_fit._run.states
    spec, problem = kernel.spec, kernel.problem
    members, theta = jax.tree.map(lambda a: a[0], (states.members, states.theta))

    @jax.jit
    def log_density(problem, members, theta):
        log_prior = spec.model.log_set_prior(problem.data, problem.set_prior, members)
        return evaluate(spec.model, problem.data, members, theta).log_density + log_prior

    assert log_density(problem, members, theta) == pytest.approx(states.log_density[0], abs=1e-7)


def test_a_kernel_on_the_device_keeps_the_users_units(x64, kernel):
    draw = jax.device_get(kernel.init(np.zeros(2, np.uint32), 0).z)
    expected = kernel.postprocess_fn((), {})(draw)
    moved = jax.device_put(kernel).postprocess_fn((), {})(draw)
    assert moved["sigma2"] == expected["sigma2"] != draw["sigma2"]


@pytest.mark.validate
def test_a_failed_factorisation_is_rejected_and_counted(x64, kernel):
    sound = Model.log_likelihood

    def failing(model, data, block, points, theta):
        """Fails for any kernel with column d, and for a stretch of gamma."""
        value = sound(model, data, block, points, theta)
        broken = ((block.column == 3) & block.curved).any() | (theta[0] > limit)
        return value * jnp.where(broken, jnp.nan, 1)

    limit = kernel.problem.start.theta[0] + 0.2
    spec, problem = kernel.spec, jax.device_put(kernel.problem)

    def step(state, _):
        state = sweep.sweep(spec, problem, state)
        return state, state

    with patch.object(Model, "log_likelihood", failing):
        first = jax.jit(lambda: sweep.initial_state(jax.random.key(0), spec, problem, 50))()
        _, states = jax.lax.scan(step, first, length=200)
    assert states.failed_factorizations.sum() > 0
    assert states.diverging.any()
    assert not states.z["curved"][:, 3].any()
    assert np.isfinite(states.log_density).all()
    assert np.isfinite(states.step_size).all()
    assert len(np.unique(states.z["gamma"])) > 50
