"""A posterior whose draws are all one given set of parameters, and its GP in dense algebra."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from tests import plain
from vrnngp._model.observation.base import Gauge
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._plan.inputs import RowTerms
from vrnngp._plan.problem import prepare
from vrnngp._run.form import Form
from vrnngp._run.posterior import Posterior
from vrnngp._run.trends import Lines
from vrnngp._saving.bends import BentLines

SHARED = {"group_share": 0.4, "time_share": 0.3, "time_range": 0.7}
SHARED |= {"group_ratio": 0.4 / 0.3, "time_ratio": 0.3 / 0.3}


def blank_posterior(X, y, trend, **settings):
    """Without draws. Its process is exact."""
    table, settings, _ = prepare(X, y, {"input_transform": "none"} | settings)
    gauge = Gauge(np.array([-1, 1, 0, -0.5, 0.5]), np.zeros(1))
    form = Form(trend, gauge, 4, len(y) - 1, np.ones(table.X.shape[1]), ExactSolver().described())
    return Posterior(table, settings, form, {}, None, None)


def fixed_posterior(n, noise=0.05, roughness=0.6, inert=1, shared=False, bent=False):
    """x0 and x1 are in the kernel, x2 is in the trend only, and the others are inert."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (3 + inert, n)).T).add_prefix("x")
    rng = np.random.default_rng(1)
    y = np.sin(2 * X.x0) * X.x1 + X.x2 + np.sqrt(noise) * rng.standard_normal(n)
    terms = {
        "groups": rng.integers(n // 6, size=n),
        "time": rng.uniform(0, 9, n),
        "sample_weight": rng.uniform(0.3, 3, n),
    }
    posterior = blank_posterior(
        X, y, BentLines(4, 7) if bent else Lines(), **terms if shared else {}
    )
    draw = {
        "active": np.arange(3 + inert) < 3,
        "beta": np.r_[0.1, -0.2, 0.8, np.zeros(inert)],
        "curved": np.arange(3 + inert) < 2,
        "rho": np.r_[1.5, 3.0, 1e8, np.zeros(inert)],
        "roughness": np.array(roughness),
        "bend": np.array(4.0),
        "adjust_beta": np.zeros(0),
        "intercept": np.array(0.3),
        "sigma2": np.array(2.0),
        "gamma": np.array(1 - noise / 2),
        "latent": posterior.table.y,
    } | (SHARED if shared else {})
    return posterior, draw


def signal(posterior, draw, A, B):
    ranges, roughness = posterior.column_ranges(draw), draw["roughness"]
    r = cdist(A / ranges, B / ranges)
    matern = (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)
    blend = roughness * matern + (1 - roughness) * np.exp(-(r**2) / 2)
    return draw["sigma2"] * draw["gamma"] * blend


def noise(posterior, draw, rows):
    group, time = (draw.get(name, 0) for name in ("group_share", "time_share"))
    matrix = np.eye(len(rows.X)) * (1 - group - time) / (1 if rows.weight is None else rows.weight)
    if rows.group is not None:
        same = (rows.group == rows.group.T) & (rows.group != -1) | np.eye(len(matrix), dtype=bool)
        unit = RowTerms.of(posterior.table).fitted.time_unit
        decay = np.nan_to_num(
            np.exp(-abs(rows.time[:, None] - rows.time) / unit / draw["time_range"])
        )
        np.fill_diagonal(decay, 1)
        matrix += same * (group + time * decay)
    return draw["sigma2"] * (1 - draw["gamma"]) * matrix


def loosened(posterior, draw, X):
    """What a draw's terms add to K if their coefficients are unknown, and to the mean if not."""
    loose = posterior.form.trend.loose(posterior, draw, np.arange(X.shape[1]))
    B = loose.columns(X, X[:, :0])
    return B @ B.T, B @ loose.coefficients


def conditional(posterior, draw, rows, noisy):
    """The mean and covariance of the function at new rows, or of new observations there."""
    old, n = posterior.table.as_rows(), len(posterior.table.y)
    both = old._make(
        None if a is None else np.concatenate([a, b]) for a, b in zip(old, rows, strict=True)
    )
    K = signal(posterior, draw, both.X, both.X)
    for j in np.flatnonzero(draw["curved"] * isinstance(posterior.form.trend, BentLines)):
        own_noise = draw["sigma2"] * (1 - draw["gamma"])
        K += own_noise * draw["bend"] ** 2 * plain.bend_covariance(both.X[:, j])
    if noisy:
        K += noise(posterior, draw, both)
    else:
        K[:n, :n] += noise(posterior, draw, old)
    if "terms" in draw:
        trend = posterior.means([draw], both)[0]
    else:
        trend = draw["intercept"] + both.X @ draw["beta"]
    weights = np.linalg.solve(K[:n, :n], K[:n, n:]).T
    return trend[n:] + weights @ (draw["latent"] - trend[:n]), K[n:, n:] - weights @ K[:n, n:]


def assert_normal(sample, mean, covariance):
    """Whitened, the sample has mean 0, covariance I and normal quartiles, to 4.5 errors."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (sample - mean).T)
    size, count = white.shape
    assert abs(white.mean(1)).max() < 4.5 / np.sqrt(count)
    errors = (white @ white.T / count - np.eye(size)) / np.sqrt((1 + np.eye(size)) / count)
    assert abs(errors).max() < 4.5
    assert abs((abs(white) < 0.6745).mean() - 0.5) < 4.5 * 0.5 / np.sqrt(white.size)
