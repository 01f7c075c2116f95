"""Joint draws through `krige` have the dense posterior's distribution."""

from types import SimpleNamespace

import numpy as np

import vrnngp
from tests import samples
from tests.results.explain import dense
from tests.saved import format2
from vrnngp._results.predictive import joint


def test_new_observations_of_a_fitted_draw(nngp_fit):
    posterior = nngp_fit._run.posterior
    draw, rows = posterior.thinned(1)[0], posterior.table.as_rows().take(np.array([0, 0, 1, 2]))
    rows = rows._replace(X=rows.X * [[3], [3.1], [1], [0.5]])
    sample = joint.latent_draws(posterior, [draw] * 400, rows, np.random.default_rng(0))
    dense.assert_normal(sample, *dense.conditional(posterior, draw, rows, noisy=True))


def test_rows_share_the_noise_of_a_group_across_blocks(monkeypatch):
    monkeypatch.setattr(joint, "_CHUNK", 3)
    monkeypatch.setattr(joint, "_LATENT_CELLS", 30 * 150)
    posterior, draw = dense.fixed_posterior(30, noise=1.0, shared=True)
    rows = (
        posterior.table.as_rows()
        .take(np.zeros(8, int))
        ._replace(
            group=np.c_[[0, -1, -1, 0, 0, -2, -3, -2]],  # no label twice, and two unseen ones
            time=np.array([0.5, 0.5, 0.5, 0.5, np.nan, 0.5, 0.5, 0.6]),
        )
    )

    def krige(_, chosen, block, num_neighbors, variances):
        assert len(block.X) <= 3
        return SimpleNamespace(
            mean=np.array([dense.conditional(posterior, d, block, True)[0] for d in chosen])
        )

    monkeypatch.setattr(type(posterior), "krige", krige)
    sample = joint.latent_draws(posterior, [draw] * 400, rows, np.random.default_rng(0))
    dense.assert_normal(sample, *dense.conditional(posterior, draw, rows, noisy=True))


def test_new_observations_take_the_bends_of_format_3_along():
    posterior, draw = dense.fixed_posterior(20, bent=True)
    rows = posterior.table.as_rows().take(np.arange(4))
    rows = rows._replace(X=rows.X * 1.5)
    chosen = [posterior.form.trend.completed(posterior, draw, (0, i)) for i in range(400)]
    sample = joint.latent_draws(posterior, chosen, rows, np.random.default_rng(0))
    dense.assert_normal(sample, *dense.conditional(posterior, draw, rows, noisy=True))


def test_rows_of_an_unseen_lot_are_correlated_as_the_fit_implies():
    posterior = vrnngp.load(samples.ROOT / "tests" / "saved" / "format2_nngp.nc")._run.posterior
    X = format2.table("nngp", 5, 1)[0].iloc[[0] * 5].assign(lot=["new", "new", "other", None, None])
    rows = posterior.table.encoding.rows(X.drop(columns=["day", "weight"]))[0]
    draw = posterior.draw(0, 0) | {"gamma": np.array(1e-9), "sigma2": np.array(1.0)}
    draw |= {"group_ratio": np.array(6.0), "time_ratio": np.array(1.0)}
    sample = joint.latent_draws(posterior, [draw] * 400, rows, np.random.default_rng(0))
    expected = np.eye(5)
    expected[0, 1] = expected[1, 0] = 6 / 8
    dense.assert_normal(sample, posterior.krige([draw], rows).mean, expected)
