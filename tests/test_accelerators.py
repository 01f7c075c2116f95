"""The sweep as an accelerator gets it, and the choice of device. Nothing here runs on a GPU."""

import sys
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr

import vrnngp
from tests import samples
from tests.sampler.problems import SLOTS, blank_problem, blank_setup
from vrnngp import _kernel
from vrnngp._model.terms.index import WIDTH
from vrnngp._sampler import chains, trust
from vrnngp._sampler.problem import Position
from vrnngp._sampler.pytrees import in_any_chain, stack, take
from vrnngp._sampler.sweep import chains_at
from vrnngp._start.first_guess import Guess
from vrnngp._start.padding import longer
from vrnngp._support import device
from vrnngp._support.compiled import Kept

# The loops whose length only the run knows, by the function that has them, and their most steps
# at default settings. None depends on the rows, and any other loop of that kind is an error.
MOST_STEPS = {
    "run_chunk": 1,  # sweeps
    "update_theta": 4,
    "update_members": 4,
    "transition": 1,  # scans. The pilot run chooses how many, and how many rounds each has
    "resumed": SLOTS,
    "scan": 1,
    "scan_labels": 1,
    "one_round": 16,
    "take_steps": 16,
    "step": 1,  # proposals of labels
    "changed": 2,
    "replace_two": 6,
    "update_scale": 11,
}
TARGETS = {
    "continuous": {},
    "binary": {"outcome": "binary"},
    "count": {"outcome": "count"},
    "censored": {"target_bounds": (0, 4)},
    "ordinal": {"outcome": "ordinal"},
    "rate": {"exposure": "t"},
}
SOLVERS = {
    "terms": {"remainder": False},
    "exact": {"remainder": True, "num_neighbors": 600},
    "nngp": {"remainder": True, "num_neighbors": 5},
    "terms with groups": {"remainder": False, "groups": "lot"},
    "terms with time": {"remainder": False, "time": "lot", "num_neighbors": 5},
    "nngp with groups": {"remainder": True, "groups": "lot", "num_neighbors": 5},
}


@pytest.fixture
def accelerator(x64):
    jax.clear_caches()
    with patch.object(device, "on_cpu", lambda: False):
        yield
    jax.clear_caches()


def blank_position(spec, problem):
    """Only its shapes count."""
    data, slots = problem.data, SLOTS * (problem.library is not None)
    first = Guess(spec.observation, data).latent()
    latent = first._make([*(longer(rows, len(data.y)) for rows in first[:3]), *first[3:]])
    empty = *np.zeros((2, slots), np.int32), np.zeros((slots, WIDTH)), 0 * data.y
    members, theta = problem.set_prior.weights > 0, problem.tuning.guide.center
    return Position(*empty, np.zeros(1 + len(data.fixed)), members, theta, latent)


def traced(n, **settings):
    """One sweep of four vmapped chains."""
    X = samples.small(n)[0].assign(t=1 + np.arange(n) % 3, lot=np.arange(n) // 4)
    y = np.arange(n) % (2 if settings.get("outcome") == "binary" else 5)
    _, setup = blank_setup(X, y, **settings)
    spec, problem = blank_problem(setup, settings.get("remainder", True))
    states = chains_at(stack([blank_position(spec, problem)]), 0, 4, 10)

    def sweep(problem, states):
        return chains.run_vectorized(spec, problem, states, jnp.int32(1))[1]

    return jax.jit(sweep).trace(problem, states)


def steps(jaxpr):
    """The most loop steps that run one after another, as if every branch were taken."""
    total = 0
    for equation in jaxpr.eqns:
        values = jax.tree.leaves(list(equation.params.values()))
        parts = [getattr(v, "jaxpr", v) for v in values if isinstance(v, ClosedJaxpr | Jaxpr)]
        inside = sum(map(steps, parts))
        if equation.primitive.name == "while":
            frames = equation.source_info.traceback.frames
            home = next(f.function_name for f in frames if "/vrnngp/_" in f.file_name)
            inside = MOST_STEPS[home.split(".")[-1]] * (1 + inside)
        elif equation.primitive.name == "scan":
            inside = equation.params["length"] * (1 + inside)
        total += inside
    return total


def lowers_for_cuda(program):
    text = program.lower(lowering_platforms=("cuda",)).as_text()
    return "cusolver_potrf" in text and "callback" not in text


def cases():
    quick = {("continuous", "terms"), ("continuous", "exact"), ("count", "nngp")}
    pairs = [(target, solver) for target in TARGETS for solver in list(SOLVERS)[:3]]
    for pair in [*pairs, *(("continuous", solver) for solver in list(SOLVERS)[3:])]:
        yield pytest.param(*pair, marks=pytest.mark.slow if pair in quick else pytest.mark.validate)


@pytest.mark.parametrize(("target", "solver"), list(cases()))
def test_a_sweep_has_few_sequential_steps_whatever_the_rows(accelerator, target, solver):
    short, long = (
        traced(n, **TARGETS[target], **SOLVERS[solver])
        for n in (40, 600 if solver == "exact" else 4000)
    )
    assert steps(short.jaxpr.jaxpr) == steps(long.jaxpr.jaxpr) < 500
    assert lowers_for_cuda(long)


@pytest.mark.validate
def test_the_count_of_steps_notices_the_loop_over_rows_that_a_cpu_has(x64):
    with (
        patch("vrnngp._sampler.observed.rows.device", autospec=True) as own,
        patch.object(device, "on_cpu", lambda: False),
        pytest.raises(KeyError, match="gibbs"),
    ):
        own.on_cpu.return_value = True
        jax.clear_caches()
        steps(traced(40, **SOLVERS["exact"]).jaxpr.jaxpr)
    jax.clear_caches()


@pytest.mark.validate
@pytest.mark.parametrize("search", ["exact", "approximate"])
def test_the_paper_preset_lowers_for_cuda(accelerator, search):
    settings = {"neighbor_search": search, "reference_prior": search}
    assert lowers_for_cuda(traced(40 if search == "exact" else 1200, preset="paper", **settings))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_program_that_fits_and_predictions_run_lowers_for_cuda(x64):
    calls, call = {}, Kept.__call__

    def noted(self, *arguments):
        calls[self] = arguments
        return call(self, *arguments)

    X, y = samples.small()
    with patch.object(Kept, "__call__", noted):
        fit = vrnngp.fit(X.assign(day=np.arange(40)), y, time="day", condense=True, **samples.NNGP)
        fit.predict_interval(X), fit.importance()
    sweeps = {chains._run_all, chains.run_sharded, _kernel._kept_step}  # the same as one chain's
    modules = (module for name, module in sys.modules.items() if name.startswith("vrnngp."))
    every = {v for module in list(modules) for v in vars(module).values() if isinstance(v, Kept)}
    assert set(calls) == every - sweeps
    jax.clear_caches()
    with patch.object(device, "on_cpu", lambda: False):
        for function, arguments in calls.items():
            lowered = function._jitted.trace(*arguments).lower(lowering_platforms=("cuda",))
            assert "callback" not in lowered.as_text(), function.__name__
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit", "nngp_fit", "paper_fit"])
def test_an_accelerator_is_trusted_only_if_it_agrees_with_the_cpu(request, name):
    """The default device plays the accelerator, by its routes through the code."""
    run = request.getfixturevalue(name)._run
    given, right = (*run.sampler(), take(run.states.position, 0)), trust._first_numbers

    def coarse(*arguments):
        error = 1 if device.on_cpu() else 1 + 2**-11
        return {key: error * values for key, values in right(*arguments).items()}

    jax.clear_caches()
    with patch.object(device, "on_cpu", device.chosen), patch.object(trust, "_trusted", set()):
        with (
            patch.object(trust, "_first_numbers", coarse),
            pytest.raises(RuntimeError, match="accelerator and the CPU disagree"),
        ):
            chains.advance(*run.sampler(), run.states, 1, "vectorized")
        trust.check_device(*given)
        assert len(trust._trusted) == 1
    jax.clear_caches()


@pytest.mark.parametrize("flags", [[False, False], [False, True]])
def test_vmapped_chains_skip_what_none_of_them_needs(flags):
    calls = []

    def work():
        jax.debug.callback(lambda: calls.append(1))

    jax.vmap(lambda flag: lax.cond(in_any_chain(flag), work, lambda: None))(np.array(flags))
    jax.effects_barrier()
    assert len(calls) == any(flags)


def test_the_default_device_reaches_compiled_code_on_every_thread():
    code = """
from concurrent.futures import ThreadPoolExecutor
import jax, numpy as np
from vrnngp._plan.limits import resolve_method
from vrnngp._support import compiled, device
double = compiled.kept(lambda x: 2 * x)
place = lambda: double(np.ones(2)).device.id
print(place(), resolve_method("auto"))
with jax.default_device(jax.devices()[1]), ThreadPoolExecutor(1) as pool:
    print(place(), pool.submit(device.as_here(place)).result(), resolve_method("auto"))
"""
    printed = samples.python(code, XLA_FLAGS="--xla_force_host_platform_device_count=2")
    assert printed.split() == ["0", "parallel", "1", "1", "threads"]
