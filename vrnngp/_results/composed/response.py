"""The mean of a two-part target, P(above zero) times the amount, for effects and decisions."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._data.composition import Composition
from vrnngp._data.encoding import NewTable
from vrnngp._data.given.target import Class
from vrnngp._data.new_rows import KNOWN
from vrnngp._data.outcomes.draws import Chosen
from vrnngp._results.composed.forecasts import TwoPart
from vrnngp._results.explain.functions import BATCHES, Functions, summarize
from vrnngp._results.explain.paths import Paths, combined, matrix_of
from vrnngp._results.findings import Findings
from vrnngp._results.predictive.forecast import Forecast, band_of, distribution_of, mean_of


def _product(chance: np.ndarray, amount: np.ndarray) -> np.ndarray:
    return chance * amount.clip(0)


class _Products(Functions):
    """Each path of whether, which has all the rows, times one of the amount."""

    def __init__(self, whether: Functions, amount: Functions) -> None:
        super().__init__(whether.posterior)
        self._parts, self.linear = (whether, amount), None
        self.is_direct = whether.is_direct and amount.is_direct
        self.presence = np.maximum(whether.presence, amount.presence)

    def batches(
        self, points: float, count: int = BATCHES, chosen: Chosen | None = None
    ) -> Sequence[Paths]:
        """Batches of one number may share their random numbers, so each gets the next."""
        whether, amount = (part.batches(points, max(count, BATCHES)) for part in self._parts)
        others = ((i * len(amount) // len(whether) + 1) % len(amount) for i in range(len(whether)))
        return [combined(_product, own, amount[i]) for own, i in zip(whether, others, strict=True)]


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
    def spread_drivers(self) -> tuple[Name, ...]:
        return self.amount.spread_drivers

    @cached_property
    def steps(self) -> dict[int, float]:
        """Those that the other part adds nothing to."""
        pairs = (self.whether, self.amount), (self.amount, self.whether)
        return {j: at for a, b in pairs for j, at in a.steps.items() if b.probabilities[j] < 0.5}

    @property
    def probabilities(self) -> np.ndarray:
        return 1 - (1 - self.whether.probabilities) * (1 - self.amount.probabilities)

    @property
    def response_label(self) -> str:
        return str(self.encoding.target.name)

    @property
    def class_values(self) -> dict[Class, float]:
        return {}

    @cached_property
    def pairs(self) -> dict[tuple[int, int], float]:
        a, b = self.whether.pairs, self.amount.pairs
        return {pair: 1 - (1 - a.get(pair, 0)) * (1 - b.get(pair, 0)) for pair in a | b}

    @property
    def ranks(self) -> np.ndarray:
        ranks, positive = self.whether.ranks, self.table.y > 0
        ranks[:, positive] = ranks[0, positive] + (1 - ranks[0, positive]) * self.amount.ranks
        return ranks

    @cached_property
    def observed(self) -> np.ndarray:
        observed = np.zeros(len(self.table.y))
        observed[self.table.y > 0] = self.amount.observed
        return observed

    @cached_property
    def residuals(self) -> np.ndarray:
        rows, cells = self.table.as_rows()._replace(gap_noise=None), KNOWN * self.table.gaps
        new = NewTable(rows, np.ones(len(cells), bool), cells)
        amounts = mean_of(self.amount, new, 20)
        amounts[self.table.y > 0] = self.amount.evidence.response
        return self.observed - _product(self.whether.evidence.response, amounts)


@distribution_of.register
def _whole(findings: TwoPartFindings, new: NewTable, num_draws: int | None = None) -> TwoPart:
    parts = [Forecast(part, new, num_draws) for part in (findings.whether, findings.amount)]
    return TwoPart(Composition("two_part"), parts, new.usable)


@mean_of.register
def _mean(findings: TwoPartFindings, new: NewTable, num_draws: int | None = None) -> np.ndarray:
    return _product(*(mean_of(p, new, num_draws) for p in (findings.whether, findings.amount)))


@band_of.register
def _band(findings: TwoPartFindings, new: NewTable, level: float) -> np.ndarray:
    return summarize(findings.functions.averages(matrix_of(new.rows)), level)
