"""Fit vrnngp, and measure the fit. Each measure adds a few fields to the fit's record."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import vrnngp
from benchmarks import rivals
from benchmarks.problems import Problem
from benchmarks.records import Record

if TYPE_CHECKING:
    from vrnngp import Fit

METHODS: dict[str, dict[str, Any]] = {  # each one's settings
    "default": {},
    "paper": {"preset": "paper"},
    "independent": {"dependence": "none"},
}
_CONTRASTS = 5  # a table


def fit(method: str, problem: Problem, seed: int, settings: dict[str, Any]) -> "Fit":
    settings = problem.settings | METHODS[method] | settings
    return vrnngp.fit(problem.X, problem.y, seed=seed, progress=False, **settings)


def answer(fit: "Fit") -> Record:
    """Probabilities below 0.01 are left out."""
    probabilities = fit.inclusion_probabilities
    return {
        "selected": fit.selected,
        "probabilities": probabilities[probabilities >= 0.01].round(3).to_dict(),
        "columns": len(probabilities),
        "converged": fit.converged,
        "draws": fit.num_draws,
        "solver": str(fit.solver),
    } | ({} if fit.converged else {"verdict": fit.verdict})


def errors(fit: "Fit", problem: Problem) -> Record:
    """An unseen level is averaged over the fitted ones."""
    predicted = fit.predict(problem.X_test, unusable="average")
    return rivals.errors(predicted, problem)


def coverage(fit: "Fit", problem: Problem) -> Record:
    lower, upper = fit.predict_interval(problem.X_test, 0.9)
    return {"coverage": np.mean((lower <= problem.y_test) & (problem.y_test <= upper))}


def new_rows(fit: "Fit", problem: Problem) -> Record:
    """The time for the held-out rows' means and intervals."""
    began = time.perf_counter()
    fit.predict(problem.X_test)
    return coverage(fit, problem) | {"predicting": time.perf_counter() - began}


def spread(fit: "Fit", problem: Problem) -> Record:
    """The drivers of spread, and the coverage in each quartile of the first true one."""
    named = set(fit.summary().query("spread_probability > 0.5").index)
    record: Record = {"false_spread": len(named - set(problem.spread))}
    if problem.spread:
        lower, upper = fit.predict_interval(problem.X_test, 0.9)
        quartile = pd.qcut(problem.X_test[problem.spread[0]], 4, labels=False)
        covered = problem.y_test.between(lower, upper).groupby(quartile).mean()
        record |= {"spread_found": named >= set(problem.spread), "quartiles": covered.tolist()}
    return record


def log_score(fit: "Fit", problem: Problem) -> Record:
    return {"log_score": np.mean(fit.log_predictive_density(problem.X_test, problem.y_test))}


def checks(fit: "Fit", problem: Problem) -> Record:
    passed = fit.checks()["passed"]
    return {"failed_checks": [name for name, fine in passed.items() if not fine]}


def contrasts(fit: "Fit", problem: Problem) -> Record:
    """The share of 90% intervals that hold the true change between two held-out rows."""
    rows = problem.X_test[: 2 * _CONTRASTS]
    points, means = rows.to_dict("records"), problem.mean(rows)
    covered = []
    for k in range(0, len(points), 2):
        interval = fit.contrast(points[k], points[k + 1], level=0.9)
        covered.append(interval["lower"] <= means[k + 1] - means[k] <= interval["upper"])
    return {"contrast_coverage": np.mean(covered)}


def importance(fit: "Fit", problem: Problem) -> Record:
    shares = fit.importance()["mean"]
    gaps = [abs(shares.get(name, 0) - problem.shares.get(name, 0)) for name in problem.X]
    return {"share_error": max(gaps)}


def interactions(fit: "Fit", problem: Problem) -> Record:
    pairs = fit.interactions().sort_values("mean", ascending=False)
    true = (pairs["first"].isin(problem.pair) & pairs["second"].isin(problem.pair)).to_numpy()
    return {"pair_first": true[:1].any(), "other_lower": max(pairs["lower"][~true], default=0.0)}


def credible_sets(fit: "Fit", problem: Problem) -> Record:
    """A column is unrelated to a set unless it is that set's driver or the driver's twin."""
    sets = [set(columns) for columns in fit.credible_sets(0.9)["columns"]]
    families = [set(pair) for pair in problem.twins.items()]
    return {
        "sets": len(sets),
        "sets_with_driver": sum(not columns.isdisjoint(problem.truth) for columns in sets),
        "unrelated": sum(min(len(columns - family) for family in families) for columns in sets),
    }


def second_seed(fit: "Fit", problem: Problem) -> Record:
    """The largest difference in a probability from a fit with another seed, if both converge."""
    settings = {name: fit.settings[name] for name in ("preset", "num_chains")}
    again = vrnngp.fit(
        problem.X, problem.y, seed=fit.settings["seed"] + 1, progress=False, **settings
    )
    gaps = (fit.inclusion_probabilities - again.inclusion_probabilities).abs()
    return {"seed_gap": gaps.max() if fit.converged and again.converged else None}


def refit(rival: str, fit: "Fit", problem: Problem) -> Record:
    """A rival's errors when it is given only the selected columns."""
    if not fit.selected:
        return {}
    kept = replace(problem, X=problem.X[fit.selected], X_test=problem.X_test[fit.selected])
    return {f"refit_{rival}": rivals.METHODS[rival](kept, fit.settings["seed"])()}


Measure = Callable[["Fit", Problem], Record]
