"""Padding with variables and rows changes no density."""

import jax
import numpy as np
import pytest
from vrnngp._sampler.point import evaluate
from vrnngp._start.solver_choice import Choice

from tests import samples
from tests.sampler.problems import blank_problem
from vrnngp._model.data import Members
from vrnngp._plan import padding
from vrnngp._sampler.problem import Sizes
from vrnngp._start.assembly import at_sizes, needed_sizes

pytestmark = pytest.mark.usefixtures("x64")
PARTS = np.array([[0, 0, 0, 0], [2, 1, 0, 0], [0, 2, 1, 2], [2, 2, 2, 2]])


@pytest.fixture(scope="module")
def blank():
    X, y = samples.mixed(150)
    return blank_problem(X, y, prior_weights={"site": 3})[1:]


def densities(spec, problem, sizes, parts):
    problem = padding.padded(problem, sizes.columns)
    more = len(problem.set_prior.weights) - 4
    spec, data = at_sizes(spec, problem.data, sizes, np.pad(np.ones(4), (0, more)))
    model, parts = spec.model, np.pad(parts, ((0, 0), (0, 4 + more - parts.shape[1])))
    theta = model.layout.flatten({"rho": np.pad([0.3, 1, -0.2, 0.6], (0, more))}, 4 + more)

    @jax.jit
    def both(data, prior, members, theta):
        density = evaluate(model, data, members, theta).log_density
        return density, model.log_set_prior(data, prior, members)

    arguments = jax.device_put((data, problem.set_prior))
    return np.array([both(*arguments, Members(part > 0, part == 2), theta) for part in parts])


@pytest.mark.parametrize(
    ("rank", "m"), [(0, 0), (8, 0), pytest.param(8, 3, marks=pytest.mark.validate)]
)
def test_every_set_keeps_its_density_and_a_padding_variable_is_impossible(blank, rank, m):
    """At 640 rows the low rank skips whole blocks of the padding, and part of one."""
    plain = densities(*blank, Sizes(150, 0, 5, 5, rank, m), PARTS)
    parts = np.vstack([np.pad(PARTS, ((0, 0), (0, 1))), [2, 0, 0, 0, 1]])
    padded = densities(*blank, Sizes(640, 192, 32, 32, rank, m), parts)
    assert np.isfinite(plain).all()
    np.testing.assert_allclose(padded[:-1], plain, rtol=1e-7)
    assert padded[-1, 1] == -np.inf


def test_no_chain_holds_a_padding_variable_and_no_draw_shows_one(mixed_fit):
    run = mixed_fit._run
    assert run.states.members.active.shape[1] > 4
    assert not run.states.members.active[:, 4:].any()
    widths = [run.draws[name].shape[-1] for name in ("active", "inclusion", "rho", "beta")]
    assert widths == [4, 4, 4, 5]


def test_tables_of_any_number_of_columns_get_the_same_few_blocks():
    """Each pair of widths is a program to compile."""
    rng, usual, crowded = np.random.default_rng(0), set(), set()
    for d in (5, 32, 33, 34, 39, 41, 47, 50, 63, 100):
        spec, problem = blank_problem(rng.random((150, d)), rng.random(150))[1:]
        data = padding.padded(problem, 192).data
        for count, found in (4, usual), (min(d, 64), crowded):
            curved = np.arange(192) < count
            sizes = needed_sizes(spec, data, Choice(32, 0), Members(curved, curved), 0)
            assert sizes.width >= sizes.kernel_width >= count
            found.add((sizes.width, sizes.kernel_width))
    assert usual == {(32, 32)}
    assert crowded == {(32, 32), (48, 48), (64, 64)}
