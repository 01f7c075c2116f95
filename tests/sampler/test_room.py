"""A set that fits narrow blocks has the same density there as in the wide ones."""

from unittest.mock import patch

import jax
import numpy as np
import pytest

from tests.sampler.problems import blank_problem, members_of, theta_prior
from vrnngp._sampler import collapsed, metropolis, point
from vrnngp._sampler.tuning.adaptation import initial_tuning
from vrnngp._sampler.tuning.guidance import make_guide

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]


@pytest.mark.parametrize("labels", [False, True], ids=["given z", "collapsed"])
def test_the_steps_are_the_same_in_narrow_blocks(labels):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(48, 21))
    z = np.tanh(X[:, :10]).sum(1) / 2 + 0.3 * rng.normal(size=48)
    settings = {"max_rank": 4, "adjust_for": 20, "num_set_moves": 30}
    table, spec, problem = blank_problem(X, z > 0 if labels else z, **settings)
    latent = problem.start.latent._replace(z=np.pad(z[table.order], (0, len(problem.data.y) - 48)))
    problem = jax.device_put(problem._replace(start=problem.start._replace(latent=latent)))
    members, theta = members_of(np.repeat([2, 1, 0], [6, 2, 12])), theta_prior(spec.model, 20)[0]
    update_set = (collapsed if labels else metropolis).update_set

    def steps(key):
        guide = make_guide(spec, problem, initial_tuning(spec, problem).held)
        unknown = point.Point(members, theta, np.zeros((0, 0), np.int32), np.float64("nan"))
        new, _, info, *_ = update_set(key, spec, problem, guide, unknown, latent, np.False_)
        return new.log_density, new.members.curved.sum(), info.accepted

    keys = jax.random.split(jax.random.PRNGKey(0), 40)
    densities, sizes, accepted = jax.lax.map(lambda key: steps(key), keys)
    with patch.object(point, "_SPARE", 99):
        always_wide = jax.lax.map(lambda key: steps(key), keys)[0]
    assert sizes.min() <= point._USUAL_KERNEL_WIDTH < sizes.max()
    assert accepted.mean() > 3
    np.testing.assert_allclose(densities, always_wide, rtol=1e-9)
