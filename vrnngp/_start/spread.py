"""Find the columns on which the size of the noise depends.

The ranks of the errors' sizes are regressed on each variable's features. Ranks make heavy tails
and outliers harmless. Variables enter one at a time, and rivals for a place share its probability.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from vrnngp._model.spread import Spread

_ODDS = 0.1  # a priori, that one more variable changes the noise
_SLOPES = np.array([0.25, 0.5])  # prior sizes, in normal scores. 0.6 is about 1 in log variance
_MOST = 4  # variables


def find_spread(sizes: np.ndarray, every: np.ndarray, features: np.ndarray) -> Spread:
    """``sizes`` are those of the standardised errors, shape (draws, rows).

    ``features`` has shape (variables, count), and numbers the rows of ``every``.
    """
    n = sizes.shape[1]
    y = ndtri((pd.DataFrame(sizes).rank(axis=1).to_numpy() - 0.5) / n).mean(0)
    y, B = y - y.mean(), every[features, :n] - every[features, :n].mean(-1, keepdims=True)
    absent, chosen, allowed = np.ones(len(B)), list[int](), features.max(1) > 0
    for _ in range(_MOST):
        squares, axes = np.linalg.eigh(B @ B.mT.astype(float))
        cross = np.einsum("vab,va->vb", axes, B @ y)
        spreads = 1 + _SLOPES[:, None, None] ** 2 * squares / y.var()
        explained = (cross**2 * (1 - 1 / spreads) / squares.clip(1e-9)).sum(-1) / (y @ y)
        gains = -(np.log(spreads).sum(-1) + n * np.log1p(-explained.clip(max=1 - 1e-9))) / 2
        odds = np.logaddexp(*gains) + np.log(_ODDS / len(_SLOPES) / max(allowed.sum(), 1))
        chances = softmax(np.append(np.where(allowed, odds, -np.inf), 0))
        absent *= 1 - chances[:-1]
        if chances[-1] > 0.5:
            break
        chosen.append(j := int(chances[:-1].argmax()))
        known = np.linalg.svd(B[j].astype(float), full_matrices=False)[2][
            : (squares[j] > 1e-6).sum()
        ]
        y, B, allowed[j] = y - y @ known.T @ known, B - B @ known.T @ known, False
    return Spread(1 - absent, features[chosen][features[chosen] > 0])
