"""The calls behind the files of format 2. The files depend on these, so they never change."""

import numpy as np
import pandas as pd

from tests import samples

COMMON = {"num_chains": 2, "num_warmup": 40, "num_samples": 30, "progress": False}
OWN = {
    "exact": {"missing": "impute", "na_values": [-999], "adjust_for": ["age"]},
    "nngp": {
        "outcome": "count",
        "num_neighbors": 6,
        "groups": "lot",
        "time": "day",
        "sample_weight": "weight",
    },
    "low_rank": {"num_neighbors": 1, "max_rank": 36},
    "paper": {"preset": "paper", "num_neighbors": 3},
}


def table(name, n=40, seed=0):
    X, y = samples.mixed(n, seed)
    X, rng = X.drop(columns="batch"), np.random.default_rng(seed + 100)
    days = pd.Timestamp("2024-02-01") + pd.to_timedelta(rng.integers(0, 90, n), "D")
    if name == "exact":
        X = X.assign(day=days, load=np.exp(3 * rng.standard_normal(n)))
        X["twin"] = X["dose"] + 0.5 * rng.standard_normal(n)
        X.loc[2::9, "twin"], X.loc[3::17, "site"], X.loc[1::13, "dose"] = -999, None, np.nan
        X, y = X.set_axis([f"row {i}" for i in range(n)]), np.exp(y).to_numpy(copy=True)
        y[0] *= 100
    elif name == "nngp":
        X = X.assign(lot=rng.choice(list("ABCDE"), n), day=days, weight=rng.uniform(0.5, 2, n))
        y = pd.Series(rng.poisson(np.exp(0.7 * y + 1)), name="defects")
    elif name == "low_rank":
        y = pd.Series(np.where(abs(X["dose"] - 2) < 1, "pass", "fail"))
    return X, y


def predictions(fit, name):
    X = table(name, 5, 1)[0]
    if name == "low_rank":
        return np.array([fit.predict_proba(X), fit.predict_std(X)])
    return np.array([fit.predict(X), *fit.predict_interval(X)])
