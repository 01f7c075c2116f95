"""What the two approximations for large tables cost in accuracy."""

from typing import Any

import numpy as np

import vrnngp
from benchmarks.data import tables
from vrnngp._support.device import x64


def search_loss(seed: int, n: int = 15_625, m: int = 10) -> dict[str, Any]:
    """Nats a row lost against the exact search, at gamma = 0.95 and rho = 1 standard deviation.

    An NNGP's divergence from the exact GP depends on its neighbours only through the sum of
    log F_i, which is what the density of a zero residual gives.
    """
    rng = np.random.default_rng(seed)
    inputs = {f"uniform_{k}": rng.random((n, k)) for k in (2, 5, 10)}
    inputs["heavy_tails_5"] = rng.standard_t(3, (n, 5))
    inputs["tied_5"] = rng.integers(0, 4, (n, 5)).astype(float)
    inputs["grid_2"] = rng.permutation(np.indices((125, 125)).reshape(2, -1).T).astype(float)
    losses = {}
    with x64():
        for name, X in inputs.items():
            X = X / X.std(0)
            exact, approximate = (
                vrnngp.nngp_log_density(
                    np.zeros(n),
                    X,
                    vrnngp.find_neighbors(X, m, exact=choice),
                    rho=1.0,
                    gamma=0.95,
                    sigma2=1.0,
                )
                for choice in (True, False)
            )
            losses[name] = float(exact - approximate) / n
    return losses


def prior_effect(seed: int) -> dict[str, Any]:
    """The paper preset's posterior under both reference priors, on 100 rows of body fat."""
    X, y = (part[:100] for part in tables.load({"fallback": "faraway"}, None, 0))
    settings = {"num_chains": 2, "num_set_moves": 10, "num_warmup": 150, "num_samples": 750}
    fits = [
        vrnngp.fit(X, y, "paper", reference_prior=prior, seed=seed, progress=False, **settings)
        for prior in ("exact", "approximate")
    ]
    gaps = (fits[0].inclusion_probabilities - fits[1].inclusion_probabilities).abs()
    errors = np.hypot(fits[0].inclusion_errors, fits[1].inclusion_errors)
    return {
        "largest_gap": gaps.max(),
        "its_mcse": errors[gaps.idxmax()],
        "selected": [fit.selected for fit in fits],
        "mean_gamma": [fit._run.draws["gamma"].mean() for fit in fits],
    }
