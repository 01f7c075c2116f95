"""Calibration of the whole default sampler.

The Geweke test starts independent replicates from the prior, and alternates new data with
sweeps. Correct sweeps leave them at the prior.
"""

from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax
from scipy import stats
from scipy.special import expit

import vrnngp
from tests.sampler.joint import IDENTITY, Joint, calibrated
from vrnngp._model.observation import censored, ordinal
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.censored import Censored
from vrnngp._model.observation.response import Response
from vrnngp._plan import inputs
from vrnngp._plan.settings import RELEASED_MODEL
from vrnngp._sampler import sweep
from vrnngp._sampler.linear import latent, trend
from vrnngp._sampler.moves import MOVES
from vrnngp._support import device

pytestmark = pytest.mark.usefixtures("x64")
SOLVERS = {
    "exact": {},
    "nngp": {"num_neighbors": 3},
    "low rank and nngp": {"max_rank": 3, "num_neighbors": 3},
}
CENSORED = {"target_bounds": (0, 11)}
ORDINAL = {"outcome": "ordinal"}
RATE = {"exposure": np.geomspace(0.1, 5, 12)}
LOTS = {"groups": np.minimum(np.arange(12) // 3, 2), "sample_weight": np.geomspace(0.4, 3, 12)}
MODELS = {
    "plain": RELEASED_MODEL,
    "default": {},
    "continuous with all terms": {"extras": True},
    "binary with all terms": {"outcome": "binary", "extras": True},
    "count with all terms": {"outcome": "count", "extras": True},
    "censored with all terms": CENSORED | {"extras": True},
    "ordinal with all terms": ORDINAL | {"extras": True},
    "rate with all terms": RATE | {"extras": True},
}


@pytest.fixture(autouse=True)
def large_groups_and_warps_are_common():
    with (
        patch.object(inputs, "_LARGE_GROUP", 4),
        patch.object(latent, "IDENTITY_PROBABILITY", IDENTITY),
    ):
        yield


def chains(joint, num_warmup, length):
    """Runs a chain on each replicate. It is traced afresh, so that patches take effect."""

    @jax.jit
    def run(key, problem, replicates):
        def one(inputs):
            key, (y, members, theta, layer) = inputs
            own = problem._replace(
                data=problem.data._replace(**{"response" if isinstance(y, Response) else "y": y})
            )
            state = sweep.initial_state(key, joint.spec, own, num_warmup)

            def step(state, _):
                state = sweep.sweep(joint.spec, own, state)
                return state, joint.read(state)

            state = state._replace(members=members, theta=theta, latent=layer)
            return lax.scan(step, state, length=num_warmup + length)

        return lax.map(one, (jax.random.split(key, joint.count), replicates))

    return lambda i, replicates: jax.device_get(run(jax.random.key(i), joint.problem, replicates))


def geweke(n, d, count, rounds, **settings):
    """p-values of the checks."""
    joint = Joint(n, d, count, **settings)
    run, draw = chains(joint, 0, 2), joint.prior()
    first = draw["part"]
    for i in range(rounds):
        replicates = joint.simulate(draw)
        state, _ = run(i, replicates)
        draw = jax.device_get(joint.read(state))
        if not joint.spec.observation.has_latent:  # back to the values that any would do for
            last, scale = draw, np.sqrt(1e8 / draw["sigma2"])[:, None]
            coefficients = draw["coefficients"] * scale * (np.arange(joint.Z.shape[1]) > 0)
            draw = draw | {"sigma2": np.full(count, 1e8), "coefficients": coefficients}
    assert state.accept_prob.mean() > 0.3
    assert ((draw["part"] > 0) != (first > 0)).any(1).mean() > 0.4
    if joint.spec.observation.has_latent:
        return joint.p_values(draw, state.z, state.latent.z, state.latent.outlying)
    return joint.p_values(last, state.z, replicates[0], None)


def ranks(n, d, count, **settings):
    """p-values for the truth ranking uniformly among the draws of chains that start elsewhere."""
    joint = Joint(n, d, count, **settings)
    truth, other = joint.prior(), joint.prior()
    y, *_, layer = joint.simulate(truth)
    _, members, theta, _ = joint.simulate(other)
    layer = layer._replace(
        z=y.clip(-30, 30), outlying=np.abs(y) > 30, warp=0 * layer.warp, weights=other["weights"]
    )
    _, draws = chains(joint, 200, 400)(0, (y, members, theta, layer))

    def quantities(draw):
        numbers = {f"theta {i}": draw["theta"][..., i] for i in range(3)}
        return numbers | {
            "size": (draw["part"] > 0).sum(-1),
            "warp": draw["warp"],
            "regular": draw["weights"][..., 0],
            "sigma2": draw["sigma2"],
            "beta": draw["coefficients"][..., 1],
        }

    p_values = {}
    for (name, true), values in zip(
        quantities(truth).items(), quantities(draws).values(), strict=True
    ):
        values, true = values[:, 200::20], true[:, None]
        rank = (values < true).sum(1) + joint.rng.random(count) * (1 + (values == true).sum(1))
        p_values[name] = stats.kstest(rank / (values.shape[1] + 1), "uniform").pvalue
    return pd.Series(p_values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "solver"),
    [
        ("continuous with all terms", "low rank and nngp"),
        ("binary with all terms", "exact"),
        ("censored with all terms", "nngp"),
    ],
)
def test_geweke(model, solver):
    p_values = geweke(12, 4, 800, 3, **MODELS[model], **SOLVERS[solver])
    assert calibrated(p_values), p_values


@pytest.mark.validate
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("model", MODELS)
def test_geweke_at_length(model, solver):
    p_values = geweke(12, 4, 2500, 6, **MODELS[model] | SOLVERS[solver])
    assert calibrated(p_values), p_values


@pytest.mark.validate
@pytest.mark.parametrize(
    "target",
    [{}, {"outcome": "binary"}, {"outcome": "count"}, CENSORED, ORDINAL, RATE, LOTS],
    ids=["continuous", "binary", "count", "censored", "ordinal", "rate", "lots"],
)
def test_geweke_at_a_low_rank(target):
    p_values = geweke(12, 4, 2500, 6, max_rank=3, **target)
    assert calibrated(p_values), p_values


@pytest.mark.validate
def test_geweke_with_z_integrated_out_beside_a_warp_and_outliers():
    with patch.object(censored, "Censored", censored.MostlyCensored):
        p_values = geweke(12, 4, 2500, 6, max_rank=3, **CENSORED)
    assert calibrated(p_values), p_values


@pytest.mark.validate
@pytest.mark.parametrize("solver", ["exact", "low rank and nngp"])
def test_geweke_as_on_an_accelerator(solver):
    with patch.object(device, "on_cpu", lambda: False):
        p_values = geweke(12, 4, 2500, 6, **MODELS["count with all terms"], **SOLVERS[solver])
    assert calibrated(p_values), p_values


@pytest.mark.validate
def test_geweke_when_a_sweep_sees_only_some_columns():
    with patch.object(trend, "POOL_COLUMNS", 4):
        p_values = geweke(20, 12, 1500, 5, ratio=1.0, expected_size=2, max_active=4)
    assert calibrated(p_values), p_values


@pytest.mark.validate
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_truth_ranks_uniformly_with_adaptation(solver):
    p_values = ranks(12, 4, 150, **SOLVERS[solver])
    assert calibrated(p_values), p_values


def biased_birth():
    def biased(move, *arguments):
        proposal = move(*arguments)
        growth = proposal.members.curved.sum() - arguments[-2].curved.sum()
        return proposal._replace(log_ratio=proposal.log_ratio + 0.4 * growth)

    return patch.dict(MOVES, add_remove=partial(biased, MOVES["add_remove"]))


def no_jacobian():
    return patch.object(Observation, "seen", lambda _, __, value, warp: (warp.forward(value), 0.0))


def no_mixture_weight():
    draw = Observation.draw

    def unweighted(self, rows, mean, ladder, weights):
        return draw(self, rows, mean, ladder, jnp.ones_like(weights))

    return patch.object(Observation, "draw", unweighted)


@pytest.mark.validate
@pytest.mark.parametrize("fault", [biased_birth, no_jacobian, no_mixture_weight])
def test_geweke_catches_a_fault(fault):
    with fault():
        assert not calibrated(geweke(12, 4, 1500, 4))


def stretch_without_its_jacobian():
    propose = Censored.propose
    return patch.object(Censored, "propose", lambda *given: (propose(*given)[0], 0.0))


def open_rows_count_in_the_warp():
    seen = Censored.seen

    def counted(self, response, value, warp):
        return seen(self, response, value, warp)[0], warp.log_slope(value)

    return patch.object(Censored, "seen", counted)


def cuts_under_a_flat_prior():
    return patch.object(ordinal, "CONCENTRATION", 1.0)


def counts_rounded_down():
    return patch("vrnngp._model.observation.censored.COUNT_SHIFT", 0.0)


@pytest.mark.validate
@pytest.mark.parametrize(
    ("fault", "target"),
    [
        (stretch_without_its_jacobian, CENSORED),
        (open_rows_count_in_the_warp, CENSORED),
        (cuts_under_a_flat_prior, ORDINAL),
        (counts_rounded_down, RATE),
    ],
)
def test_geweke_catches_a_fault_in_a_latent_step(fault, target):
    with fault():
        assert not calibrated(geweke(12, 4, 2500, 6, max_rank=3, **target))


@pytest.mark.validate
@pytest.mark.parametrize("fault", [no_jacobian, no_mixture_weight])
def test_the_ranks_catch_a_fault(fault):
    with fault():
        assert not calibrated(ranks(12, 4, 60, **SOLVERS["nngp"]))


@pytest.mark.validate
def test_simulation_based_calibration_of_fit():
    """Through `fit`, so with the warm start, for the model whose priors ignore y's units."""
    settings = RELEASED_MODEL | {"linear_probability": 0.5}
    joint = Joint(40, 4, 100, **settings)
    truth, ranks = joint.prior(), []
    X = joint.data.columns.T[:40]
    frame = pd.DataFrame(X[:, :3]).assign(kind=np.unique(X[:, 3:], axis=0, return_inverse=True)[1])
    for i, y in enumerate(joint.simulate(truth)[0][:, :40]):
        lengths = {"num_chains": 2, "num_warmup": 100, "num_samples": 250, "progress": False}
        draws = vrnngp.fit(frame, y, categorical="kind", seed=i, **lengths, **settings)._run.draws
        theta, part = truth["theta"][i], truth["part"][i]
        pairs = [
            (draws["gamma"], expit(theta[0])),
            (draws["tau"], np.exp(theta[1])),
            (draws["roughness"], expit(theta[2])),
            (draws["sigma2"] * y.var(ddof=1), 1e8),
            (draws["active"].sum(-1), (part > 0).sum()),
            (draws["rho"][..., 0], [0, 1e8, np.exp(theta[3])][part[0]]),
        ]
        ranks.append(
            [(v < true).mean() + joint.rng.random() * (v == true).mean() for v, true in pairs]
        )
    p_values = pd.Series([stats.kstest(column, "uniform").pvalue for column in np.array(ranks).T])
    assert calibrated(p_values), p_values
