"""Both presets and their rivals behind one interface. Rivals need the `rivals` extra."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import vrnngp
from benchmarks.tables import Split


@dataclass
class Outcome:
    """Predictions for the test rows, the selected columns if the method selects, and the rest."""

    predictions: np.ndarray
    selected: list | None = None
    extras: dict[str, Any] = field(default_factory=dict)


Method = Callable[[Split, int, dict[str, Any]], Outcome]


def fit_vrnngp(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    fit = vrnngp.fit(split.X, split.y, seed=seed, progress=False, **settings)
    lower, upper = fit.predict_interval(split.X_test, 0.9)
    extras = {
        "converged": fit.converged,
        "verdict": fit.verdict,
        "draws": fit.num_draws,
        "coverage": float(((lower <= split.y_test) & (split.y_test <= upper)).mean()),
        "probabilities": fit.inclusion_probabilities.round(4).to_dict(),
    }
    return Outcome(fit.predict(split.X_test), fit.selected, extras)


def lasso(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    """The penalty comes from 10-fold cross-validation."""
    return _weighted_lasso(split, seed, np.ones(split.X.shape[1]))


def adaptive_lasso(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    """Each penalty is inverse to the size of a cross-validated ridge coefficient."""
    from sklearn.linear_model import RidgeCV

    ridge = RidgeCV(np.logspace(-3, 4, 30)).fit(_standardised(split)[0], split.y)
    return _weighted_lasso(split, seed, np.abs(ridge.coef_))


def random_forest(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    """500 trees. A third or all of the columns are tried at a split, by out-of-bag error."""
    from sklearn.ensemble import RandomForestRegressor

    forests = [
        RandomForestRegressor(500, max_features=share, oob_score=True, random_state=seed)
        for share in (1 / 3, 1.0)
    ]
    best = max((f.fit(split.X, split.y) for f in forests), key=lambda f: f.oob_score_)
    return Outcome(best.predict(split.X_test))


def gaussian_process(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    """Maximum likelihood, Matern-5/2 with one range a column, and noise."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    X, X_test = _standardised(split)
    ranges = np.full(X.shape[1], np.sqrt(X.shape[1]))
    kernel = 1.0 * kernels.Matern(ranges, (1e-2, 1e4), nu=2.5) + kernels.WhiteKernel(0.1)
    model = GaussianProcessRegressor(kernel, normalize_y=True, random_state=seed)
    return Outcome(model.fit(X, split.y).predict(X_test))


def bart(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    """stochtree's default 200 trees and priors, with 250 burn-in sweeps and 750 draws."""
    from stochtree import BARTModel

    X, X_test = _standardised(split)
    model = BARTModel()
    model.sample(
        X_train=X,
        y_train=split.y.to_numpy(),
        X_test=X_test,
        num_gfr=0,
        num_burnin=250,
        num_mcmc=750,
        general_params={"random_seed": seed, "num_threads": 1},
    )
    return Outcome(model.y_hat_test.mean(1))


def bayesian_linear(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    """SuSiE with its default ten single effects. Selected: probability above one half."""
    from pysusie import predict_susie, susie

    X, X_test = _standardised(split)
    model = susie(X, split.y.to_numpy())
    return Outcome(predict_susie(model, X_test), split.X.columns[model["pip"] > 0.5].tolist())


def gpboost(split: Split, seed: int, settings: dict[str, Any]) -> Outcome:
    """GPBoost's Vecchia GP by maximum likelihood: Matern-5/2, one range a column, m = 20."""
    from gpboost import GPModel

    X, X_test = _standardised(split)
    center, scale = split.y.mean(), split.y.std()
    model = GPModel(
        gp_coords=X,
        cov_function="matern_ard",
        cov_fct_shape=2.5,
        gp_approx="vecchia",
        num_neighbors=20,
        seed=seed,
    )
    model.fit(y=((split.y - center) / scale).to_numpy())
    model.set_prediction_data(num_neighbors_pred=60)
    return Outcome(center + scale * model.predict(gp_coords_pred=X_test)["mu"])


METHODS: dict[str, Method] = {
    "default": fit_vrnngp,
    "paper": fit_vrnngp,
    "lasso": lasso,
    "adaptive_lasso": adaptive_lasso,
    "random_forest": random_forest,
    "gaussian_process": gaussian_process,
    "bart": bart,
    "bayesian_linear": bayesian_linear,
    "gpboost": gpboost,
}


def _standardised(split: Split) -> tuple[np.ndarray, np.ndarray]:
    center, scale = split.X.mean(), split.X.std().replace(0, 1)
    return ((split.X - center) / scale).to_numpy(), ((split.X_test - center) / scale).to_numpy()


def _weighted_lasso(split: Split, seed: int, weights: np.ndarray) -> Outcome:
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold

    X, X_test = _standardised(split)
    model = LassoCV(cv=KFold(10, shuffle=True, random_state=seed), max_iter=5000)
    model.fit(X * weights, split.y)
    return Outcome(model.predict(X_test * weights), split.X.columns[model.coef_ != 0].tolist())
