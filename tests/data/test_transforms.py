"""The fixed map of skewed and wild-tailed inputs."""

import numpy as np
import pytest

from tests.data.helpers import prepare
from vrnngp._data.columns.transforms import choose_squash, skewness

RNG = np.random.default_rng(0)
Z = RNG.normal(size=300)
UNRULY = {
    "lognormal": np.exp(1.2 * Z),
    "steep": np.exp(3 * Z),
    "sentinel": np.append(Z[1:], -999),
    "huge": np.append(Z[1:], 1e30),
    "lognormal and sentinel": np.append(np.exp(Z[1:]), -999),
    "cauchy": RNG.standard_cauchy(300),
    "half zeros": np.exp(1.5 * Z) * (RNG.random(300) < 0.5),
}


def encoded(values):
    table = prepare(values[:, None], Z, input_transform="auto")
    return table.encoding.variables[0], table.X


@pytest.mark.parametrize("kind", UNRULY)
def test_the_map_tames_is_monotone_and_can_be_undone(kind):
    values = UNRULY[kind]
    variable, X = encoded(values)
    assert variable.transformed
    assert abs(skewness(X[:, 0])) < 2
    assert np.ptp(np.quantile(X, [0.25, 0.75])) > 0.5
    np.testing.assert_allclose(variable.decode(X), values, rtol=1e-6, atol=1e-7)
    far = np.sort(np.concatenate([sign * np.logspace(-1, 40, 99) for sign in (-1, 1)]))
    mapped = variable.encode(far)[:, 0]
    assert (np.diff(mapped) > 0).all()
    assert abs(mapped).max() < 100


@pytest.mark.parametrize("kind", UNRULY)
def test_the_map_follows_the_units(kind):
    X = encoded(UNRULY[kind])[1]
    np.testing.assert_allclose(encoded(1e5 * UNRULY[kind] + 7e5)[1], X, atol=1e-7)
    np.testing.assert_allclose(encoded(-1e-40 * UNRULY[kind])[1], -X, atol=1e-7)


@pytest.mark.parametrize("kind", ["lognormal", "steep"])
def test_lognormal_values_get_nearly_their_logarithm(kind):
    assert np.corrcoef(encoded(UNRULY[kind])[1][:, 0], Z)[0, 1] > 0.995


def test_one_wild_value_leaves_the_others_nearly_straight():
    assert np.corrcoef(encoded(UNRULY["sentinel"])[1][:-1, 0], Z[1:])[0, 1] > 0.99


@pytest.mark.parametrize("values", [Z, UNRULY["lognormal"], UNRULY["huge"]])
def test_slope_and_origin_give_the_tangent_at_the_median(values):
    variable, _ = encoded(values)
    near = np.median(values) + np.array([-1e-3, 1e-3])
    tangent = variable.slope * (near - variable.origin)
    np.testing.assert_allclose(variable.encode(near)[:, 0], tangent, atol=1e-5)


@pytest.mark.parametrize("n", [12, 40, 200])
def test_ordinary_columns_are_left_alone(n):
    rng = np.random.default_rng(n)
    columns = [*rng.normal(size=(200, n)), *rng.uniform(size=(200, n))]
    assert sum(choose_squash(column) is not None for column in columns) <= 2
    assert choose_squash((np.arange(n) == 0) * 1.0) is None
    assert choose_squash(np.append(np.arange(n) % 4, 50.0)) is None
