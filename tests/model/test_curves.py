"""The curves of a variable, against principal components that are taken over the rows."""

import numpy as np
import pytest
from scipy import linalg, stats

from vrnngp._model.terms.basis import make_curves
from vrnngp._model.terms.makers import BOUNDED_LINE, NUM_BROAD


def read(x, at):
    return make_curves(x[None]).read(np.array([0]), at[None], np.arange(BOUNDED_LINE + 1))


@pytest.mark.parametrize("draw", ["uniform", "normal", "exponential"])
def test_broad_curves_span_the_leading_components_of_the_kernel(draw):
    x = getattr(np.random.default_rng(0), draw)(size=300)
    x = (x - x.mean()) / x.std()
    places = (x + 12**0.5 * stats.rankdata(x) / 300) / 2
    rest, gaps = linalg.null_space([np.ones(300), x]), np.abs(places[:, None] - places)
    leading = rest @ np.linalg.eigh(rest.T @ ((1 + gaps) * np.exp(-gaps)) @ rest)[1][:, -3:]
    curves = read(x, x)[:NUM_BROAD]
    assert linalg.subspace_angles(curves.T, leading).max() < 0.05
    gram = curves @ curves.T / 300
    np.testing.assert_allclose(gram, np.diag(gram.diagonal()), atol=1e-8)
    assert gram.trace() == pytest.approx(1)


@pytest.mark.parametrize("levels", [2, 3, 5])
def test_a_variable_has_no_more_curves_than_its_values_can_show(levels):
    x = np.tile(np.linspace(-1.3, 1.3, levels), 20)
    assert read(x, x)[:BOUNDED_LINE].any(1).sum() == levels - 2


def test_curves_are_continuous_at_the_ends_and_level_off_beyond():
    x = np.linspace(-1.7, 1.7, 100)
    inside, outside, far, farther = read(x, np.array([1.7, 1.7001, 20, 1e6])).T
    np.testing.assert_allclose(outside, inside, atol=1e-3)
    np.testing.assert_allclose(farther, far, atol=1e-9)
