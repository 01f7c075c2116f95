"""Rivals that give a predictive distribution: Bernoulli, negative binomial or normal."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from benchmarks.problems import Problem
from benchmarks.records import Record


def glm(problem: Problem, seed: int) -> Callable[[], Record]:
    """Logistic, log-linear or linear regression, without a penalty."""
    from sklearn import linear_model

    (X, X_test), y, outcome = problem.numbers(), problem.y.to_numpy(), _outcome(problem)
    if outcome == "binary":
        logistic = linear_model.LogisticRegression(C=np.inf).fit(X, y)
        return _scorer(problem, 1.0, lambda: logistic.predict_proba(X_test)[:, 1])
    counts = outcome == "count"
    model = linear_model.PoissonRegressor(alpha=0) if counts else linear_model.LinearRegression()
    spread, _ = _best_spread(outcome, y, model.fit(X, y).predict(X))
    return _scorer(problem, spread, lambda: model.predict(X_test))


def forest(problem: Problem, seed: int) -> Callable[[], Record]:
    """500 trees. The size of a leaf and the spread come from an inner cross-validation."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.model_selection import GroupKFold, cross_val_predict

    (X, X_test), y = problem.numbers(), problem.y.to_numpy()
    groups = problem.X.get(problem.settings.get("groups"), np.arange(len(y)))
    trials = {}
    for leaf in (1, 5, 20):
        model = RandomForestRegressor(
            50, max_features=0.5, min_samples_leaf=leaf, random_state=seed
        )
        means = cross_val_predict(model, X, y, groups=groups, cv=GroupKFold(5))
        trials[model] = _best_spread(_outcome(problem), y, means)
    best = max(trials, key=lambda model: trials[model][1])
    best.set_params(n_estimators=500).fit(X, y)
    return _scorer(problem, trials[best][0], lambda: best.predict(X_test))


def gpboost(problem: Problem, seed: int) -> Callable[[], Record]:
    """A linear trend, a Matern-5/2 GP with one range a column, and an effect for each group."""
    from gpboost import GPModel

    (X, X_test), outcome = problem.numbers(), _outcome(problem)
    groups = problem.settings.get("groups")
    known, new = (
        rows[groups].to_numpy() if groups else None for rows in (problem.X, problem.X_test)
    )
    likelihoods = {"binary": "bernoulli_logit", "count": "negative_binomial"}
    model = GPModel(
        likelihood=likelihoods.get(outcome, "gaussian"),
        gp_coords=X,
        group_data=known,
        cov_function="matern_ard",
        cov_fct_shape=2.5,
        num_parallel_threads=1,
        seed=seed,
    )
    model.fit(y=problem.y.to_numpy(float), X=np.c_[np.ones(len(X)), X])

    def score() -> Record:
        moments = model.predict(
            gp_coords_pred=X_test,
            group_data_pred=new,
            X_pred=np.c_[np.ones(len(X_test)), X_test],
            predict_var=True,
            predict_response=outcome != "count",
        )
        mean, sd, y = moments["mu"], np.sqrt(moments["var"]), problem.y_test.to_numpy()
        if outcome != "count":
            return {"log_score": _log_density(outcome, y, mean, sd).mean()}
        nodes, weights = np.polynomial.hermite_e.hermegauss(30)
        shape = np.ravel(model.get_aux_pars())[0]
        terms = _log_density(outcome, y, np.exp(mean + sd * nodes[:, None]), 1 / shape)
        return {"log_score": special.logsumexp(terms.T, 1, weights / weights.sum()).mean()}

    return score


def _outcome(problem: Problem) -> str:
    return problem.settings.get("outcome", "continuous")


def _log_density(
    outcome: str, y: np.ndarray, mean: np.ndarray, spread: float | np.ndarray
) -> np.ndarray:
    """The spread is a normal's standard deviation, or the inverse of a count's shape."""
    if outcome == "binary":
        return stats.bernoulli.logpmf(y, np.clip(mean, 1e-3, 1 - 1e-3))
    if outcome == "count":
        return stats.nbinom.logpmf(y, 1 / spread, 1 / (1 + spread * np.maximum(mean, 1e-3)))
    return stats.norm.logpdf(y, mean, spread)


def _best_spread(outcome: str, y: np.ndarray, means: np.ndarray) -> tuple[float, float]:
    """The spread of the highest log score, and that score."""
    best = optimize.minimize_scalar(
        lambda t: -_log_density(outcome, y, means, np.exp(t)).mean(), bounds=(-10, 15)
    )
    return np.exp(best.x), -best.fun


def _scorer(problem: Problem, spread: float, means: Callable) -> Callable[[], Record]:
    outcome, y = _outcome(problem), problem.y_test.to_numpy()
    return lambda: {"log_score": _log_density(outcome, y, means(), spread).mean()}
