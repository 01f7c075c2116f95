"""The posterior's modes in a few neighbouring sets, between which `moves.jump` proposes.

With little noise, one more variable can explain what passed for noise and roughness. The two
sets then share no plausible theta, and add/remove moves seldom cross between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vrnngp._start.optimization import Posterior

NUM_MODES = 4
_MOST_ROUNDS = 3
_MOST_CANDIDATES = 48
_FARTHEST = 12.0  # in log mass below the best mode


class Mode(NamedTuple):
    """A set with the Laplace approximation of its theta."""

    active: np.ndarray
    theta: np.ndarray
    root: np.ndarray  # the lower Cholesky factor of the free entries' curvature
    log_density: float
    log_mass: float


def climb(posterior: Posterior, active: np.ndarray, theta: np.ndarray) -> Mode:
    theta, curvature = posterior.mode(active, theta)
    root, value = np.linalg.cholesky(curvature), posterior.value(active, theta)
    return Mode(
        active, theta, root, value, value - np.log(np.diag(root) / np.sqrt(2 * np.pi)).sum()
    )


def explore(posterior: Posterior, first: Mode, ranking: np.ndarray) -> list[Mode]:
    """The heaviest modes, best first, from trying the sets beside the best one so far."""
    modes = [first]
    for _ in range(_MOST_ROUNDS):
        best = modes[0]
        for active, theta in _sets_beside(posterior, best, ranking):
            known = any((active == mode.active).all() for mode in modes)
            if not known and posterior.value(active, theta) > -np.inf:
                modes.append(climb(posterior, active, theta))
        modes.sort(key=lambda mode: -mode.log_mass)
        if modes[0] is best:
            break
    return [mode for mode in modes[:NUM_MODES] if mode.log_mass >= modes[0].log_mass - _FARTHEST]


def as_arrays(posterior: Posterior, modes: list[Mode]) -> dict[str, np.ndarray]:
    """The fields of `Start` that hold the modes, padded to a fixed shape."""
    padded = modes + modes[:1] * (NUM_MODES - len(modes))
    roots = np.tile(np.eye(posterior.model.max_free(len(modes[0].theta))), (NUM_MODES, 1, 1))
    for root, mode in zip(roots, padded, strict=True):
        root[: len(mode.root), : len(mode.root)] = mode.root
    return {
        "num_modes": np.array(len(modes), np.int32),
        "mode_sets": np.stack([mode.active for mode in padded]),
        "mode_thetas": np.stack([mode.theta for mode in padded]),
        "mode_roots": roots,
    }


def _sets_beside(
    posterior: Posterior, mode: Mode, ranking: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """With each of a few variables that best stand in for the noise, and without the weakest."""
    everyone, is_member = np.arange(len(mode.active)), mode.active[ranking]
    layout = posterior.model.layout
    for strength in (1, 2):
        larger = []
        for j in ranking[~is_member][:_MOST_CANDIDATES]:
            # Less noise, and smoother.
            theta = layout.shifted(mode.theta, gamma=3 * strength, roughness=-3 * strength)
            theta[layout.own][j] = 2.5
            larger.append((mode.active | (everyone == j), theta))
        yield from sorted(larger, key=lambda start: -posterior.value(*start))[:2]
    for j in sorted(ranking[is_member], key=lambda j: -mode.theta[layout.own][j])[:1]:
        theta = layout.shifted(mode.theta, gamma=-3, roughness=3)
        yield mode.active & (everyone != j), theta
