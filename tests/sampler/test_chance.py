import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from vrnngp._sampler import chance

pytestmark = pytest.mark.usefixtures("x64")
COUNT, ALPHA = 40_000, 1e-4


def test_gamma_and_normal_draws_have_their_distributions():
    shapes = np.array([0.1, 1.0, 30.0, 5000.0])

    @jax.jit
    def draw(key):
        u, pairs = chance.uniforms(key, float, (chance.GAMMA_UNIFORMS, COUNT, 4), (2, COUNT))
        return chance.gamma(u, jnp.broadcast_to(shapes, (COUNT, 4))), chance.normal(pairs)

    gammas, normals = draw(jax.random.key(0))
    assert stats.kstest(normals, "norm").pvalue > ALPHA
    for values, shape in zip(np.asarray(gammas).T, shapes, strict=True):
        assert stats.kstest(values, stats.gamma(shape).cdf).pvalue > ALPHA


@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey])
def test_neighbouring_streams_are_unrelated(make):
    u = [chance.uniforms(chance.stream(make(0), i), float, (COUNT,))[0] for i in (-1, 0, 1)]
    assert np.abs(np.corrcoef(u)[np.triu_indices(3, 1)]).max() < 4 / np.sqrt(COUNT)
    assert len(np.unique(u)) == 3 * COUNT
