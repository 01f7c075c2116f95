"""What a change of the warp does to the z of outliers."""

import jax
import numpy as np
import pytest
from scipy import stats

from tests import plain
from tests.sampler.problems import KNOTS, LADDER, blank_problem, blank_setup
from vrnngp._model.observation.base import Latent
from vrnngp._sampler.observed.latent import rewarped

pytestmark = pytest.mark.usefixtures("x64")
N, OLD, NEW = 12, 1.0, 2.5


@pytest.fixture
def move():
    """From z under the old warp to the new state. Rows 0 and 1 are outliers."""
    rng = np.random.default_rng(0)
    setup = blank_setup(rng.normal(size=(N, 2)), np.arange(N), target_bounds=None)[1]
    spec, problem = blank_problem(setup, remainder=False)
    data = problem.data
    values = np.pad(np.linspace(0.5, 9.5, N), (0, len(data.y) - N))
    latent = Latent(values, values, np.arange(len(values)) < 2, OLD, np.full(8, 1 / 8), None)

    def moved(z, strength=NEW):
        return rewarped(spec.observation, data, problem.gauge, latent._replace(z=z), strength)

    return values, moved


def test_an_outlier_keeps_the_z_that_it_shares_with_a_regular_row(move):
    values, moved = move
    z = moved(plain.warp(values[[5, 11, *range(2, len(values))]], OLD, KNOTS))[0].z
    np.testing.assert_allclose(z[:2], plain.warp(values[[5, 11]], NEW, KNOTS))
    np.testing.assert_allclose(z[:2], z[np.array([5, 11])])


def test_the_terms_hold_the_outliers_errors_and_the_jacobian_of_their_z(move):
    values, moved = move
    seen, rest = plain.warp(values[:2], NEW, KNOTS), []
    for first in [2.0, 8.0], [6.0, -1.0]:
        z = np.append(first, values[2:])
        new, total = moved(z)
        slopes = jax.jacfwd(lambda z: moved(z)[0].z)(z).diagonal()[:2]
        errors = stats.norm.pdf(seen - new.z[:2], scale=LADDER[1:, None]).mean(0)
        rest.append(float(total) - np.log(slopes * errors).sum())
    assert rest[0] == pytest.approx(rest[1], abs=1e-9)
