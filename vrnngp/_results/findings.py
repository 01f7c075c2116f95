"""What a run's draws say. Each dear part is computed when first asked for, and then kept."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate, name_rows
from vrnngp._data.given.target import Class
from vrnngp._data.outcomes import Outcome, outcome_of
from vrnngp._data.outcomes.binary import class_values
from vrnngp._results import likelihood, tables
from vrnngp._results.checks import Check, Evidence, run_checks
from vrnngp._results.explain import sets
from vrnngp._results.explain.functions import Functions
from vrnngp._results.explain.pairs import pair_probabilities
from vrnngp._results.explain.profiles import Profile, profiles
from vrnngp._results.explain.steps import steps
from vrnngp._results.influence import idle_columns
from vrnngp._run.run import Run
from vrnngp._support.messages import Action

LEVEL = 0.9  # of the intervals that come unasked
POSSIBLE = 0.1  # a probability that is worth a mention
EFFECT = ["effect", "effect_lower", "effect_upper"]


class Findings:
    def __init__(self, run: Run) -> None:
        self.run, self.table, self.encoding = run, run.table, run.table.encoding

    @property
    def probabilities(self) -> np.ndarray:
        """That each candidate drives the mean response."""
        return self.run.probabilities

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.run.posterior)

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.run.posterior, tables.inclusion_probabilities(self.run), self.forced)

    @cached_property
    def forced(self) -> list[Name]:
        """The columns of ``always_include``, whose probability of 1 is no finding."""
        names = self.encoding.names
        return [names[j] for j in locate(self.run.settings.always_include, names, "always_include")]

    @cached_property
    def checks(self) -> list[Check]:
        return run_checks(self.evidence)

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        return likelihood.log_likelihood(self.run.posterior)

    @cached_property
    def idle(self) -> list[Name]:
        """The columns that the mean response can do without."""
        return idle_columns(self.run)

    @property
    def spread_drivers(self) -> tuple[Name, ...]:
        """The columns on which the size of the noise depends. They may be `idle` too."""
        return self.encoding.candidate_names(np.flatnonzero(self.run.posterior.drives_spread))

    @cached_property
    def shared_evidence(self) -> list[tuple[tuple[Name, ...], float]]:
        """Similar columns of which one is a driver, with the probability of that."""
        found = sets.shared_evidence(self.table, self.run.draws["active"], self.run.probabilities)
        return [(self.encoding.candidate_names(s.members), s.probability) for s in found]

    @cached_property
    def pairs(self) -> dict[tuple[int, int], float]:
        """The probability that two candidates act together, where that is above 0."""
        return pair_probabilities(self.functions)

    @property
    def ranks(self) -> np.ndarray:
        """For each fitted row, the predicted chance of a lower target, and of one up to its own."""
        return np.array(self.evidence.ranks)

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self.effects_at(LEVEL)

    def effects_at(self, level: float) -> pd.DataFrame:
        """For each column: `EFFECT`, the shape, and the values ``low`` and ``high`` compared."""
        rows = [[0.0, 0.0, 0.0, "none", None, None] for _ in self.encoding.names]
        for j, position in enumerate(self.encoding.candidates):
            if found := self._profiles.get(j):
                rows[position] = [*found.effect(level), found.shape, *found.ends]
            if self.probabilities[j] < POSSIBLE:
                rows[position][3] = "none"
            elif not found:
                rows[position][3] = "unclear"
        index = pd.Index(self.encoding.names, name="variable")
        table = pd.DataFrame(rows, index, [*EFFECT, "shape", "low", "high"], object)
        return table.astype(dict.fromkeys(EFFECT, float))

    @cached_property
    def steps(self) -> dict[int, float]:
        return dict(steps(self.functions, self.evidence, np.flatnonzero(self.probabilities > 0.5)))

    @cached_property
    def _profiles(self) -> dict[int, Profile]:
        return profiles(self.functions, self.probabilities, self.steps)

    @cached_property
    def observed(self) -> np.ndarray:
        """Each fitted row's target, in the units of the mean response."""
        return self.outcome.observed

    @cached_property
    def residuals(self) -> np.ndarray:
        """In those units, from each row's prediction by the other rows. A mere limit gives NaN."""
        errors = self.observed - self.outcome.per_unit(self.evidence.response)
        return np.where(self.outcome.known_rows, errors, np.nan)

    @property
    def pooled(self) -> bool:
        """Whether a single row's residual says too little to draw."""
        return len(np.unique(self.table.y)) <= 2

    def effect_table(self, level: float) -> pd.DataFrame:
        """For a reader, so with dates as dates."""
        table = self.effects_at(level)
        ends = [
            [None, None] if low is None else list(pd.Index(variable.shown(np.array([low, high]))))
            for variable, low, high in zip(
                self.encoding.variables, table.pop("low"), table.pop("high"), strict=True
            )
        ]
        return table.join(pd.DataFrame(ends, table.index, ["effect_from", "effect_to"]))

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.run.posterior, self.run.posterior.thinned(1))

    @property
    def class_values(self) -> dict[Class, float]:
        """The number that stands for each of the target's classes in predictions."""
        return dict(zip(self.encoding.classes or (), class_values(self.encoding), strict=False))

    @property
    def response_label(self) -> str:
        return self.outcome.label

    def check_table(self) -> pd.DataFrame:
        rows = [(c.name, float(c.value), not c.advice, str(c.advice)) for c in self.checks]
        return pd.DataFrame(rows, columns=["check", "value", "passed", "advice"]).set_index("check")

    def failed_checks(self) -> list[str]:
        try:
            return [f"Failed check ({c.name}): {c.advice}" for c in self.checks if c.advice]
        except Exception as error:  # whatever it is, the answer must still be shown
            return [f"The checks of the model could not be run: {error!r}"]

    def notes(self) -> list[str]:
        return [*map(str, self.table.notes), *self.outlier_notes()]

    def outlier_notes(self) -> list[str]:
        probabilities = self.run.posterior.outlier_probabilities
        if (count := int((probabilities > 0.5).sum())) == 0:
            return []
        likeliest = np.argsort(-np.round(probabilities, 2), kind="stable")[:count]
        rows = name_rows(self.table.labels[likeliest], np.ones(count, bool))
        return [
            f"The target {self.encoding.target.name!r} looks like an outlier in {rows}, and "
            f"counts for little there. See {Action('see outliers')}, and check those values."
        ]


class Whole(NamedTuple):
    """What several fits say together."""

    target: Name
    outcome: str  # empty for several targets
    probabilities: pd.Series  # that a column drives any part
    parts: Mapping[str, Findings]
    correlation: pd.DataFrame | None = None  # of several targets' errors

    @property
    def forced(self) -> list[Name]:
        return list(dict.fromkeys(name for part in self.parts.values() for name in part.forced))
