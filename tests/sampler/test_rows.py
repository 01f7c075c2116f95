import jax
import numpy as np
from scipy import stats

from tests.sampler.joint import ALPHA, CONCENTRATIONS
from vrnngp._sampler.observed import rows


def test_the_step_on_the_mildest_class_keeps_the_posterior_of_the_weights(x64):
    """Weights from the prior, and rows from them, stay a draw from the joint distribution."""
    rng, count, n = np.random.default_rng(0), 20_000, 60
    sds = np.hypot(1, [0, 3, 10, 30, 100, 300, 1000, 3000])
    weights = rng.dirichlet(CONCENTRATIONS, count).clip(1e-200)
    classes = (rng.random((count, n, 1)) > weights.cumsum(1)[:, None, :-1]).sum(-1)
    errors = sds[classes] * rng.standard_normal(classes.shape)
    odds = weights[..., None] * stats.norm.pdf(errors[:, None], scale=sds[:, None])
    odds[..., -5:] = odds[..., :1]  # padding
    step = jax.jit(jax.vmap(rows._reweighed, (0, 0, None, 0)))
    moved = np.asarray(step(rng.random((count, 5, 3)), odds, np.arange(n) < n - 5, weights))
    assert (moved[:, 1] != weights[:, 1]).mean() > 0.9
    prior = stats.beta(CONCENTRATIONS[1], CONCENTRATIONS.sum() - CONCENTRATIONS[1])
    assert stats.kstest(moved[:, 1], prior.cdf).pvalue > ALPHA / 2
    seen = (np.abs(errors[:, :-5]) > 3).any(1)  # the classes are summed out, so cannot be given
    change = np.log(moved[seen, 1] / weights[seen, 1])
    assert stats.ttest_1samp(change, 0).pvalue > ALPHA / 2
