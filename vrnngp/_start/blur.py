"""How much less the rows tell of a column than of one that differs from row to row by chance."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from vrnngp._model.data import Data
from vrnngp._model.default import DefaultModel

_ROWS, _MOST, _BY_CHANCE = 512, 100.0, 1.2


def measure_blur(model: DefaultModel, data: Data, context: Any, draws: list[dict]) -> np.ndarray:
    """For each variable, a geometric mean over the draws. A process does not blur its members."""
    n = min(int(data.num_rows), _ROWS)
    X, groups = np.asarray(data.columns)[:, :n], np.asarray(data.fixed)[model.num_adjusters :, :n]
    X, logs = X - X.mean(1)[:, None], []

    def under(K: np.ndarray) -> np.ndarray:
        """tr(K^-1) x' x / (n x' K^-1 x)."""
        inverse = np.linalg.inv(K)
        plain, told = (np.bincount(data.variable, (X * Y).sum(1)) + 1e-9 for Y in (X, X @ inverse))
        return inverse.diagonal().mean() * plain / told

    for draw in draws:
        noise, members = model.noise(draw), model.members(draw)[: len(data.sizes)]
        K = noise.matrix(np.asarray(context)[:, :n])
        if len(groups):
            K += groups.T * noise.of_effects(len(groups), np) @ groups
        blur = under(K)
        if members.any():
            scaled = (X.T / draw["rho"][data.variable].clip(1e-9))[:, members[data.variable]]
            process = draw["gamma"] * np.exp(-cdist(scaled, scaled, "sqeuclidean") / 2)
            blur = np.where(members, blur, under(K + process))
        logs.append(np.log(blur))
    # The rows that share a lot or a spell of drift grow in number with the table.
    blur = np.exp(np.mean(logs, 0))
    return (blur + (blur - _BY_CHANCE).clip(0) * (int(data.num_rows) / n - 1)).clip(1, _MOST)
