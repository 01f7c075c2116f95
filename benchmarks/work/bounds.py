"""How often a target without bounds is taken to have some."""

import numpy as np
from scipy.special import ndtri

from benchmarks.data.targets import latent
from benchmarks.records import Record
from vrnngp._plan.problem import prepare


def false_bounds(seed: int, tables: int = 40) -> Record:
    """On tables of four shapes and four sizes. The rounded have steps of 0.1 to 1 sd."""
    record = {"tables": tables, "clean": 0, "rounded": 0}
    for i in range(tables):
        made = latent(tables * seed + i)
        z, n = made.noisy(), (50, 100, 200, 1000)[i // 4 % 4]
        even = (z.argsort().argsort() + 0.5) / len(z)
        y = (z, np.exp(0.4 * z), even, ndtri(even) + made.rng.standard_t(3, len(z)))[i % 4]
        y = 100 + y[:n] / y.std() / (0.1, 0.2, 0.3, 0.5, 1)[i % 5]
        for name, target in {"clean": y, "rounded": y.round()}.items():
            record[name] += prepare(made.X[:n], target, {}).settings.target_bounds is not None
    return record
