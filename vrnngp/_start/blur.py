"""How much less the rows tell of a column than of one that differs from row to row by chance."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from vrnngp._model.data import Data
from vrnngp._model.default import DefaultModel

_ROWS, _MOST = 512, 100.0


def measure_blur(model: DefaultModel, data: Data, context: Any, draws: list[dict]) -> np.ndarray:
    """For each variable, tr(K^-1) x' x / (n x' K^-1 x): a geometric mean over the draws."""
    n = min(int(data.num_rows), _ROWS)
    X, groups = np.asarray(data.columns)[:, :n], np.asarray(data.fixed)[model.num_adjusters :, :n]
    X, logs = X - X.mean(1)[:, None], []
    for draw in draws:
        noise, ranges = model.noise(draw), draw["rho"][data.variable]
        K, members = noise.matrix(np.asarray(context)[:, :n]), model.members(draw)[data.variable]
        if len(groups):
            K += groups.T * noise.of_effects(len(groups), np) @ groups
        scaled = X[members].T / ranges[members]
        inverse = np.linalg.inv(
            K + draw["gamma"] * np.exp(-cdist(scaled, scaled, "sqeuclidean") / 2)
        )
        plain, told = (np.bincount(data.variable, (X * Y).sum(1)) + 1e-9 for Y in (X, X @ inverse))
        logs.append(np.log(inverse.diagonal().mean() * plain / told))
    return np.exp(np.mean(logs, 0)).clip(1, _MOST)
