import numpy as np
import pytest

import vrnngp
from tests import plain

pytestmark = pytest.mark.usefixtures("x64")
N, M = 3000, 6
RNG = np.random.default_rng(0)
INPUTS = {
    "uniform": RNG.random((N, 3)),
    "unequal scales": RNG.random((N, 3)) * [100, 1, 0],
    "heavy tails": RNG.standard_t(2, (N, 3)),
    "tied": RNG.integers(0, 4, (N, 3)).astype(float),
    "grid": RNG.permutation(np.mgrid[:15, :20, :10].reshape(3, -1).T).astype(float),
    "sorted grid": np.mgrid[:15, :20, :10].reshape(3, -1).T.astype(float),
}


def distances(X, index):
    return np.linalg.norm(X[index] - X[:, None], axis=-1)[M:]


@pytest.mark.parametrize("name", INPUTS)
def test_exact_search_equals_brute_force_ties_included(name):
    found = vrnngp.find_neighbors(INPUTS[name], M, exact=True)
    np.testing.assert_array_equal(found, plain.neighbors(INPUTS[name], M))


@pytest.mark.parametrize("name", INPUTS)
def test_approximate_search_is_valid_and_nearly_exact(name):
    X = INPUTS[name]
    found = np.array(vrnngp.find_neighbors(X, M))
    assert (found < np.arange(N)[:, None]).all()
    assert (found[M:] >= 0).all()
    assert (np.diff(np.sort(found[M:]), axis=1) > 0).all()
    np.testing.assert_array_equal(found, vrnngp.find_neighbors(X.copy(), M, exact=False))
    reached, best = distances(X, found), distances(X, plain.neighbors(X, M))
    assert (np.diff(reached, axis=1) >= -1e-12).all()
    assert reached.mean() <= 1.02 * best.mean()


def test_neighbor_count_is_checked_and_capped():
    assert vrnngp.find_neighbors(np.eye(4), 10).shape == (4, 3)
    with pytest.raises(ValueError, match="num_neighbors"):
        vrnngp.find_neighbors(np.eye(4), 0)
