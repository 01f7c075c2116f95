"""The calls behind the files of format 3. The files depend on these, so they never change."""

import numpy as np
import pandas as pd

from tests import samples

COMMON = {"num_chains": 2, "num_warmup": 40, "num_samples": 30, "progress": False}
OWN = {
    "lots": {"groups": "lot", "missing": "impute", "max_rank": 32},
    "lifetime": {"event": "failed", "groups": ["lot", "tool"], "num_neighbors": 5},
    "ordinal": {"outcome": "ordinal", "column_groups": {"person": ["age", "smoker"]}},
    "rate": {"outcome": "count", "exposure": "hours"},
    "two_part": {"outcome": "two_part"},
    "labels": {"max_rank": 32},
    "long": {"num_warmup": 8, "num_samples": 8},
}


def table(name, n=None, seed=0):
    if name == "long":  # in few digits, which keeps the file small
        X = np.random.default_rng(seed).normal(size=(n or 4000, 3)).round(1)
        return X[:, :2], (np.abs(X[:, 0]) + 0.3 * X[:, 2]).round(1)
    n = n or 40
    X, y = samples.mixed(n, seed)
    X, rng = X.drop(columns="batch"), np.random.default_rng(seed + 100)
    lot, tool = rng.choice(list("ABCDEFGH"), n), rng.choice(list("PQR"), n)
    if name == "lots":
        X, y = X.assign(lot=lot), y + rng.normal(size=n)
        X.loc[1::13, "dose"] = np.nan
    elif name == "lifetime":
        X, y = X.assign(lot=lot, tool=tool, failed=y < 3), np.exp(y.clip(upper=3))
    elif name == "ordinal":
        y = pd.Series(np.digitize(y, [-0.3, 0.6, 2.5]), name="rating")
    elif name == "labels":
        y = (y > y.median()).rename("passed")
    elif name == "rate":
        X = X.assign(hours=rng.uniform(1, 9, n))
        y = pd.Series(rng.poisson(X["hours"] * np.exp(0.5 * y)), name="defects")
    else:
        y = np.exp(y) * (X["age"] > 40)
    return X, y


def predictions(fit, name):
    X = table(name, 5, 1)[0]
    if name in ("ordinal", "labels"):
        return np.asarray(fit.predict_proba(X))
    return np.array([fit.predict(X), *fit.predict_interval(X)])
