"""A search of the unit cube for settings that score well, which remembers all that it has tried.

Each round varies the best so far. It needs no gradient, so levels, whole numbers and the edge of
the data are no trouble, and it evaluates in batches, which is what the functions are fast at.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_PARENTS, _CHILDREN = 8, 96
_LARGEST_STEP, _SMALLEST_STEP = 0.5, 0.002


@dataclass
class Search:
    """``encode`` gives the points of some places, and ``evaluate`` a row of values for each."""

    encode: Callable[[np.ndarray], np.ndarray]
    allowed: Callable[[np.ndarray], np.ndarray]
    evaluate: Callable[[np.ndarray], np.ndarray]
    listed: np.ndarray  # the coordinates whose places have no order that matters
    rng: np.random.Generator

    def begin(self, places: np.ndarray) -> None:
        self.places, self.points = self._fresh(places, set())
        self.values = self.evaluate(self.points)

    def best(
        self, score: Callable[[np.ndarray, np.ndarray], np.ndarray], rounds: int
    ) -> int | None:
        """The position of the best by ``score(points, values)``. None if all are -inf."""
        scores = score(self.points, self.values)
        seen = {point.tobytes() for point in self.points}
        for done in np.arange(rounds) / rounds:
            parents = self.places[np.argsort(-scores, kind="stable")[:_PARENTS]]
            places, points = self._fresh(self._varied(parents, done), seen)
            if len(places):
                values = self.evaluate(points)
                self.places, self.points, self.values, scores = (
                    np.concatenate(both)
                    for both in (
                        (self.places, places),
                        (self.points, points),
                        (self.values, values),
                        (scores, score(points, values)),
                    )
                )
        return int(scores.argmax()) if scores.max() > -np.inf else None

    def _fresh(self, places: np.ndarray, seen: set[bytes]) -> tuple[np.ndarray, np.ndarray]:
        """Those that are allowed and not yet seen."""
        points = self.encode(places)
        firsts = {points[i].tobytes(): i for i in np.flatnonzero(self.allowed(points))[::-1]}
        kept = np.sort([i for key, i in firsts.items() if key not in seen]).astype(int)
        seen.update(firsts)
        return places[kept], points[kept]

    def _varied(self, parents: np.ndarray, done: float) -> np.ndarray:
        """Steps of all sizes in few coordinates or many, and along the parents' spread."""
        rng, k = self.rng, parents.shape[1]
        picks = (len(parents) * rng.random((3, _CHILDREN)) ** 2).astype(int)
        start, toward, away = parents[picks]
        largest = _LARGEST_STEP * 0.1**done
        sizes = largest * (_SMALLEST_STEP / largest) ** rng.random((_CHILDREN, 1)) ** 2
        draws = rng.random((_CHILDREN, k))
        moved = draws <= np.maximum(draws.min(1), rng.random(_CHILDREN) ** 2)[:, None]
        places = start + moved * sizes * rng.standard_normal((_CHILDREN, k))
        places += (toward - away) * rng.uniform(-0.7, 1, (_CHILDREN, 1)).clip(0)
        places = np.where(self.listed, start, places)
        # The best may lie across a valley, and is often at an end.
        leaps = moved & (rng.random((_CHILDREN, k)) < np.where(self.listed, 0.5, 0.15))
        anywhere = rng.random((_CHILDREN, k))
        return np.where(leaps, np.where(self.listed, anywhere, 2 * anywhere - 0.5), places).clip(
            0, 1
        )
