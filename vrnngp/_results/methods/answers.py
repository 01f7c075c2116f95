"""Which columns matter, how much, what to do, and whether to trust it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.encoding import Encoding
from vrnngp._plan.settings import whole_number
from vrnngp._results import effects, tables
from vrnngp._results.decisions import contributions, mixture, recommend
from vrnngp._results.findings import Findings
from vrnngp._results.groups import group_effects
from vrnngp._results.prediction import RowOptions
from vrnngp._results.specs.aim import SpecAim
from vrnngp._results.specs.spec import Responses, Spec
from vrnngp._results.specs.window import Window, find_window
from vrnngp._run.run import Run


class Answers:
    _findings: Findings

    # Which columns

    @property
    def inclusion_probabilities(self) -> pd.Series:
        """Each column's posterior probability of driving the target, in input order."""
        return tables.inclusion_probabilities(self._run)

    @property
    def inclusion_errors(self) -> pd.Series:
        """The Monte Carlo standard error of each inclusion probability."""
        return tables.inclusion_errors(self._run)

    @property
    def selected(self) -> list[Name]:
        """The median model: the columns with probability above one half."""
        return self.select()

    def select(self, *, threshold: float | None = None, fdr: float | None = None) -> list[Name]:
        """Columns above a probability, or as many as a Bayesian false discovery rate allows."""
        if threshold is not None and fdr is not None:
            raise ValueError("Give threshold or fdr, not both.")
        probabilities = self.inclusion_probabilities
        if fdr is None:
            chosen = probabilities > fraction("threshold", 0.5 if threshold is None else threshold)
        else:
            chosen = tables.within_false_discovery_rate(probabilities, fraction("fdr", fdr))
        return probabilities.index[chosen].tolist()

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each column's probability, its effect and shape, and its beta and rho where active.

        ``effect`` is the change in the mean response as the column goes from ``effect_from`` to
        ``effect_to``, averaged over the rows. Those are its quartiles, the two sides of a step, or
        a category's levels with the lowest and the highest response.
        """
        found = self._findings.effect_table(fraction("level", level))
        return pd.concat([tables.summary(self._run), found], axis=1)

    def top_models(self, count: int = 5) -> pd.DataFrame:
        """The most probable sets of columns."""
        return tables.top_models(self._run, whole_number("count", count, 1))

    def credible_sets(self, level: float = 0.9) -> pd.DataFrame:
        """Small sets of similar columns, of which at least one is a driver.

        Returns the columns ``columns``, a tuple of names, and ``probability``, which is at least
        ``level``. No column is in two sets, and a sure driver is a set by itself.
        """
        return tables.credible_sets(self._run, fraction("level", level))

    def group_probabilities(self, groups: Mapping[Any, Any] | None = None) -> pd.Series:
        """For each ``{name: columns}``, the probability that any of the columns is a driver.

        By default they are the fit's ``column_groups``.
        """
        if groups is None and (own := self._run.settings.column_groups):
            groups = dict(own)
        return tables.group_probabilities(self._run, groups)

    # How much, and with what

    def importance(self, level: float = 0.9) -> pd.DataFrame:
        """Each column's share in the variance of the mean response, interactions included.

        This is the total Sobol index when the columns vary independently, each over its values in
        the table. It is 0 in a draw that leaves the column out. Returns the columns mean, lower
        and upper, in input order.
        """
        return effects.importance(self._findings, fraction("level", level))

    def interactions(self, level: float = 0.9) -> pd.DataFrame:
        """The share of that variance which needs both columns of a pair, the largest first.

        Returns the columns first, second, mean, lower and upper, and the ``probability`` that the
        two act together. A pair that is not listed was active together in none of the draws used.
        """
        return effects.interactions(self._findings, fraction("level", level))

    def effect(
        self,
        *variables: Name,
        level: float = 0.9,
        at: Mapping[Name, Any] | None = None,
        average: bool = False,
        by: Name | None = None,
    ) -> pd.DataFrame:
        """The mean response, or a binary outcome's probability, over one or two variables.

        The other columns are held at their median or commonest level, or as ``at`` says. With
        ``average``, those that ``at`` leaves out keep each fitted row's values, and the response
        is averaged over the rows. Returns the grid as the index, and mean, lower and upper.

        With ``by``, it is repeated at each level or quartile of that column, which ends the index.
        """
        how = {} if at is None else dict(at), average, fraction("level", level)
        if by is None:
            return effects.effect(self._findings, variables, *how)
        return effects.effect_by(self._findings, variables, by, *how)

    def contrast(
        self,
        a: Mapping[Name, Any],
        b: Mapping[Name, Any],
        *,
        level: float = 0.9,
        minus: tuple[Mapping[Name, Any], Mapping[Name, Any]] | None = None,
    ) -> pd.Series:
        """The change in the mean response from the values in ``a`` to those in ``b``.

        A column that a mapping does not name keeps each row's own value, and the change is
        averaged over the table's rows. Returns mean, lower and upper.

        Args:
            a: Columns and their values, as a dict or a Series. It may be a row of the table, whose
                gaps then widen the interval.
            b: The same, after the change.
            level: The probability of the interval.
            minus: A second pair ``(a, b)``, whose contrast is subtracted draw by draw.
        """
        given = {"a": a, "b": b}
        if minus is not None:
            if not isinstance(minus, tuple | list) or len(minus) != 2:
                raise ValueError("minus must be a pair (a, b) of mappings of columns to values.")
            given |= {"minus[0]": minus[0], "minus[1]": minus[1]}
        return effects.contrast(self._findings, given, fraction("level", level))

    def mixture_effects(self, columns: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """bkmr's overall, single-variable and interaction summaries, a row for each contrast.

        ``columns`` are the exposures, by default all numeric candidates. The others keep each row's
        values. Returns summary, variable, quantile, mean, lower and upper.
        """
        return mixture.mixture_effects(self._findings, columns, fraction("level", level))

    # What to do

    def contributions(self, X: Any, **rows: Unpack[RowOptions]) -> pd.DataFrame:
        """Why each row differs from the average: Shapley values, as a table of rows by columns.

        A row adds up to its `predict` less the fitted rows' mean, which is ``attrs["baseline"]``.
        """
        return contributions.of_new_rows(self._findings, X, rows)

    def recommend(
        self,
        goal: Any,
        over: Any,
        at: Mapping[Name, Any] | None = None,
        bounds: Mapping[Name, Any] | None = None,
        count: int = 1,
        explore: bool = False,
        *,
        level: float = 0.9,
    ) -> pd.DataFrame:
        """The best settings: a row for each, with mean, lower, upper and ``outside`` the data.

        Args:
            goal: "max", "min", a value that the mean response should have, or a spec as for
                `probability_within`. A spec gets the settings that are likeliest to meet it, and
                their ``probability``. One of several targets may have "max" or "min" there, which
                is sought among the settings that meet the rest with the probability ``level``.
            over: The columns that you can set.
            at: Values of other columns. The rest are at their median or commonest level.
            bounds: For columns of ``over``, (low, high) or a set of values or levels. Columns
                without bounds stay where the data are.
            count: How many distinct proposals, the best first.
            explore: Propose the next experiments, which promise to improve on the best so far.
            level: The probability of the mean response's interval.
        """
        count, level = whole_number("count", count, 1), fraction("level", level)
        if not isinstance(explore, bool | np.bool_):
            raise ValueError(f"explore must be True or False, not {explore!r}.")
        if not isinstance(goal, Mapping | tuple | list):
            aim: recommend.Aim = recommend.MeanAim(self._mean_response(), goal, explore)
        elif explore:
            raise ValueError("explore needs the goal 'max', 'min' or a number, and not a spec.")
        else:
            aim = SpecAim(Spec.read(goal, self._responses, extreme=True), level)
        return recommend.recommend(aim, over, at, bounds, count, explore, level)

    def window(
        self, spec: Any, over: Any, at: Mapping[Name, Any] | None = None, probability: float = 0.9
    ) -> pd.DataFrame:
        """``low`` and ``high`` for each column of ``over``, around the best setting.

        Every setting in that box meets the spec with at least this probability. The least that was
        found is ``attrs["probability"]``. A category stays at its best level, and ``at`` is as for
        `recommend`. If no setting is good enough, the ends are NaN and there is a warning.
        """
        return self._window(spec, over, at, probability).table()

    # Whether to trust it

    @property
    def converged(self) -> bool:
        """Whether the chains converged. `verdict` says why not, and `checks` tests the model."""
        return self._run.verdict.converged

    @property
    def verdict(self) -> str:
        """The result of the convergence checks in plain words, with what to do."""
        return str(self._run.verdict)

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk effective sample size of the parameters behind the verdict."""
        return self._run.verdict.parameters.copy()

    def checks(self) -> pd.DataFrame:
        """Whether the model suits the table: a row a check, with value, passed and advice.

        The advice of a failed check names the setting that mends it.
        """
        return self._findings.check_table()

    @property
    def notes(self) -> list[str]:
        """What was dropped from the table, or deserves a look."""
        return self._findings.notes()

    # The rest of the model

    @property
    def outlier_probabilities(self) -> pd.Series:
        """Each fitted row's probability that its target is an outlier, by the row's label."""
        return tables.outlier_probabilities(self._run)

    def noise_shares(self, level: float = 0.9) -> pd.DataFrame:
        """How the noise variance divides among groups, time and single rows: mean, lower, upper."""
        return tables.noise_shares(self._run, fraction("level", level))

    def group_effects(self, level: float = 0.9) -> pd.DataFrame:
        """How each level of ``groups`` differs from the common model.

        Returns factor, level, effect, mean, lower and upper. The effect is "shift", or the name of
        a column of ``varying`` for what the level adds to that column's slope.
        """
        return group_effects(self._run, fraction("level", level))

    def adjustments(self, level: float = 0.9) -> pd.DataFrame:
        """The coefficients of the ``adjust_for`` columns: mean, lower and upper."""
        return tables.adjustments(self._run, fraction("level", level))

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """The target's classes: sorted, or for ratings in their order."""
        return self._encoding.classes

    @property
    def _run(self) -> Run:
        return self._findings.run

    @property
    def _responses(self) -> Responses:
        return Responses({str(self._encoding.target.name): self._findings})

    def _mean_response(self) -> Findings:
        return self._findings

    def _window(self, spec: Any, over: Any, at: Any, probability: float) -> Window:
        wanted = fraction("probability", probability)
        return find_window(Spec.read(spec, self._responses), over, at, wanted)

    @property
    def _encoding(self) -> Encoding:
        return self._findings.encoding


def fraction(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value!r}.")
    return float(value)
