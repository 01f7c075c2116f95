"""The posterior's modes in a few sets, between which `moves.jump` proposes.

With little noise, one more variable can explain what passed for noise and roughness. The two
sets then share no plausible theta, and add/remove moves seldom cross between them.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from vrnngp._model.base import Model
from vrnngp._model.data import Members
from vrnngp._model.parameters import Layout
from vrnngp._sampler.problem import Modes
from vrnngp._sampler.pytrees import stack
from vrnngp._start.optimization import CURVED, OUT, Objective, with_part

NUM_MODES = 4
FARTHEST = 12.0  # in log mass below the best mode
_MOST_ROUNDS = 3
_BLOCKS = 10
_GRID, _FOOT = 1.5, 3.5  # a step in standard deviations, and the drop in log density that ends them
_SMOOTH = -4.5  # the logit of a roughness
_MOST_CANDIDATES = 48
_HOPELESS = 25.0  # in log density below the best mode, after a short climb


class Mode(NamedTuple):
    """A set with the Laplace approximation of its theta."""

    members: Members
    theta: np.ndarray
    root: np.ndarray  # the lower Cholesky factor of the free entries' curvature
    log_mass: float
    warp: float = 0.0


_mass = attrgetter("log_mass")


def laplace(objective: Objective, members: Members, theta: np.ndarray) -> Mode:
    """At the mode near theta."""
    theta, curvature = objective.mode(members, theta)
    root = np.linalg.cholesky(curvature)
    log_volume = -np.log(np.diag(root) / np.sqrt(2 * np.pi)).sum()
    return Mode(members, theta, root, objective.value(members, theta) + log_volume)


def matched(objective: Objective, mode: Mode) -> Mode:
    """With the posterior's mean and spread along each axis, for draws to be proposed from.

    A long range has a wall on one side and only its prior on the other, which no curvature shows.
    """
    axes, theta = np.linalg.inv(mode.root), mode.theta.copy()
    free = objective.free(mode.members)
    for axis in axes:
        step = np.zeros_like(theta)
        step[free] = _GRID * axis
        heights = {0: objective.value(mode.members, theta)}
        for side in (1, -1):
            for i in range(side, 5 * side, side):
                heights[i] = objective.value(mode.members, theta + i * step)
                if heights[i] < max(heights.values()) - _FOOT:
                    break
        places, weights = np.array([*heights]), softmax(np.nan_to_num([*heights.values()]))
        theta += (mean := weights @ places) * step
        axis *= max(_GRID * np.sqrt(weights @ (places - mean) ** 2), 0.7)  # the grid's resolution
    return mode._replace(theta=theta, root=np.linalg.inv(axes))


def explore(objective: Objective, modes: list[Mode], ranking: np.ndarray) -> list[Mode]:
    """More modes, from trying the sets beside the best one so far."""
    for _ in range(_MOST_ROUNDS):
        best = max(modes, key=_mass)
        least = objective.value(best.members, best.theta) - _HOPELESS
        for members, theta in _sets_beside(objective, best, ranking):
            known = any(np.array_equal(members, mode.members) for mode in modes)
            if not (known or objective.tick()) and objective.value(members, theta) > -np.inf:
                theta = objective.refine(members, theta)
                if objective.value(members, theta) > least:
                    modes = [*modes, laplace(objective, members, theta)]
        if max(mode.log_mass for mode in modes) == best.log_mass:
            break
    return modes


def levelled(objective: Objective, modes: list[Mode]) -> list[Mode]:
    """With modes that the NNGP cannot tell from the best one counted as nearly as heavy.

    Its error differs between explanations that use other columns, and can pass for evidence. So
    a gap counts only if it is steady over blocks of rows, as in Vuong's test. Chains still
    follow the NNGP, and the verdict speaks up if they then stay away from such a mode.
    """
    best, data = max(modes, key=_mass), objective.data
    ends = np.linspace(0, int(data.num_rows), _BLOCKS + 1).astype(np.int32)[1:]

    def weighed(mode: Mode) -> Mode:
        heads = (replace(objective, data=data._replace(num_rows=end)) for end in ends)
        gaps = [head.value(*best[:2]) - head.value(*mode[:2]) for head in heads]
        unsure = gaps[-1] < 3 * np.sqrt(_BLOCKS) * np.diff(gaps, prepend=0).std(ddof=1)
        return mode._replace(log_mass=best.log_mass - 1) if unsure else mode

    return [weighed(mode) if mode.log_mass < best.log_mass - 1 else mode for mode in modes]


def smoothed(objective: Objective, mode: Mode) -> list[Mode]:
    """The smooth mode of a rough one's set. Under a low rank alone, a valley can part them."""
    layout = objective.model.layout
    if _is_smooth(layout, mode) or objective.model.solver.num_neighbors:
        return []
    drop = 2 * _SMOOTH - layout.unflatten(mode.theta)["roughness"]
    theta = objective.refine(mode.members, layout.shifted(mode.theta, roughness=drop), 15)
    return [laplace(objective, mode.members, theta)]


def _is_smooth(layout: Layout, mode: Mode) -> bool:
    return bool(layout.unflatten(mode.theta).get("roughness", -np.inf) < _SMOOTH)


def heaviest(layout: Layout, modes: list[Mode]) -> list[Mode]:
    """The few that matter, best first."""
    distinct = {
        (np.array(mode.members).tobytes(), _is_smooth(layout, mode)): mode
        for mode in sorted(modes, key=_mass)
    }
    modes = sorted(distinct.values(), key=_mass, reverse=True)[:NUM_MODES]
    return [mode for mode in modes if mode.log_mass >= modes[0].log_mass - FARTHEST]


def as_arrays(model: Model, modes: list[Mode]) -> Modes:
    """Padded to a fixed shape."""
    padded = modes + modes[:1] * (NUM_MODES - len(modes))
    roots: Any = np.tile(np.eye(model.max_free(len(modes[0].theta))), (NUM_MODES, 1, 1))
    for root, mode in zip(roots, padded, strict=True):
        root[: len(mode.root), : len(mode.root)] = mode.root
    shares: Any = np.zeros(NUM_MODES)
    shares[: len(modes)] = softmax(np.nan_to_num([mode.log_mass for mode in modes]))
    members, thetas, warps = stack((*mode[:2], np.float64(mode.warp)) for mode in padded)
    return Modes(members, thetas, roots, warps, shares)


def _sets_beside(
    objective: Objective, mode: Mode, ranking: np.ndarray
) -> Iterator[tuple[Members, np.ndarray]]:
    """With each of a few variables that best stand in for the noise, and without the weakest."""
    layout, curved = objective.model.layout, mode.members.curved[ranking]
    for strength in (1, 2):
        larger = []
        for j in ranking[~curved][:_MOST_CANDIDATES]:
            # Less noise, and smoother.
            theta = layout.shifted(mode.theta, gamma=3 * strength, roughness=-3 * strength)
            theta[layout.own][j] = 2.5
            larger.append((with_part(mode.members, j, CURVED), theta))
        yield from sorted(larger, key=lambda start: -objective.value(*start))[:2]
    for j in sorted(ranking[curved], key=lambda j: -mode.theta[layout.own][j])[:1]:
        yield with_part(mode.members, j, OUT), layout.shifted(mode.theta, gamma=-3, roughness=3)
