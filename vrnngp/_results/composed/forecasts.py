"""The `Distribution` of a whole, from those of its parts, which are independent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vrnngp._data.columns.cells import label
from vrnngp._data.columns.kinds import as_numbers
from vrnngp._data.composition import Composition
from vrnngp._data.outcomes.base import tails
from vrnngp._results.predictive.forecast import Block, Forecast
from vrnngp._results.tables import ESTIMATE


@dataclass
class _Parts:
    _composition: Composition
    _parts: Sequence[Forecast]
    _usable: np.ndarray


class Classes(_Parts):
    def point(self) -> np.ndarray:
        return self._labels(self._probabilities.argmax(1))

    def probabilities(self) -> np.ndarray:
        return self._probabilities

    def std(self) -> np.ndarray:
        raise _unordered("standard deviation")

    def interval(self, level: float) -> np.ndarray:
        raise _unordered("interval")

    def between(self, low: float, high: float) -> np.ndarray:
        raise _unordered("limits")

    def simulate(self, count: int, rng: np.random.Generator, joint: bool) -> np.ndarray:
        yes = np.array([part.simulate(count, rng, joint) > 0 for part in self._parts])
        first = np.where(yes.any(0), yes.argmax(0), len(yes))
        return self._labels(np.array(self._composition.chain)[first])

    def log_density(self, y: pd.Series) -> np.ndarray:
        positions = self._composition.positions(y)
        with np.errstate(divide="ignore"):
            scores = np.log(self._probabilities[np.arange(len(y)), positions])
        return np.where(positions < 0, np.nan, scores)

    def table(self, level: float) -> pd.DataFrame:
        names = [f"probability[{label(value)}]" for value in self._composition.classes]
        table = pd.DataFrame(self._probabilities, columns=names)
        table.insert(0, "class", self.point())
        return table

    @cached_property
    def _probabilities(self) -> np.ndarray:
        """Each class takes its share of what the commoner ones leave."""
        ones = np.ones((1, len(self._usable)))
        yes = np.array([part.of(Block.response) for part in self._parts])
        left = np.vstack([ones, np.cumprod(1 - yes, axis=0)])
        return (left * np.vstack([yes, ones]))[np.argsort(self._composition.chain)].T

    def _labels(self, positions: np.ndarray) -> np.ndarray:
        classes = np.array(self._composition.classes)
        labels = classes.astype(object if classes.dtype.kind == "U" else classes.dtype)[positions]
        if self._usable.all():
            return labels
        return np.where(self._usable, labels, np.array(None) if labels.dtype == object else np.nan)


class TwoPart(_Parts):
    """Zero, or else an amount. Whatever the amount's fit puts below zero counts as zero."""

    def point(self) -> np.ndarray:
        return self._chance * self._mean

    def probabilities(self) -> np.ndarray:
        return self._chance

    def std(self) -> np.ndarray:
        chance, sd = self._chance, self._parts[1].std()
        return np.sqrt(chance * (sd**2 + (1 - chance) * self._mean**2))

    def interval(self, level: float) -> np.ndarray:
        above = 1 - np.array(tails(level))[:, None]
        of_amount = 1 - above / self._chance.clip(1e-300)  # its own probabilities at the two ends
        usable = of_amount[:, self._usable].clip(1e-9)

        def ends(block: Block) -> np.ndarray:
            return np.stack([block.outcome.quantile(*block.latent, p[block.rows]) for p in usable])

        return self._parts[1].of(ends).clip(0) * (of_amount > 0)

    def between(self, low: float, high: float) -> np.ndarray:
        cell = 1 - self._chance + self._chance * self._parts[1].between(low, high)
        return cell * [[low > 0], [high >= 0]]

    def simulate(self, count: int, rng: np.random.Generator, joint: bool) -> np.ndarray:
        whether, amount = (part.simulate(count, rng, joint) for part in self._parts)
        return whether * amount.clip(0)

    def log_density(self, y: pd.Series) -> np.ndarray:
        values = as_numbers(y)
        positive = np.where(np.isnan(values), np.nan, values > 0)
        amount = self._parts[1].log_density(np.where(values > 0, values, np.nan))
        rest = np.select([values > 0, values < 0], [amount, -np.inf], 0)
        return self._parts[0].log_density(positive) + rest

    def table(self, level: float) -> pd.DataFrame:
        values = np.vstack([self.point(), self.interval(level), self._chance])
        return pd.DataFrame(values.T, columns=[*ESTIMATE, "probability"])

    @cached_property
    def _chance(self) -> np.ndarray:
        return self._parts[0].of(Block.response)

    @cached_property
    def _mean(self) -> np.ndarray:
        return self._parts[1].point().clip(0)


FORECASTS: dict[str, type[Classes | TwoPart]] = {"multiclass": Classes, "two_part": TwoPart}


def _unordered(what: str) -> ValueError:
    return ValueError(f"Unordered classes have no {what}. Use predict_proba.")
