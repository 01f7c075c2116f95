"""Yes or no: y = [z > 0]."""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr

from vrnngp._data.encoding import Encoding
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.target import Recorded, Target
from vrnngp._data.outcomes.base import Outcome
from vrnngp._model.observation import discrete
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Setting, listing


class Binary(Outcome):
    """The response is the second class's probability. Observations keep two numbers' units."""

    setting = "binary"
    method = "The target was modelled as binary, with a probit link."
    accepts = ("labels",)

    @classmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        if len(distinct := recorded.distinct) > 2:
            raise ValueError(_too_many_classes(recorded))
        return Target.as_it_is(recorded.name, recorded.values == distinct[1], tuple(distinct))

    @classmethod
    def observation(cls, response: Response, robust: bool, warped: bool) -> Observation:
        return discrete.Binary()

    @property
    def label(self) -> str:
        return f"P({self._target.name} = {(self._encoding.classes or (0, 1))[1]})"

    @property
    def description(self) -> list[str]:
        first, second = self._encoding.classes or (0, 1)
        return [f"The outcome is binary: {second!r} against {first!r}."]

    @property
    def observed(self) -> np.ndarray:
        return self._posterior.table.y

    def decode(self, y: np.ndarray) -> np.ndarray:
        return self._observe(y)

    def probabilities(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Of the second class alone."""
        return self.response(mean, variance).mean(0)

    def extras(self, mean: np.ndarray, variance: np.ndarray) -> dict[str, np.ndarray]:
        return {"probability": self.probabilities(mean, variance)}

    def response(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return ndtr(mean / np.sqrt(variance))

    def mean(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self.moments(mean, variance)[0].mean(0)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = class_values(self._encoding)
        yes, no = self.response(mean, variance), self.response(-mean, variance)
        return first + (second - first) * yes, (second - first) ** 2 * yes * no

    def quantile(self, mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
        return self._observe(self.response(-mean, variance).mean(0) < probability)

    def simulate(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._observe(latent > 0)

    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: Response) -> np.ndarray:
        return log_ndtr((2 * y.lower - 1) * mean / np.sqrt(variance))

    def cell(self, y: Response) -> tuple[np.ndarray, np.ndarray]:
        return np.where(y.lower > 0, 0, -np.inf)[None], np.where(y.lower > 0, np.inf, 0)[None]

    def _observe(self, second: np.ndarray) -> np.ndarray:
        return np.array(class_values(self._encoding))[second.astype(int)]


def class_values(encoding: Encoding) -> tuple[float, ...]:
    """Rising numbers stand for themselves, and labels for 0, 1, ..."""
    classes = encoding.classes or (0, 1)
    coded = isinstance(classes[0], str) or list(classes) != sorted(classes)
    return tuple(map(float, range(len(classes)) if coded else classes))


def _too_many_classes(recorded: Recorded) -> str:
    counts = pd.Series(recorded.values, dtype=recorded.values.dtype).value_counts()
    rarest = counts.index.tolist()[-1]
    found = (
        f"{recorded.name!r} has {len(counts)}: {listing(counts.index.tolist())}. The rarest, "
        f"{rarest!r}, is in {recorded.rows(recorded.values == rarest)}."
    )
    if not recorded.labelled:
        return (
            f"A binary target has two values, but {found} Merge them into two, or set "
            f"{Setting('outcome')} to 'continuous', 'count', 'ordinal' or 'multiclass'."
        )
    return (
        f"The target must be numeric, or have two labels, but {found} Merge them into two, pass "
        "an ordered categorical, or fit each against the rest, as "
        f"{Setting('outcome', 'multiclass')} does."
    )
