"""The rivals behind one interface. They need the `rivals` extra.

A rival fits when it is called, and returns the function that scores the fit, so that the two
can be timed apart.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import log_scores
from benchmarks.problems import Problem
from benchmarks.records import Record
from vrnngp._support.machine import available_cores

Scorer = Callable[[], Record]


def errors(predictions: np.ndarray, problem: Problem) -> Record:
    residuals = (predictions - problem.y_test.to_numpy()) / problem.scale
    return {"mse": np.mean(residuals**2), "mad": np.mean(np.abs(residuals))}


def dart(problem: Problem, seed: int, draws: int = 2500) -> Scorer:
    """bartz with the sparse prior, 20 trees and four chains, with as much burn-in as draws.

    Selected: the columns that some tree splits on in over half of the draws.
    """
    from bartz import Bart, SparseConfig

    X = problem.untold().X
    model = Bart(
        X.to_numpy(np.float32).T,
        problem.y.to_numpy(np.float32),
        outcome_type="binary" if problem.settings.get("outcome") == "binary" else "continuous",
        sparse=SparseConfig(),
        num_trees=20,
        n_burn=draws,
        n_save=draws,
        num_chains=4,
        num_chain_devices=None,
        printevery=None,
        seed=seed,
    )
    used = pd.Series((np.asarray(model.varcount) > 0).mean(0), X.columns)
    answer = {
        "selected": used.index[used > 0.5].tolist(),
        "probabilities": used[used >= 0.01].round(2).to_dict(),
        "columns": len(used),
    }

    def score() -> Record:
        new = problem.untold().X_test.to_numpy(np.float32).T
        return answer | (errors(np.asarray(model.predict(new)), problem) if new.size else {})

    return score


def lasso(problem: Problem, seed: int) -> Scorer:
    """The penalty comes from 10-fold cross-validation."""
    return _weighted_lasso(problem, seed, np.ones(1))


def adaptive_lasso(problem: Problem, seed: int) -> Scorer:
    """Each penalty is inverse to the size of a cross-validated ridge coefficient."""
    from sklearn.linear_model import RidgeCV

    ridge = RidgeCV(np.logspace(-3, 4, 30)).fit(problem.numbers()[0], problem.y)
    return _weighted_lasso(problem, seed, np.abs(ridge.coef_))


def random_forest(problem: Problem, seed: int) -> Scorer:
    """500 trees. A third or all of the columns are tried at a split, by out-of-bag error."""
    from sklearn.ensemble import RandomForestRegressor

    X, X_test = problem.numbers()
    forests = [
        RandomForestRegressor(500, max_features=share, oob_score=True, random_state=seed)
        for share in (1 / 3, 1.0)
    ]
    best = max((forest.fit(X, problem.y) for forest in forests), key=lambda f: f.oob_score_)
    return _scorer(best, X_test, problem)


def boosting(problem: Problem, seed: int) -> Scorer:
    """scikit-learn's histogram boosting: a rate of 0.05, and up to 1,000 trees, stopped early."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    X, X_test = problem.numbers()
    model = HistGradientBoostingRegressor(
        learning_rate=0.05,
        max_iter=1000,
        early_stopping=True,
        n_iter_no_change=30,
        random_state=seed,
    )
    return _scorer(model.fit(X, problem.y), X_test, problem)


def catboost(problem: Problem, seed: int) -> Scorer:
    """At its defaults."""
    from catboost import CatBoostRegressor

    X, X_test = problem.numbers()
    model = CatBoostRegressor(random_seed=seed, verbose=False, allow_writing_files=False)
    return _scorer(model.fit(X, problem.y), X_test, problem)


def gaussian_process(problem: Problem, seed: int) -> Scorer:
    """Maximum likelihood, Matern-5/2 with one range a column, and noise."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    X, X_test = problem.numbers()
    ranges = np.full(X.shape[1], np.sqrt(X.shape[1]))
    kernel = 1.0 * kernels.Matern(ranges, (1e-2, 1e4), nu=2.5) + kernels.WhiteKernel(0.1)
    model = GaussianProcessRegressor(kernel, normalize_y=True, random_state=seed)
    return _scorer(model.fit(X, problem.y), X_test, problem)


def bart(problem: Problem, seed: int) -> Scorer:
    """stochtree's default 200 trees and priors, with 250 burn-in sweeps and 750 draws."""
    from stochtree import BARTModel

    X, X_test = problem.numbers()
    model = BARTModel()
    model.sample(
        X_train=X,
        y_train=problem.y.to_numpy(),
        X_test=X_test,
        num_gfr=0,
        num_burnin=250,
        num_mcmc=750,
        general_params={"random_seed": seed, "num_threads": 1},
    )
    return lambda: errors(model.y_hat_test.mean(1), problem)


def bayesian_linear(problem: Problem, seed: int) -> Scorer:
    """SuSiE with its default ten single effects. Selected: probability above one half."""
    from pysusie import predict_susie, susie

    X, X_test = problem.numbers()
    model = susie(X, problem.y.to_numpy())
    selected = {"selected": problem.X.columns[model["pip"] > 0.5].tolist()}
    return lambda: errors(predict_susie(model, X_test), problem) | selected


def knockoffs(problem: Problem, seed: int) -> Scorer:
    """hidimstat's Gaussian model-X knockoffs with a lasso, at a false discovery rate of 0.2."""
    from hidimstat import ModelXKnockoff

    model = ModelXKnockoff(random_state=seed)
    model.fit_importance(problem.numbers()[0], problem.y.to_numpy())
    return lambda: {"selected": problem.X.columns[model.fdr_selection(0.2)].tolist()}


def ebm(problem: Problem, seed: int) -> Scorer:
    """InterpretML's explainable boosting machine. It has 2 bags, as its usual 14 take minutes."""
    from interpret.glassbox import ExplainableBoostingRegressor

    X, X_test = problem.numbers()
    model = ExplainableBoostingRegressor(outer_bags=2, random_state=seed, n_jobs=1)
    return _scorer(model.fit(X, problem.y), X_test, problem)


def gpboost(problem: Problem, seed: int) -> Scorer:
    """GPBoost's Vecchia GP by maximum likelihood: Matern-5/2, one range a column, m = 20."""
    from gpboost import GPModel

    X, X_test = problem.numbers()
    center, scale = problem.y.mean(), problem.y.std()
    model = GPModel(
        gp_coords=X,
        cov_function="matern_ard",
        cov_fct_shape=2.5,
        gp_approx="vecchia",
        num_neighbors=20,
        seed=seed,
    )
    model.fit(y=((problem.y - center) / scale).to_numpy())
    model.set_prediction_data(num_neighbors_pred=60)
    return lambda: errors(center + scale * model.predict(gp_coords_pred=X_test)["mu"], problem)


def gpboost_short(problem: Problem, seed: int, rows: int = 10_000) -> Scorer:
    """The same GP on the first rows, with m = 10 and at most 30 steps of its optimiser.

    It has no selection of its own. Selected: the columns below the widest gap in log range.
    """
    from gpboost import GPModel

    X, y = problem.X[:rows], problem.y[:rows]
    model = GPModel(
        gp_coords=X.to_numpy(),
        cov_function="matern_ard",
        cov_fct_shape=2.5,
        gp_approx="vecchia",
        num_neighbors=10,
        num_parallel_threads=available_cores(),
        seed=seed,
    )
    model.fit(y=((y - y.mean()) / y.std()).to_numpy(), params={"maxit": 30})
    ranges = pd.Series(np.ravel(model.get_cov_pars())[2:], X.columns).sort_values()
    return lambda: {"selected": list(ranges.index[: np.diff(np.log(ranges)).argmax() + 1])}


METHODS: dict[str, Callable[[Problem, int], Scorer]] = {
    "dart": dart,
    "dart_short": partial(dart, draws=1000),
    "lasso": lasso,
    "adaptive_lasso": adaptive_lasso,
    "random_forest": random_forest,
    "boosting": boosting,
    "catboost": catboost,
    "gaussian_process": gaussian_process,
    "bart": bart,
    "bayesian_linear": bayesian_linear,
    "knockoffs": knockoffs,
    "ebm": ebm,
    "gpboost": gpboost,
    "gpboost_short": gpboost_short,
    "glm": log_scores.glm,
    "forest_density": log_scores.forest,
    "gpboost_density": log_scores.gpboost,
}


def _scorer(model: Any, X_test: np.ndarray, problem: Problem) -> Scorer:
    return lambda: errors(model.predict(X_test), problem)


def _weighted_lasso(problem: Problem, seed: int, weights: np.ndarray) -> Scorer:
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold

    X, X_test = problem.numbers()
    model = LassoCV(cv=KFold(10, shuffle=True, random_state=seed), max_iter=5000)
    model.fit(X * weights, problem.y)
    plain = X.shape[1] == problem.X.shape[1]  # or else some columns were encoded as several
    selected = {"selected": problem.X.columns[model.coef_ != 0].tolist()} if plain else {}
    return lambda: errors(model.predict(X_test * weights), problem) | selected
