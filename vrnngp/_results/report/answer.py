"""What the printout, the notebook and the report state, as plain values.

Each part is computed when a view first asks for it. The words are in `templates/` and `display`.
"""

from dataclasses import asdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._results import effects, tables
from vrnngp._results.decisions import contributions, sensitivity
from vrnngp._results.explain.functions import summarize
from vrnngp._results.explained import Explained, explained
from vrnngp._results.findings import LEVEL, POSSIBLE, Findings, Whole
from vrnngp._results.report import charts, phrases

_MOST_CURVES, _PREDICTING_DRAWS = 8, 40
_EXTREMES, _MOST_REASONS = 2, 5  # rows at each end, and columns for each


class Driver(NamedTuple):
    """A selected column, or columns that stand in for each other, the likeliest first."""

    names: tuple[Name, ...]
    probability: float
    share: np.ndarray  # mean, lower and upper


class Extreme(NamedTuple):
    """A row with one of the highest or lowest targets, and why the model expects that."""

    label: object
    observed: float
    predicted: float
    baseline: float  # the table's mean prediction
    reasons: dict[Name, float]  # the largest contributions
    rest: float

    @property
    def largest(self) -> float:
        return max(map(abs, [self.rest, *self.reasons.values()]))


class Selection:
    """Which columns drive a target."""

    def __init__(self, target: Name, probabilities: pd.Series, forced: list[Name]) -> None:
        self.target, self.forced = target, forced
        self.probabilities: dict[Name, float] = probabilities.to_dict()
        self.ranked = sorted(self.probabilities, key=lambda name: -self.probabilities[name])
        self.possible = [name for name in self.ranked if self.probabilities[name] >= POSSIBLE]
        self.selected = [name for name, p in self.probabilities.items() if p > 0.5]
        self.found = [name for name in self.selected if name not in forced]

    def chance(self, name: Name, digits: int = 2) -> str:
        return "forced" if name in self.forced else f"{self.probabilities[name]:.{digits}f}"


class WholeAnswer(Selection):
    """Of several targets, or of one that is fitted in parts."""

    def __init__(self, whole: Whole) -> None:
        super().__init__(whole.target, whole.probabilities, whole.forced)
        self.kind, self.correlation = whole.outcome.replace("_", "-"), whole.correlation
        self.parts = {name: Answer(findings) for name, findings in whole.parts.items()}


class Answer(Selection):
    """Of a single fit."""

    def __init__(self, findings: Findings) -> None:
        self.findings, self.run, self.num_rows = findings, findings.run, len(findings.table.y)
        probabilities = tables.inclusion_probabilities(self.run)
        super().__init__(findings.encoding.target.name, probabilities, findings.forced)
        self.converged, self.verdict = self.run.verdict.converged, str(self.run.verdict)
        self.notes, self.model = findings.notes(), list(phrases.model_lines(findings))

    @cached_property
    def effects(self) -> dict[Name, phrases.Effect]:
        """Of the selected columns, and of those that stand in for each other."""
        stand_ins = (name for names, _ in self.findings.shared_evidence for name in names)
        return {name: phrases.effect(self.findings, name) for name in (*self.selected, *stand_ins)}

    @cached_property
    def explained(self) -> Explained:
        return explained(self.findings)

    @cached_property
    def checks(self) -> pd.DataFrame:
        return self.findings.check_table()

    @property
    def trusted(self) -> bool:
        return self.converged and bool(self.checks["passed"].all())

    @cached_property
    def columns(self) -> pd.DataFrame:
        """The likeliest first: each probability's error, and the importance's mean and bounds."""
        both = tables.inclusion_errors(self.run), effects.importance(self.findings, LEVEL)
        return pd.concat(both, axis=1).loc[self.ranked]

    @cached_property
    def drivers(self) -> list[Driver]:
        """The selected columns, and the sets that have none. The largest comes first."""
        found = [self._driver((name,), self.probabilities[name]) for name in self.selected]
        found += [s for s in self._stand_ins if set(s.names).isdisjoint(self.selected)]
        return sorted(found, key=lambda driver: -driver.share[0])

    @cached_property
    def sets(self) -> list[Driver]:
        """The stand-ins of which some are selected."""
        return [s for s in self._stand_ins if not set(s.names).isdisjoint(self.selected)]

    @property
    def others(self) -> list[Name]:
        """The columns in none of those, the likeliest first."""
        named = {name for driver in self.drivers + self.sets for name in driver.names}
        return [name for name in self.ranked if name not in named]

    @cached_property
    def pairs(self) -> pd.DataFrame:
        return effects.interactions(self.findings, LEVEL)

    @cached_property
    def priors(self) -> pd.DataFrame:
        """The probabilities under other priors, or NaN, of the columns that any makes possible."""
        table = sensitivity.sensitivity(self.findings).loc[self.ranked].drop(self.forced)
        return table[table.max(axis=1) >= POSSIBLE]

    @property
    def wavering(self) -> dict[Name, float]:
        """The least probability of each column that one prior selects and another does not."""
        least = self.priors.min(axis=1)
        return least[(least <= 0.5) & (self.priors.max(axis=1) > 0.5)].to_dict()

    @cached_property
    def extremes(self) -> list[Extreme]:
        """Outliers aside. Of rows with equal targets, those that are predicted furthest out."""
        findings, found = self.findings, list[Extreme]()
        regular = np.flatnonzero(findings.evidence.regular & np.isfinite(findings.residuals))
        rising = regular[np.lexsort((-findings.residuals[regular], findings.observed[regular]))]
        if not (count := min(_EXTREMES, len(regular) // 2)):
            return found
        positions = np.append(rising[::-1][:count], rising[:count])
        table = contributions.of_fitted_rows(findings, positions, _PREDICTING_DRAWS)
        mean = table.attrs["baseline"]
        for value, (label, row) in zip(findings.observed[positions], table.iterrows(), strict=True):
            sizes = row.abs().nlargest(_MOST_REASONS)
            largest = row.loc[sizes.index[sizes > 0.02 * sizes.max()]]
            rest = row.sum() - largest.sum()
            found.append(Extreme(label, value, mean + row.sum(), mean, largest.to_dict(), rest))
        return found

    @cached_property
    def outliers(self) -> pd.DataFrame | None:
        """Their probability and value, the clearest first. None if the model has no outliers."""
        if "outlier_weights" not in self.run.draws:
            return None
        rows = tables.outlier_probabilities(self.run).to_frame("probability")
        rows = rows.assign(value=self.findings.observed)
        return rows[rows["probability"] > 0.5].sort_values("probability", ascending=False)

    @cached_property
    def settings(self) -> dict[str, object]:
        return asdict(self.run.settings)

    @property
    def has_limits(self) -> bool:
        """Whether some rows give only a limit, and so no residual."""
        return bool(np.isnan(self.findings.residuals).any())

    @cached_property
    def effect_charts(self) -> list[charts.Chart]:
        return charts.of_effects(self.findings, [d.names for d in self.drivers[:_MOST_CURVES]])

    @cached_property
    def residual_charts(self) -> list[str]:
        return charts.of_residuals(self.findings)

    @cached_property
    def _stand_ins(self) -> list[Driver]:
        return [self._driver(*found) for found in self.findings.shared_evidence]

    def _driver(self, names: tuple[Name, ...], probability: float) -> Driver:
        """A set's share is the sum of its members', draw by draw."""
        encoding, shares = self.findings.encoding, self.findings.functions.shares[0]
        names = tuple(sorted(names, key=lambda name: -self.probabilities[name]))
        numbers = encoding.candidates.searchsorted([encoding.names.index(name) for name in names])
        return Driver(names, probability, summarize(shares[:, numbers].sum(1).clip(0, 1), LEVEL))


def answer_of(found: Findings | Whole) -> Answer | WholeAnswer:
    return WholeAnswer(found) if isinstance(found, Whole) else Answer(found)
