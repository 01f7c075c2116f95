"""Padding with variables and rows changes no density."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from tests import samples
from tests.sampler.problems import blank_problem, blank_setup
from vrnngp._model.default import Left
from vrnngp._start.assembly import Sizes, Start
from vrnngp._start.padding import longer

pytestmark = pytest.mark.usefixtures("x64")
SETS = np.array([[0, 0, 0, 0, 0], [1, 1, 0, 0, 0], [1, 1, 1, 1, 0], [1, 0, 0, 0, 1]]) > 0


def densities(spec, problem, sets):
    model, d = spec.model, len(problem.set_prior.weights)
    theta = model.layout.flatten({"rho": longer(np.array([0.3, 1, -0.2, 0.6]), d)}, d)

    @jax.jit
    def both(problem, members):
        data, prior = problem.data, problem.library.prior
        left, block = Left(data.y, 0.0, 0.0, data.y[:, None][:, :0]), model.gather(data, members)
        density = model.log_conditional(data, left, members, block, data.neighbors, theta)
        return density, prior.of_set(problem.set_prior, members, members, 0)

    return np.array([both(problem, longer(members, d)) for members in sets])


@pytest.mark.parametrize("neighbors", [3, 149])
def test_every_set_keeps_its_density_and_a_padding_variable_is_impossible(neighbors):
    given = {"prior_weights": {"site": 3}, "num_neighbors": neighbors}
    setup = blank_setup(*samples.mixed(150), **given)[1]
    spec, plain = blank_problem(setup, remainder=True)
    padded = replace(setup).assemble(Start(Sizes(16, 32), np.ones(4), plain.gauge, plain.tuning))
    assert len(padded[1].data.y) > len(plain.data.y)
    expected, found = densities(spec, plain, SETS[:-1, :4]), densities(*padded, SETS)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found[:-1], expected, rtol=1e-7)
    assert found[-1, 1] == -np.inf


def test_no_draw_shows_a_padding_variable(mixed_fit):
    run = mixed_fit._run
    assert run.states.position.members.shape[1] > 4
    widths = [run.draws[name].shape[-1] for name in ("active", "inclusion", "rho", "beta")]
    assert widths == [4, 4, 4, 5]
