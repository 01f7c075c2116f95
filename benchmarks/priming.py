"""Fit a few simulated tables, which leaves the cache of a machine that has been in use."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import vrnngp
from vrnngp import datasets


def tables() -> Iterator[tuple[pd.DataFrame, pd.Series, dict[str, Any]]]:
    """Plain numbers, categories and gaps, a remainder, uneven noise, and yes or no."""
    yield *datasets.friedman(130, 12, seed=0), {}

    rng, (X, y) = np.random.default_rng(0), datasets.friedman(270, 9, seed=1)
    shift, site = rng.integers(3, size=len(y)), rng.integers(6, size=len(y))
    X = X.mask(rng.random(X.shape) < 0.03)
    X = X.assign(shift=np.array(list("abc"))[shift], site=np.array(list("uvwxyz"))[site])
    yield X, y + shift * y.std() / 2, {}

    yield *datasets.friedman(210, 14, seed=2), {"remainder": True}

    X, y = datasets.friedman(290, 11, seed=4)
    yield X, y + y.std() * X["x6"] ** 2 * rng.normal(size=len(y)), {}

    X, y = datasets.friedman(330, 17, seed=3)
    yield X, (y > y.median()).astype(int), {"outcome": "binary"}


def main() -> None:
    warnings.simplefilter("ignore")
    for X, y, settings in tables():
        vrnngp.fit(X, y, progress=False, num_samples=100, **settings)


if __name__ == "__main__":
    main()
