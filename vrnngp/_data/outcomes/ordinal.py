"""Ordered ratings: the class is the stretch between learnt cut points in which z + e lies."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from vrnngp._data.columns.cells import label, number
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.target import Class, Recorded, Target, stated_order
from vrnngp._data.outcomes.base import MOST_CLASSES, Warped
from vrnngp._data.outcomes.binary import class_values
from vrnngp._data.outcomes.draws import stacked
from vrnngp._model.observation import ordinal
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Setting, listing


class Ordinal(Warped):
    """The response is the mean rating. Numbers stand for themselves, and labels for 0, 1, ..."""

    setting = "ordinal"
    method = "The target was modelled as ordered, with a probit link and learnt cut points."
    accepts = ("labels",)

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        name, classes = recorded.name, _in_order(recorded)
        if not 2 < len(classes) <= MOST_CLASSES:
            other = "binary" if len(classes) == 2 else "continuous"
            raise ValueError(
                f"An ordinal target has 3 to {MOST_CLASSES} classes, but {name!r} has "
                f"{len(classes)}: {listing(classes)}. Set {Setting('outcome', other)}."
            )
        y = np.argmax([recorded.values == value for value in classes], axis=0)
        if (lone := np.bincount(y)[y] == 1).any():
            raise ValueError(
                f"The target {name!r} has a class with one row: "
                f"{listing(classes[k] for k in y[lone])} in {recorded.rows(lone)}. Correct it, or "
                "merge it with the class next to it."
            )
        return Target.as_it_is(name, y, classes)

    @classmethod
    def observation(cls, response: Response, robust: bool, warped: bool) -> Observation:
        return ordinal.Ordinal(robust)

    @property
    def unused_settings(self) -> dict[str, str]:
        """The cut points do the work of a warp."""
        return {k: v for k, v in super().unused_settings.items() if k != "target_transform"}

    @property
    def description(self) -> list[str]:
        classes = self._encoding.classes or ()
        coded = f", which count as 0 to {len(classes) - 1}" * (self._values.tolist() != [*classes])
        return [f"The outcome is ordinal: {' < '.join(map(repr, classes))}{coded}."]

    def probabilities(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self._chances(mean, variance).mean(1)

    def extras(self, mean: np.ndarray, variance: np.ndarray) -> dict[str, np.ndarray]:
        names = (f"probability[{label(name)}]" for name in self._encoding.classes or ())
        return dict(zip(names, self.probabilities(mean, variance), strict=True))

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Outliers stay on the scale, so here they count, as in the probabilities."""
        chances, above = self._chances(mean, variance), self._values - self._values[0]
        first, second = np.tensordot([above, above**2], chances, 1)
        return self._values[0] + first.clip(0, above[-1]), (second - first**2).clip(0)

    def quantile(self, mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
        below = self.probabilities(mean, variance).cumsum(0)[:-1]
        return self._values[(below < probability).sum(0)]

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: Response) -> np.ndarray:
        return self._log_mass(mean, variance, y)

    def cell(self, y: Response) -> tuple[np.ndarray, np.ndarray]:
        edges = np.pad(self._cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        return edges[:, y.lower.astype(int)], edges[:, y.lower.astype(int) + 1]

    def decode(self, y: np.ndarray) -> np.ndarray:
        return self._values[y.astype(int)]

    def _observe(self, unwarped: np.ndarray) -> np.ndarray:
        return self._values[(unwarped[..., None] >= self._cuts[:, None]).sum(-1)]

    @cached_property
    def _values(self) -> np.ndarray:
        return np.array(class_values(self._encoding))

    @cached_property
    def _cuts(self) -> np.ndarray:
        return stacked(self._chosen, "cuts").astype(float)

    def _chances(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Shape (classes, draws, rows)."""
        parts = self._components
        sds, firsts = parts.sds(variance), np.searchsorted(parts.draw, np.arange(len(mean)))
        weights = (parts.weight / np.bincount(parts.draw, parts.weight)[parts.draw])[:, None]
        below = [
            np.add.reduceat(weights * ndtr((cut[:, None] - mean)[parts.draw] / sds), firsts)
            for cut in self._cuts.T
        ]
        return np.diff(below, axis=0, prepend=0, append=1).clip(0)


def _in_order(recorded: Recorded) -> tuple[Class, ...]:
    """The classes that have rows."""
    present, order = recorded.distinct, stated_order(recorded.column)
    if recorded.labelled and not order and len(present) > 2:
        raise ValueError(
            f"The target {recorded.name!r} has the labels {listing(present)}, whose order is not "
            "known. Replace them by numbers, or pass pd.Categorical(y, levels, ordered=True)."
        )
    levels = dict.fromkeys(map(label if recorded.labelled else number, order))
    return tuple([value for level in levels for value in present if value == level] or present)
