"""Recommendations, contributions and sensitivity on known surfaces. It needs scikit-learn."""

import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

import vrnngp
from benchmarks.records import Record

Surface = Callable[[np.ndarray], np.ndarray]

COLUMNS = 10
NOISE = 0.03  # of a surface's range
_SETTINGS = {"max_seconds": 90, "progress": False}


def friedman(X: np.ndarray) -> np.ndarray:
    a, b, c, d, e = X.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def branin(X: np.ndarray) -> np.ndarray:
    """Negated, so that its three best points are maxima."""
    a, b = 15 * X.T[0] - 5, 15 * X.T[1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return -(valley**2) - 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) - 10


def hartmann(X: np.ndarray) -> np.ndarray:
    """Four peaks in three columns."""
    sharpness = np.array([[3, 10, 30], [0.1, 10, 35]] * 2)
    peaks = np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    )
    return np.exp(-(sharpness * (X[:, None, :3] - peaks / 1e4) ** 2).sum(-1)) @ [1, 1.2, 3, 3.2]


SURFACES = {"branin": branin, "hartmann": hartmann, "friedman": friedman}


@cache
def extremes(surface: Surface) -> tuple[float, float]:
    def least(sign: int) -> float:
        options = {"vectorized": True, "updating": "deferred", "popsize": 40, "tol": 1e-9}
        found = differential_evolution(
            lambda x: sign * surface(x.T), [(0, 1)] * 5, seed=0, **options
        )
        return sign * found.fun

    return least(1), least(-1)


def regret(surface: Surface, X: Any) -> float:
    """Of the best of these settings, as a share of the range."""
    low, high = extremes(surface)
    return float((high - surface(np.asarray(X, float)).max()) / (high - low))


def design(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    return pd.DataFrame(rng.random((rows, COLUMNS)), columns=[f"x{j + 1}" for j in range(COLUMNS)])


def observe(surface: Surface, X: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(surface(X.to_numpy()), NOISE * np.ptp(extremes(surface)))


def friedman_fit(rows: int, seed: int) -> tuple[vrnngp.Fit, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    X = design(rng, rows)
    return vrnngp.fit(X, rng.normal(friedman(X.to_numpy())), **_SETTINGS), X


def friedman_shapley(X: np.ndarray) -> np.ndarray:
    """Exact, with X as the background: the function is a term in two columns and three in one."""
    values, (a, b, c, d, e) = np.zeros(X.shape), X.T[:5]
    pair = 10 * np.sin(np.pi * np.outer(a, b))
    both, lead = pair.diagonal() - pair.diagonal().mean(), pair.mean(1) - pair.mean(0)
    singles = np.array([20 * (c - 0.5) ** 2, 10 * d, 5 * e]).T
    values[:, :5] = np.column_stack(
        [(both + lead) / 2, (both - lead) / 2, singles - singles.mean(0)]
    )
    return values


def contributions(seed: int) -> Record:
    fit, X = friedman_fit(300, seed)
    found, true, predicted = fit.contributions(X), friedman_shapley(X.to_numpy()), fit.predict(X)
    return {
        "correlation": np.corrcoef(found.to_numpy().ravel(), true.ravel())[0, 1],
        "worst_driver": min(np.corrcoef(found.iloc[:, j], true[:, j])[0, 1] for j in range(5)),
        "gap": abs(found.sum(axis=1) - predicted + predicted.mean()).max(),
    }


def recommendation(name: str, seed: int) -> Record:
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern, WhiteKernel

    surface, rng = SURFACES[name], np.random.default_rng(seed)
    X = design(rng, 80)
    y = observe(surface, X, rng)
    best = vrnngp.fit(X, y, **_SETTINGS).recommend("max", list(X))
    true, tried = surface(best[list(X)].to_numpy())[0], design(rng, 20_000)
    record = {"vrnngp": regret(surface, best[list(X)])}
    rivals = {
        "forest": RandomForestRegressor(200, random_state=seed),
        **{
            name: GaussianProcessRegressor(
                1.0 * Matern(ranges, nu=2.5) + WhiteKernel(0.01), normalize_y=True
            )
            for name, ranges in {"gp": 1.0, "ard": np.ones(COLUMNS)}.items()
        },
    }
    for name, rival in rivals.items():
        record[name] = regret(surface, tried.iloc[[rival.fit(X, y).predict(tried).argmax()]])
    return record | {"covered": best["lower"][0] <= true <= best["upper"][0]}


def exploration(seed: int, rounds: int = 5, batch: int = 3) -> Record:
    """Tables of 25 to 40 rows share one program. A round's fit has a fixed number of draws."""
    rng = np.random.default_rng(seed)
    X = design(rng, 25)
    y, blind = observe(hartmann, X, rng), pd.concat([X, design(rng, rounds * batch)])
    for _ in range(rounds):
        fit = vrnngp.fit(X, y, num_samples=100, **_SETTINGS)
        new = fit.recommend("max", list(X), count=batch, explore=True)[list(X)]
        X, y = pd.concat([X, new], ignore_index=True), np.append(y, observe(hartmann, new, rng))
    return {"guided": regret(hartmann, X), "random": regret(hartmann, blind)}


def sensitivity(seed: int) -> Record:
    """Weak drivers and a near-copy, so that the prior matters."""
    rng = np.random.default_rng(seed)
    X = design(rng, 80)
    X["x5"] = X["x1"] + 0.1 * rng.standard_normal(80)
    y = rng.normal(2 * X["x1"] + 0.6 * np.sin(6 * X["x2"]) + X["x3"] + 0.7 * X["x4"])
    found = vrnngp.fit(X, y, **_SETTINGS).sensitivity()
    refits = {
        label: vrnngp.fit(X, y, seed=1, **_SETTINGS, **settings).inclusion_probabilities
        for label, settings in found.attrs["settings"].items()
    }
    gaps = (found[list(refits)] - pd.DataFrame(refits)).abs()
    return {
        "gap": gaps.max(axis=None),
        "given": int(gaps.count().sum()),
        "cells": gaps.size,
        "moved": pd.DataFrame(refits).sub(found["fitted"], axis=0).abs().max(axis=None),
    }


def waiting(call: str, seed: int) -> Record:
    """The time of one call straight after a fit of 500 rows. Each needs a process of its own."""
    fit, X = friedman_fit(500, seed)
    with tempfile.TemporaryDirectory() as folder:
        arguments = {
            "contributions": [X[:100]],
            "recommend": ["max", list(X)],
            "report": [Path(folder) / "report.html"],
        }
        began = time.perf_counter()
        getattr(fit, call)(*arguments.get(call, []))
        return {"seconds": time.perf_counter() - began}
