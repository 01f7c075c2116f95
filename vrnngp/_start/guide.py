"""The tuning of HMC and of the moves on a process, from the pilot's sweeps."""

from typing import Any

import numpy as np

from vrnngp._sampler.chains import Draws
from vrnngp._sampler.problem import Guide, Problem, Spec

_MEMORY = 64  # gradients
_FIRST_STEP = 0.3
# Under tuned masses a few steps of this size cross the posterior. Longer ones only diverge in the
# rarely visited sets.
_LONGEST_STEP = 0.6
_EXPLORATION = 0.7  # the rate of births that all variables share
_LEAST_RATE = 0.05


def first_guide(spec: Spec, problem: Problem, members: np.ndarray, theta: np.ndarray) -> Guide:
    gradients = np.zeros((_MEMORY, len(theta)))
    free = np.flatnonzero(spec.model.layout.free(members, np))
    information = _information(problem)
    gradients[np.arange(len(free)) % _MEMORY, free] = 2 * information**0.5
    step = _FIRST_STEP if spec.tuned_masses else _FIRST_STEP / (1 + information) ** 0.5
    arrays: Any = np.float64(problem.controls.step_size or step), gradients, theta
    arrays += rates(problem.controls.proposal_weights, 0.8 * members)
    return Guide(*arrays)


def tuned_guide(spec: Spec, problem: Problem, seen: Draws, accepted: float, aim: float) -> Guide:
    """``accepted`` is HMC's mean acceptance under the present guide, and ``aim`` the one wanted."""
    old, layout = problem.tuning.guide, spec.model.layout
    step = old.step_size * np.exp(1.5 * (accepted - aim))
    step = problem.controls.step_size or min(step, _LONGEST_STEP if spec.tuned_masses else np.inf)
    theta, gradients = (seen[name].reshape(-1, len(old.center)) for name in ("theta", "gradient"))
    if len(sound := np.flatnonzero(np.isfinite(gradients).all(1))):
        kept = sound[np.linspace(0, len(sound) - 1, _MEMORY).astype(int)]
        gradients = _without_pull(theta[kept], gradients[kept], _information(problem))
    members = spec.model.members(seen).reshape(len(theta), -1)
    free = np.array([layout.free(each, np) for each in members])
    center = ((theta * free).sum(0) + old.center) / (free.sum(0) + 1)
    arrays: Any = np.float64(step), gradients if len(sound) else old.gradients, center
    arrays += rates(problem.controls.proposal_weights, members.mean(0))
    return Guide(*arrays)


def _without_pull(theta: np.ndarray, gradients: np.ndarray, most: float) -> np.ndarray:
    """Chains on their way to the posterior all feel one pull, which is no sign of curvature.

    It is cut down to the curvature that they have met on that way, and to the ``most`` that is
    likely. Any more would slow them, and so keep the pull.
    """
    used = gradients != 0
    places, pulls = (np.ma.array(values, mask=~used) for values in (theta, gradients))
    limit, pull = np.sqrt((pulls.std(0) / places.std(0)).filled(most).clip(max=most)), pulls.mean(0)
    return gradients - used * (pull - pull.clip(-limit, limit)).filled(0)


def rates(weights: Any, shares: np.ndarray) -> tuple[Any, Any]:
    """Births and deaths that would all be accepted, were the variables independent."""
    odds = (shares + 1e-9) / (1 + 1e-9 - shares)
    births = np.minimum(odds, 1) + _EXPLORATION / max(int(np.count_nonzero(weights)), 1)
    return weights * births, weights * np.clip(1 / odds, _LEAST_RATE, 1)


def _information(problem: Problem) -> float:
    """As if a tenth of the rows told of each parameter."""
    return 0.1 * float(problem.data.num_rows)
