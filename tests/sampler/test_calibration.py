"""Geweke's test of the whole default sweep.

Independent replicates start from the prior, and new data alternate with sweeps. Correct sweeps
leave the replicates at the prior.
"""

from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax

from tests.sampler.joint import IDENTITY, Joint, calibrated
from vrnngp._model.observation import ordinal
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.censored import Censored
from vrnngp._model.observation.response import Response
from vrnngp._plan import noise_sources
from vrnngp._plan.settings import PLAIN_MODEL
from vrnngp._sampler.observed import latent
from vrnngp._sampler.process import metropolis
from vrnngp._sampler.sweep import Chain, sweep
from vrnngp._sampler.terms import scan
from vrnngp._support import device

pytestmark = pytest.mark.usefixtures("x64")
ROWS = 12
LOT = np.minimum(np.arange(ROWS) // 3, 2)
OBSERVATIONS = {
    "plain": PLAIN_MODEL,
    "continuous": {},
    "binary": {"outcome": "binary"},
    "count": {"outcome": "count"},
    "censored": {"target_bounds": (0, 11)},
    "mostly censored": {"target_bounds": (4, 8)},
    "ordinal": {"outcome": "ordinal"},
    "rate": {"exposure": np.geomspace(0.1, 5, ROWS)},
}
# "extras" are groups, a drift, weights, the noise of gaps and an adjuster.
REST = {
    "alone": {},
    "lots": {"groups": LOT, "sample_weight": np.geomspace(0.4, 3, ROWS)},
    "weights": {"sample_weight": np.geomspace(0.4, 3, ROWS), "gap_noise": np.arange(ROWS) % 3.0},
    "two factors": {"groups": pd.DataFrame({"lot": LOT, "tool": np.arange(ROWS) % 2})},
    "drift": {"extras": True},
    "drift by neighbors": {"extras": True, "num_neighbors": 3},
    "slopes": {"groups": LOT, "varying": [0, 2]},
    "map": {"location": ["east", "north"]},
    "monotone": {"monotone": {0: "rising"}},
    "remainder and structure": {
        **{"remainder": True, "num_neighbors": 3, "groups": LOT, "varying": [2]},
        **{"location": ["east", "north"], "monotone": {0: "falling"}},
    },
    "remainder": {"remainder": True},
    "remainder and all noise": {"remainder": True, "extras": True},
    "nngp and all noise": {"remainder": True, "extras": True, "num_neighbors": 3},
}
# Each kind of observation and each noise term, with a remainder and without.
IN_CI = {
    "plain": ("two factors", "map", "remainder", "remainder and structure"),
    "continuous": ("alone", "slopes", "drift by neighbors", "nngp and all noise"),
    "binary": ("alone", "weights", "remainder and all noise"),
    "count": ("lots", "remainder"),
    "censored": ("drift", "remainder"),
    "mostly censored": ("weights",),
    "ordinal": ("alone", "remainder"),
    "rate": ("alone", "remainder"),
}


@pytest.fixture(autouse=True)
def large_groups_and_warps_are_common():
    with (
        patch.object(noise_sources, "_LARGE_GROUP", 4),
        patch.object(latent, "IDENTITY_PROBABILITY", IDENTITY),
    ):
        yield


def one_sweep_each(joint):
    """It is traced afresh, so that patches take effect."""

    @jax.jit
    def run(key, problem, replicates):
        def one(inputs):
            key, (y, position) = inputs
            data = problem.data._replace(**{"response" if isinstance(y, Response) else "y": y})
            chain = Chain(key, jnp.int32(0), jnp.int32(0), position, position.fitted)
            return sweep(joint.spec, problem._replace(data=data), chain)

        return lax.map(one, (jax.random.split(key, len(replicates[1].members)), replicates))

    return lambda i, replicates: jax.device_get(run(jax.random.key(i), joint.problem, replicates))


def geweke(count, rounds, **settings):
    """p-values of the checks."""
    joint = Joint(ROWS, 4, **settings)
    run, first = one_sweep_each(joint), joint.prior(count)
    draw = first
    for i in range(rounds):
        chains, reported, notes = run(i, joint.simulate(draw))
        draw = joint.read(chains.position, reported)
    assert notes["accept_prob"].mean() > 0.3
    assert (draw["states"] != first["states"]).any(1).mean() > 0.4
    assert (reported["active"] == joint.stated.active(draw["states"], draw["members"])).all()
    return joint.p_values(draw, chains.position.latent, notes["inclusion"])


@pytest.mark.slow
@pytest.mark.parametrize(("observed", "rest"), [(o, r) for o in IN_CI for r in IN_CI[o]])
def test_sweeps_keep_the_joint_distribution(observed, rest):
    p_values = geweke(1000, 8, **OBSERVATIONS[observed], **REST[rest])
    assert calibrated(p_values), p_values.nsmallest(4)


@pytest.mark.validate
@pytest.mark.parametrize("rest", REST)
@pytest.mark.parametrize("observed", OBSERVATIONS)
def test_many_sweeps_keep_it(observed, rest):
    p_values = geweke(4000, 20, **OBSERVATIONS[observed], **REST[rest])
    assert calibrated(p_values), p_values.nsmallest(4)


@pytest.mark.validate
@pytest.mark.parametrize("rest", ["remainder and all noise", "nngp and all noise"])
def test_geweke_as_on_an_accelerator(rest):
    with patch.object(device, "on_cpu", lambda: False):
        p_values = geweke(2500, 10, **OBSERVATIONS["count"], **REST[rest])
    assert calibrated(p_values), p_values.nsmallest(4)


def guests_count_as_always_there():
    draw = scan.draw_working_set

    def unweighted(*arguments):
        work = draw(*arguments)
        return work._replace(log_chance=jnp.maximum(work.log_chance, 0))

    return patch.object(scan, "draw_working_set", unweighted)


def biased_birth():
    move = metropolis.add_remove

    def biased(*arguments):
        proposal = move(*arguments)
        growth = proposal.members.sum() - arguments[-1].members.sum()
        return proposal._replace(log_ratio=proposal.log_ratio + 0.7 * growth)

    return patch.object(metropolis, "add_remove", biased)


def no_jacobian():
    return patch.object(Observation, "seen", lambda _, __, value, warp: (warp.forward(value), 0.0))


def no_mixture_weight():
    draw = Observation.draw

    def unweighted(self, rows, mean, ladder, weights):
        return draw(self, rows, mean, ladder, jnp.ones_like(weights))

    return patch.object(Observation, "draw", unweighted)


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


@pytest.mark.parametrize(
    ("fault", "settings"),
    [
        pytest.param(guests_count_as_always_there, PLAIN_MODEL, marks=pytest.mark.slow),
        *(
            pytest.param(*case, marks=pytest.mark.validate)
            for case in [
                (biased_birth, REST["remainder"]),
                (no_jacobian, {}),
                (no_mixture_weight, {}),
                (stretch_without_its_jacobian, OBSERVATIONS["censored"]),
                (open_rows_count_in_the_warp, OBSERVATIONS["censored"]),
                (cuts_under_a_flat_prior, OBSERVATIONS["ordinal"]),
                (counts_rounded_down, OBSERVATIONS["rate"]),
            ]
        ),
    ],
)
def test_geweke_catches_a_fault(fault, settings):
    with fault():
        assert not calibrated(geweke(1000, 8, **settings))
