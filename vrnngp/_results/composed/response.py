"""The mean of a two-part target, P(above zero) times the amount, for effects and decisions."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._data.encoding import NewTable
from vrnngp._data.new_rows import KNOWN
from vrnngp._results import prediction
from vrnngp._results.explain.functions import Function, Functions, summarize
from vrnngp._results.explain.paths import columns_of
from vrnngp._results.findings import Findings
from vrnngp._support.threads import one_blas_thread


class _Product(NamedTuple):
    """As a `Function`, of the columns that either factor reads."""

    factors: tuple[Function, Function]
    columns: np.ndarray
    variables: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        chance, amount = (f(points[:, self.columns.searchsorted(f.columns)]) for f in self.factors)
        return chance * amount.clip(0)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self(points)


class _Products(Functions):
    """Each path of whether, which has all the rows, times one of the amount."""

    def __init__(self, whether: Functions, amount: Functions) -> None:
        super().__init__(whether.posterior)
        self._whether, self._amount = whether, amount

    def function(self, number: int) -> _Product:  # type: ignore[override]
        # Paths of one number share their seed, and would not be independent.
        other = (number * len(self._amount) // len(self) + 1) % len(self._amount)
        pair = self._whether.function(number), self._amount.function(other)
        columns = np.union1d(pair[0].columns, pair[1].columns)
        return _Product(pair, columns, np.union1d(pair[0].variables, pair[1].variables))

    def __iter__(self) -> Iterator[_Product]:
        return map(self.function, range(len(self)))


class TwoPartFindings(Findings):
    """Only what is about the mean response. The table and the run are those of whether."""

    def __init__(self, whether: Findings, amount: Findings) -> None:
        super().__init__(whether.run)
        self.whether, self.amount = whether, amount

    @cached_property
    def functions(self) -> _Products:
        return _Products(self.whether.functions, self.amount.functions)

    @cached_property
    def idle(self) -> list[Name]:
        return [name for name in self.whether.idle if name in set(self.amount.idle)]

    @property
    def probabilities(self) -> np.ndarray:
        return 1 - (1 - self.whether.probabilities) * (1 - self.amount.probabilities)

    @property
    def response_label(self) -> str:
        return str(self.encoding.target.name)

    @cached_property
    def residuals(self) -> np.ndarray:
        observed, positive = np.zeros(len(self.table.y)), self.table.y > 0
        rows, cells = self.table.as_rows()._replace(gap_noise=None), KNOWN * self.table.gaps
        new = NewTable(rows, np.ones(len(observed), bool), cells)
        amounts = prediction.mean_of(self.amount, new, 20)
        observed[positive], amounts[positive] = self.amount.observed, self.amount.evidence.response
        return observed - self.whether.evidence.response * amounts.clip(0)


@prediction.mean_of.register
def _mean(findings: TwoPartFindings, new: NewTable, num_draws: int | None = None) -> np.ndarray:
    parts = findings.whether, findings.amount
    chance, amount = (prediction.mean_of(part, new, num_draws) for part in parts)
    return chance * amount.clip(0)


@prediction.band_of.register
def _band(findings: TwoPartFindings, new: NewTable, level: float) -> np.ndarray:
    with one_blas_thread():
        values = np.array([f(columns_of(new.rows, f.columns)) for f in findings.functions])
    return summarize(values, level)
