"""A box of settings, every one of which meets a spec with some probability.

It grows from the best setting. In each pass, each column in turn takes a part of the room that the
others leave it, so the first does not use it all up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._results.decisions import recommend
from vrnngp._results.decisions.dials import Dial
from vrnngp._results.specs.aim import SpecAim
from vrnngp._results.specs.spec import Spec
from vrnngp._support.messages import DataWarning, warn
from vrnngp._support.threads import one_blas_thread

_PARTS = 0.3, 0.45, 0.7, 1.0
_STEPS = np.append(0, 2.0 ** np.arange(-7, 1))  # of the way from a face to the end of its column
_PROBES, _LAST_PROBES = 20, 96
_SHRINKING = 1, 0.98, 0.95, 0.9, 0.8, 0.6, 0.3, 0
Chance = Callable[[np.ndarray], np.ndarray]  # of places, shape (points, dials)


class Window(NamedTuple):
    dials: list[Dial]
    box: np.ndarray  # (2, dials): the places of its ends, or NaN
    center: np.ndarray
    chance: Chance
    least: float  # of the probabilities in the box. Without a box, the best of all

    def table(self) -> pd.DataFrame:
        ends = [
            [np.nan] * 2 if np.isnan(own).any() else list(dial.shown(dial.values(own)))
            for dial, own in zip(self.dials, self.box.T, strict=True)
        ]
        index = pd.Index([dial.variable.name for dial in self.dials], name="variable")
        table = pd.DataFrame(ends, index, ["low", "high"])
        table.attrs["probability"] = self.least
        return table


def find_window(spec: Spec, over: Any, at: Any, probability: float) -> Window:
    aim, rng = SpecAim(spec, probability), np.random.default_rng(0)
    free, _, points, *_ = recommend.propose(aim, over, at, None, 1, False)
    columns = [aim.table.encoding.columns_of(dial.position) for dial in free]
    center = np.hstack([d.places(points[:, own]) for d, own in zip(free, columns, strict=True)])

    def chance(places: np.ndarray, num_draws: int | None = None) -> np.ndarray:
        matrix = points.repeat(len(places), 0)
        for dial, own, values in zip(free, columns, places.T, strict=True):
            matrix[:, own] = dial.variable.encode(dial.values(values))
        with one_blas_thread():
            return aim.probability(matrix, num_draws)

    if (best := float(chance(center[None])[0])) < probability:
        warn(
            f"No setting meets the spec with probability {probability:g}, so the window is empty. "
            f"The best has {best:.3f}. Ask for less, or let more columns vary.",
            DataWarning,
        )
        return Window(free, np.full((2, len(free)), np.nan), center, chance, best)
    ranged = np.array([dial.variable.levels is None for dial in free])
    idle = ranged & np.array([dial.variable.name in aim.idle for dial in free])
    box = np.where(idle, [[0.0], [1.0]], center)
    for part in _PARTS:
        for j in np.flatnonzero(ranged & ~idle).tolist():
            room = _room(lambda places: chance(places, aim.draws), box, j, probability, rng)
            box[:, j] += part * room
    for scale in _SHRINKING:  # the growth saw few draws and few points
        kept = np.where(idle & (scale > 0), box, center + scale * (box - center))
        if (least := float(chance(_probes(kept, _LAST_PROBES, rng)).min())) >= probability:
            break
    return Window(free, kept, center, chance, least)


def _room(
    chance: Chance, box: np.ndarray, j: int, wanted: float, rng: np.random.Generator
) -> np.ndarray:
    """How far each of one column's two faces could move outward."""
    ways, probes = np.array([0, 1]) - box[:, j], _probes(box, _PROBES, rng)
    places = np.tile(probes, (2, len(_STEPS), 1, 1))
    places[..., j] = (box[:, j, None] + ways[:, None] * _STEPS)[..., None]
    distinct, which = np.unique(places.reshape(-1, box.shape[1]), return_inverse=True, axis=0)
    least = chance(distinct)[which].reshape(places.shape[:-1]).min(-1)
    least = np.minimum.accumulate(least, axis=1)
    return ways * [np.interp(-wanted, -side, _STEPS) for side in least]


def _probes(box: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Its corners, or some of them, and points on its edges and inside."""
    k = box.shape[1]
    corners = rng.integers(2, size=(count, k))
    if 2**k <= count:
        corners = np.arange(2**k)[:, None] >> np.arange(k) & 1
    others = rng.uniform(-0.5, 1.5, (max(count - len(corners), count // 2), k)).clip(0, 1)
    return box[0] + np.vstack([corners, others]) * (box[1] - box[0])
