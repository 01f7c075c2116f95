"""Synthetic problems with known answers.

Each function returns a data frame with columns x1, x2, ... and the target as a series.
``X.attrs["active"]`` lists the columns that the target depends on.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.stats import qmc

__all__ = ["friedman", "noise", "pepelyshev", "product", "semiconductor_like", "sine"]

_Dataset = tuple[pd.DataFrame, pd.Series]


def pepelyshev(n: int = 31, d: int = 20, *, seed: int = 0) -> _Dataset:
    """Dette and Pepelyshev's curved function of x1 to x3, without noise.

    The design is the maximin one among 100 random Latin hypercubes (one, above 500 rows).
    """
    sampler = qmc.LatinHypercube(_at_least(d, 3), seed=seed)
    X = sampler.random(n)
    if 1 < n <= 500:
        X = max([X, *(sampler.random(n) for _ in range(99))], key=lambda Z: pdist(Z).min())
    x1, x2, x3 = X[:, :3].T
    y = 4 * (x1 - 2 + 8 * x2 - 8 * x2**2) ** 2 + (3 - 4 * x2) ** 2
    return _labelled(X, y + 16 * np.sqrt(x3 + 1) * (2 * x3 - 1) ** 2, [1, 2, 3])


def sine(n: int = 100, *, seed: int = 0) -> _Dataset:
    """sin(x1) + sin(5 x2) + N(0, 0.05^2), with 20 normal inputs, four tied to x1 or x2."""
    rng, covariance = np.random.default_rng(seed), np.eye(20)
    for i, j, value in [(0, 12, 0.4), (0, 11, 0.3), (1, 13, 0.4), (1, 14, 0.3)]:
        covariance[i, j] = covariance[j, i] = value
    X = rng.standard_normal((n, 20)) @ np.linalg.cholesky(covariance).T
    return _labelled(X, np.sin(X[:, 0]) + np.sin(5 * X[:, 1]) + rng.normal(0, 0.05, n), [1, 2])


def friedman(n: int = 150, d: int = 50, *, seed: int = 0) -> _Dataset:
    """10 sin(pi x1 x2) + 20 (x3 - 1/2)^2 + 10 x4 + 5 x5 + N(0, 1), with uniform inputs."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, _at_least(d, 5)))
    x1, x2, x3, x4, x5 = X[:, :5].T
    y = 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5
    return _labelled(X, y + rng.standard_normal(n), [1, 2, 3, 4, 5])


def product(n: int = 100, d: int = 30, *, seed: int = 0) -> _Dataset:
    """3 x1 x2 + N(0, 0.3^2), uniform on (-1, 1): an interaction with no main effects."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, _at_least(d, 2)))
    return _labelled(X, 3 * X[:, 0] * X[:, 1] + rng.normal(0, 0.3, n), [1, 2])


def noise(n: int = 100, d: int = 20, *, seed: int = 0) -> _Dataset:
    """Normal inputs, and a normal target that depends on none of them."""
    rng = np.random.default_rng(seed)
    return _labelled(rng.standard_normal((n, d)), rng.standard_normal(n), [])


def semiconductor_like(n: int = 228, *, seed: int = 0) -> _Dataset:
    """A simulated table of the shape of the paper's semiconductor data, and no more than that.

    77 normal inputs in 11 blocks correlated at 0.7; y = cos(2 x34) + 0.6 x41 + N(0, 0.5^2).
    """
    rng = np.random.default_rng(seed)
    shared = np.repeat(rng.standard_normal((n, 11)), 7, axis=1)
    X = np.sqrt(0.7) * shared + np.sqrt(0.3) * rng.standard_normal((n, 77))
    return _labelled(X, np.cos(2 * X[:, 33]) + 0.6 * X[:, 40] + rng.normal(0, 0.5, n), [34, 41])


def _at_least(d: int, needed: int) -> int:
    if d < needed:
        raise ValueError(f"This function needs d of at least {needed}, not {d}.")
    return d


def _labelled(X: np.ndarray, y: np.ndarray, active: list[int]) -> _Dataset:
    frame = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(X.shape[1])])
    frame.attrs["active"] = [f"x{j}" for j in active]
    return frame, pd.Series(y, name="y")
