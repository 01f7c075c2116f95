"""A condensed table against dense algebra and the exact sampler, and through the interfaces."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import MCMC
from scipy import stats

import vrnngp
from benchmarks import problems
from vrnngp._model.terms.basis import Products

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")]
ROWS, ALPHA = 6000, 1e-3
# An approximation has no Monte Carlo limit. These are what would change no one's decision.
PROBABILITY, NOISE_SDS = 0.1, 0.1


def fit(X, y, **settings):
    return vrnngp.fit(X, y, progress=False, **settings)


def untidy():
    """Lots, a skewed target, slipped decimals, a faint line in x13, and a twin of x1 in x14."""
    sample = problems.Sample(0, ROWS)
    problems._correlate(sample.X, 13, 0, 0.9)
    problem = problems.lots(sample, 20)
    y = np.exp((problem.y + 0.02 * problem.X["x13"] - 10) / 3)
    y.iloc[::200] *= 10
    return problem, y


@pytest.fixture(scope="module")
def both():
    problem, y = untidy()
    return fit(problem.X, y, groups="lot"), fit(problem.X, y, groups="lot", condense=False)


def test_a_long_table_is_condensed_and_says_so(both):
    condensed, exact = both
    assert (condensed.solver.name, exact.solver.name) == ("condensed terms", "terms")
    assert condensed.converged and condensed.settings["condense"]
    assert "Share of the noise: groups" in repr(condensed)
    assert condensed.noise_shares()["lower"].isna().all()


def test_it_gives_the_exact_samplers_answer(both):
    (condensed, exact), new = both, untidy()[0].X_test
    gaps = condensed.inclusion_probabilities - exact.inclusion_probabilities
    assert gaps.abs().max() < PROBABILITY
    assert {"x1", "x2", "x3", "x4"} <= set(condensed.selected) and "x14" not in condensed.selected
    noise = exact.predict_std(new)
    assert np.mean(np.abs(condensed.predict(new) - exact.predict(new)) / noise) < NOISE_SDS
    ends = np.subtract(condensed.predict_interval(new), exact.predict_interval(new))
    assert np.mean(np.abs(ends) / noise) < NOISE_SDS
    ours, theirs = (np.asarray(each.outlier_probabilities) for each in both)
    assert (ours[::200] > 0.5).all() and np.abs(ours - theirs).mean() < 0.01


def test_it_is_saved_whole_and_goes_on_to_the_same_draws(both, tmp_path):
    condensed, new = pickle.loads(pickle.dumps(both[0])), untidy()[0].X[:5]
    condensed.save(tmp_path / "fit.nc")
    loaded = vrnngp.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.predict(new), both[0].predict(new))
    first, second = (each.extend(5, progress=False) for each in (condensed, loaded))
    assert first.num_draws == both[0].num_draws + 5
    pd.testing.assert_series_equal(first.inclusion_probabilities, second.inclusion_probabilities)


@pytest.mark.filterwarnings("ignore::vrnngp.ModelWarning")
@pytest.mark.parametrize("roles", [{"groups": "lot"}, {"adjust_for": ["x5"]}])
def test_the_coefficients_are_drawn_from_their_dense_conditional(roles):
    """Whitened by it, each draw's distance from its mean is chi-square, and so is its sigma2."""
    problem = problems.lots(problems.Sample(1, 150), 3)
    X = problem.X[["x1", "x2", "x4", "x5", "lot"][: 5 if "groups" in roles else 4]]
    plain = {"remainder": False, "spread": "constant", "dependence": "none"}
    posterior = fit(X, problem.y, condense=True, **plain, **roles)._run.posterior
    table, basis, first = posterior.table, posterior.basis, posterior.draw(0, 0)
    noise, n = posterior.model.noise(first), len(table.y)
    K = noise.matrix(posterior.context(table.as_rows())) if "groups" in roles else np.eye(n)
    inverse, z, levels = np.linalg.inv(K), first["latent"], []
    for draw in posterior.thinned():
        parts = basis.makeup.parts(draw["terms"])
        prior = basis.variances[parts.kind, draw["sizes"]] * basis.blur[parts.ends].min(0)[:, None]
        on = prior > 0
        assert not draw["coefficients"][~on].any()
        B = Products(basis, parts.left[on], parts.right[on], np.arange(table.X.shape[1]))(table.X)
        B = np.column_stack([B.T, np.ones(n), table.adjust])
        u = np.r_[draw["coefficients"][on], draw["intercept"], draw["adjust_beta"]]
        ridge = np.r_[1 / prior[on], 0, [1e-6] * table.adjust.shape[1]]
        precision = B.T @ inverse @ B + np.diag(ridge)
        mean = np.linalg.solve(precision, B.T @ inverse @ z)
        squares = (u - mean) @ precision @ (u - mean), z @ inverse @ z - mean @ precision @ mean
        levels.append(stats.chi2.cdf(np.divide(squares, draw["sigma2"]), [len(u), n - 1]))
    assert min(stats.kstest(own, "uniform").pvalue for own in np.transpose(levels)) > ALPHA / 2


def test_a_rare_level_that_the_sample_lacks_is_found_and_is_no_outlier():
    problem = problems.clean(problems.Sample(2, 40_000))
    rare = np.arange(len(problem.y)) % 5000 == 7
    y = problem.y + 2.5 * rare
    found = fit(problem.X.assign(tool=np.where(rare, "spare", "usual")), y)
    assert set(found.selected) == {*problem.truth, "tool"}
    assert np.asarray(found.outlier_probabilities)[rare].max() < 0.5


def test_a_level_far_from_all_other_rows_gets_its_whole_effect():
    problem = problems.clean(problems.Sample(3, 8000))
    rare = np.arange(len(problem.y)) % 100 == 7
    X = problem.X.assign(tool=np.where(rare, "spare", "usual"))
    found = fit(X, problem.y + 100 * rare)
    assert np.asarray(found.outlier_probabilities)[rare].max() < 0.5
    errors = (found.predict(X) - problem.y)[rare] - 100
    assert abs(errors.mean()) < 4 * problems.NOISE / np.sqrt(rare.sum())


def test_no_twin_enters_to_mend_what_the_curves_miss():
    problem = problems.twins(problems.Sample(0, 20_000))
    assert fit(problem.X, problem.y).selected == problem.truth


def test_a_pair_gets_its_fine_detail_and_counts_once():
    X, y = vrnngp.datasets.friedman(50_000, 8, seed=3)
    found = fit(X[:30_000], y[:30_000])
    errors = found.predict(X[30_000:]) - y[30_000:]
    assert np.mean(errors**2) < 1 + 4 * np.sqrt(2 / len(errors))  # the noise's variance is 1
    pairs = found.interactions().query("probability > 0.5")
    assert pairs[["first", "second", "probability"]].values.tolist() == [["x1", "x2", 1.0]]


def test_the_kernel_samples_a_condensed_table(x64):
    X, y = vrnngp.datasets.friedman(ROWS, 8, seed=4)
    mcmc = MCMC(vrnngp.VRNNGPKernel(X, y), num_warmup=2, num_samples=20, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert (mcmc.get_samples()["active"].mean(0) > 0.5).tolist() == [True] * 5 + [False] * 3


def test_a_hidden_response_cannot_be_condensed():
    X, y = vrnngp.datasets.friedman(50, 6, seed=0)
    with pytest.raises(ValueError, match=r"condense=True needs .* measured exactly"):
        fit(X, y > y.median(), condense=True)
