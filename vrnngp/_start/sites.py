"""Normal stand-ins for binary labels, by expectation propagation at the warm start's mode."""

from functools import partial

import numpy as np
from jax import Array
from scipy.special import log_ndtr

from vrnngp._model.data import Data, Members
from vrnngp._model.default import DefaultModel
from vrnngp._sampler.carried import latent_covariance
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._support.compiled import kept

_ROUNDS, _DAMPING = 24, 0.5


def with_sites(spec: Spec, problem: Problem) -> Problem:
    if not spec.carries_z:
        return problem
    data, start, n = problem.data, problem.start, int(problem.data.num_rows)
    covariance = np.asarray(_covariance(spec.model, data, start.members, start.theta))
    sites = np.zeros(problem.controls.sites.shape)
    sites[:, :n] = fit_sites(covariance[:n, :n], np.asarray(data.y[:n]) > 0)
    return problem._replace(controls=problem.controls._replace(sites=sites))  # type: ignore[arg-type]


def fit_sites(covariance: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """The precision and shift for each z_i that act on N(0, covariance) as its sign does."""
    sites, sign = np.zeros((2, len(positive))), np.where(positive, 1, -1)
    for _ in range(_ROUNDS):
        posterior = np.linalg.solve(np.eye(len(sign)) + covariance * sites[0], covariance)
        cavity = _natural(posterior @ sites[1], np.diag(posterior)) - sites
        mean, sd = cavity[1] / cavity[0], cavity[0] ** -0.5
        lead = sign * mean / sd
        push = np.exp(-(lead**2) / 2 - log_ndtr(lead)) / np.sqrt(2 * np.pi)
        truncated = _natural(mean + sign * sd * push, sd**2 * (1 - push * (push + lead)))
        sites += _DAMPING * (truncated - cavity - sites)
        sites[0] = np.maximum(sites[0], 0)  # against rounding
    return sites


def _natural(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.stack([1 / variance, mean / variance])


@partial(kept, static_argnums=0)
def _covariance(model: DefaultModel, data: Data, members: Members, theta: Array) -> Array:
    return latent_covariance(model, data, model.gather(data, members), theta)
