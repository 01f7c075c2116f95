"""Joint draws through `krige` have the dense posterior's distribution."""

from types import SimpleNamespace

import numpy as np

from tests.results.explain import dense
from vrnngp._results.explain import joint
from vrnngp._results.explain.noise import take


def test_new_observations_of_a_fitted_draw(fit):
    posterior = fit._run.posterior
    draw, rows = posterior.thinned(1)[0], take(posterior.table.as_rows(), np.array([0, 0, 1, 2]))
    rows = rows._replace(X=rows.X * [[3], [3.1], [1], [0.5]])
    sample = joint.latent_draws(posterior, [draw] * 400, rows, np.random.default_rng(0))
    dense.assert_normal(sample, *dense.conditional(posterior, draw, rows, noisy=True))


def test_rows_share_the_noise_of_a_group_across_blocks(monkeypatch):
    monkeypatch.setattr(joint, "_BLOCK", 3)
    monkeypatch.setattr(joint, "_LATENT_CELLS", 30 * 150)
    posterior, draw = dense.fixed_posterior(30, noise=1.0, shared=True)
    rows = take(posterior.table.as_rows(), np.zeros(5, int))._replace(
        group=np.array([0, -1, -1, 0, 0]), time=np.array([0.5, 0.5, 0.5, 0.5, np.nan])
    )

    def krige(_, chosen, block, num_neighbors, variances):
        assert len(block.X) == 3
        return SimpleNamespace(
            mean=np.array([dense.conditional(posterior, d, block, True)[0] for d in chosen])
        )

    monkeypatch.setattr(type(posterior), "krige", krige)
    sample = joint.latent_draws(posterior, [draw] * 400, rows, np.random.default_rng(0))
    dense.assert_normal(sample, *dense.conditional(posterior, draw, rows, noisy=True))
