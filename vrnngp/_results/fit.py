"""The fitted object: documented methods that check their arguments and pass them on."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.encoding import Encoding
from vrnngp._data.outcomes.binary import class_values
from vrnngp._model.solvers.base import Described
from vrnngp._plan.limits import draw_bytes, require_memory
from vrnngp._plan.settings import whole_number
from vrnngp._results import display, effects, plots, prediction, tables, trees
from vrnngp._results.decisions import contributions, mixture, recommend, sensitivity
from vrnngp._results.decisions import plots as decision_plots
from vrnngp._results.findings import Findings
from vrnngp._results.prediction import Forecast, Predictive, RowOptions
from vrnngp._results.report import page
from vrnngp._run.loop import Options, begin, drive, progress_bar
from vrnngp._run.run import Run
from vrnngp._saving import earlier, records
from vrnngp._saving.storage import Views
from vrnngp._support.messages import DataWarning, ModelWarning, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit:
    """The result of `vrnngp.fit` or `vrnngp.load`. Everything is in the table's own units.

    An interval is central, and has the probability ``level``. The prediction methods share these
    options:

    - ``num_draws``: how many evenly spaced posterior draws to average.
    - ``num_neighbors``: how many training rows each new row is kriged from.
    - ``groups``, ``time``, ``sample_weight``: those of the new rows, if the fit has them. By
      default they are read from the columns that were fitted. Without them, a row is of a new
      group, at an unknown time, and of average weight.
    - ``exposure``: likewise. Without it a row has one unit, so that its mean is the rate.
    - ``unusable``: "error", or "skip" to give NaN for a row with a gap, an unseen level or stray
      text. "average" takes an unseen level for any of the fitted ones, with a wider interval.
      Columns that play no part may hold anything.

    Attributes:
        interrupted: Whether Ctrl-C ended the sampling early.
    """

    __module__ = "vrnngp"  # so that a pickle names nothing private

    def __init__(self, run: Run, interrupted: bool = False) -> None:
        self._findings, self.interrupted = Findings(run), interrupted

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
            chosen = probabilities > _fraction("threshold", 0.5 if threshold is None else threshold)
        else:
            chosen = tables.within_false_discovery_rate(probabilities, _fraction("fdr", fdr))
        return probabilities.index[chosen].tolist()

    def summary(self) -> pd.DataFrame:
        """Each column's probability, its effect and shape, and its beta and rho where active.

        ``effect`` is the change in the mean response from the column's lower to its upper
        quartile, averaged over the rows, with a 90% interval. For a category it is from the level
        with the lowest response to that with the highest.
        """
        return self._findings.summary()

    def top_models(self, count: int = 5) -> pd.DataFrame:
        """The most probable sets of columns."""
        return tables.top_models(self._run, whole_number("count", count, 1))

    def credible_sets(self, level: float = 0.9) -> pd.DataFrame:
        """Small sets of similar columns, of which at least one is a driver.

        Returns the columns ``columns``, a tuple of names, and ``probability``, which is at least
        ``level``. No column is in two sets, and a sure driver is a set by itself.
        """
        return tables.credible_sets(self._run, _fraction("level", level))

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
        return effects.importance(self._findings, _fraction("level", level))

    def interactions(self, level: float = 0.9) -> pd.DataFrame:
        """The share of that variance which needs both columns of a pair, the largest first.

        Returns the columns first, second, mean, lower and upper. A pair that is not listed was
        active together in none of the draws used, and has the share 0.
        """
        return effects.interactions(self._findings, _fraction("level", level))

    def effect(
        self,
        *variables: Name,
        level: float = 0.9,
        at: Mapping[Name, Any] | None = None,
        average: bool = False,
    ) -> pd.DataFrame:
        """The mean response, or a binary outcome's probability, over one or two variables.

        The other columns are held at their median or commonest level, or as ``at`` says. With
        ``average``, those that ``at`` leaves out keep each fitted row's values, and the response
        is averaged over the rows. Returns the grid as the index, and mean, lower and upper.
        """
        held = {} if at is None else dict(at)
        return effects.effect(self._findings, variables, held, average, _fraction("level", level))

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
        return effects.contrast(self._findings, given, _fraction("level", level))

    def mixture_effects(self, columns: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """bkmr's overall, single-variable and interaction summaries, a row for each contrast.

        ``columns`` are the exposures, by default all numeric candidates. The others keep each row's
        values. Returns summary, variable, quantile, mean, lower and upper.
        """
        return mixture.mixture_effects(self._findings, columns, _fraction("level", level))

    # What to do

    def contributions(self, X: Any, **rows: Unpack[RowOptions]) -> pd.DataFrame:
        """Why each row differs from the average: Shapley values, as a table of rows by columns.

        A row adds up to its `predict` less the fitted rows' mean, which is ``attrs["baseline"]``.
        """
        return contributions.of_new_rows(self._findings, X, rows)

    def recommend(
        self,
        goal: str | float,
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
            goal: "max", "min", or a value that the mean response should have.
            over: The columns that you can set.
            at: Values of other columns. The rest are at their median or commonest level.
            bounds: For columns of ``over``, (low, high) or a set of values or levels. Columns
                without bounds stay where the data are.
            count: How many distinct proposals, the best first.
            explore: Propose the next experiments, which promise to improve on the best so far.
            level: The probability of the mean response's interval.
        """
        count, level = whole_number("count", count, 1), _fraction("level", level)
        return recommend.recommend(self._findings, goal, over, at, bounds, count, explore, level)

    # Whether to trust it

    def sensitivity(self, expected_sizes: Any = None) -> pd.DataFrame:
        """The inclusion probabilities under sparser and denser priors, as columns by priors.

        The draws are reweighted. Where that is not reliable, it gives NaN and a warning.
        ``attrs["settings"]`` has the keywords that would fit each prior.
        """
        runs = [part._run for part in self.parts.values()] or [self._run]
        return sensitivity.announced(sensitivity.of_parts(runs, expected_sizes))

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
        return tables.noise_shares(self._run, _fraction("level", level))

    def adjustments(self, level: float = 0.9) -> pd.DataFrame:
        """The coefficients of the ``adjust_for`` columns: mean, lower and upper."""
        return tables.adjustments(self._run, _fraction("level", level))

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """The target's classes: sorted, or for ratings in their order."""
        return self._encoding.classes

    @property
    def parts(self) -> "dict[str, Fit]":
        """The fit of each part of a multiclass or two-part outcome, by name. Otherwise empty."""
        return {}

    # Prediction

    def predict(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """The mean of a new observation at each row, outliers aside. Labels count as 0 and 1."""
        return self._forecast(X_new, rows, num_draws, num_neighbors).mean()

    def predict_proba(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """For a binary outcome, each row's probability of the second of `classes`.

        For an ordinal one, that of each of them: shape (rows, classes).
        """
        return self._forecast(X_new, rows, num_draws, num_neighbors).of(Predictive.probabilities).T

    def predict_survival(
        self,
        X_new: Any,
        times: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """For lifetimes, the probability of lasting beyond each time. Shape (rows, times)."""
        times = prediction.checked_times(times)
        return self._forecast(X_new, rows, num_draws, num_neighbors).survival(times)

    def predict_std(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """The standard deviation of a new observation at each row, outliers aside."""
        return self._forecast(X_new, rows, num_draws, num_neighbors).of(Predictive.std)

    def predict_interval(
        self,
        X_new: Any,
        level: float = 0.9,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> tuple[np.ndarray, np.ndarray]:
        """(lower, upper) for a new observation, which may be an outlier."""
        level, forecast = (
            _fraction("level", level),
            self._forecast(X_new, rows, num_draws, num_neighbors),
        )
        lower, upper = forecast.of(lambda block: block.interval(level))
        return lower, upper

    def predict_draws(
        self,
        X_new: Any,
        num_draws: int = 200,
        *,
        seed: int = 0,
        joint: bool = False,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """New observations, shape (num_draws, rows).

        Each row is right by itself. With ``joint`` the rows are also correlated as they should
        be, which sums and differences of rows need.
        """
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        count = whole_number("num_draws", num_draws, 1)
        return self._forecast(X_new, rows, num_draws, num_neighbors).simulate(count, rng, joint)

    def log_predictive_density(
        self,
        X_new: Any,
        y_new: Any,
        *,
        event: Any = None,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """The log density of each row's y, or its log probability for classes and counts.

        ``y_new`` may name a column of ``X_new``. A missing y gives NaN, and an impossible one -inf.
        For a cell such as "<0.5", or a lifetime whose ``event`` is false, it is the log
        probability of lying beyond that limit.
        """
        side = prediction.sides(self._findings, X_new, y_new, event)
        observed = prediction.observed(self._encoding, X_new, y_new)
        return self._forecast(X_new, rows, num_draws, num_neighbors).log_density(observed, side)

    # The run

    @property
    def num_rows(self) -> int:
        """The number of rows fitted."""
        return len(self._run.table.y)

    @property
    def num_draws(self) -> int:
        """The number of draws in each chain."""
        return self._run.num_draws

    @property
    def solver(self) -> Described:
        """The model and how it is computed: its ``name``, ``rank`` and ``num_neighbors``."""
        return self._run.form.solver

    @property
    def settings(self) -> dict[str, Any]:
        """The settings used, with the defaults filled in."""
        return asdict(self._run.settings)

    # Plots

    def plot_inclusion(self, top: int = 30, *, ax: "Axes | None" = None) -> "Axes":
        """The highest inclusion probabilities, with two Monte Carlo errors either way."""
        both = self.inclusion_probabilities, self.inclusion_errors
        return plots.inclusion(*both, whole_number("top", top, 1), ax)

    def plot_trace(self) -> np.ndarray:
        """Each chain's set size, sigma2, and any gamma and rho. Returns the array of axes."""
        return plots.trace(self._run)

    def plot_chains(self, top: int = 15) -> np.ndarray:
        """Which of the top variables each chain holds over time. Returns the array of axes."""
        return plots.chains(self._run, whole_number("top", top, 1))

    def plot_effect(
        self,
        variable: Name,
        *,
        level: float = 0.9,
        at: Mapping[Name, Any] | None = None,
        average: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One variable's `effect` where it has data, with its band, over partial residuals."""
        effect = self.effect(variable, level=level, at=at, average=average)
        return plots.effect(self._findings, effect, level, ax)

    def plot_surface(
        self,
        first: Name,
        second: Name,
        *,
        at: Mapping[Name, Any] | None = None,
        average: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The mean `effect` over two variables."""
        effect = self.effect(first, second, at=at, average=average)
        return plots.surface(effect, self._findings.response_label, ax)

    def plot_contributions(
        self, X: Any, top: int = 10, *, ax: "Axes | None" = None, **rows: Unpack[RowOptions]
    ) -> "Axes":
        """One row's `contributions` as steps from the average, or those of many rows as dots."""
        top, table = whole_number("top", top, 1), self.contributions(X, **rows)
        return decision_plots.contributions(table, self._encoding.target.name, top, ax)

    def plot_mixture_effects(
        self, columns: Any = None, top: int = 15, *, level: float = 0.9
    ) -> np.ndarray:
        """A panel for each summary of `mixture_effects`. Returns the array of axes."""
        top, table = whole_number("top", top, 1), self.mixture_effects(columns, level=level)
        return decision_plots.mixture(table, self._findings.response_label, level, top)

    def plot_predictions(
        self,
        X_new: Any,
        y_new: Any,
        *,
        level: float = 0.9,
        ax: "Axes | None" = None,
        **rows: Unpack[RowOptions],
    ) -> "Axes":
        """Predicted against observed, with intervals. Give rows that were not fitted."""
        observed = prediction.observed(self._encoding, X_new, y_new)
        if self.classes is not None:
            observed = np.interp(observed, range(len(self.classes)), class_values(self._encoding))
        predicted = self._prediction_table(X_new, level, **rows)
        return plots.predictions(observed, predicted, self._encoding.target.name, level, ax)

    def plot_calibration(
        self,
        X_new: Any = None,
        y_new: Any = None,
        *,
        ax: "Axes | None" = None,
        **rows: Unpack[RowOptions],
    ) -> "Axes":
        """A binary outcome's observed share against its predicted probability.

        Without new rows, it shows each fitted row as the others predict it.
        """
        self._require_binary("plot_calibration")
        if (X_new is None) != (y_new is None):
            raise ValueError("Give both X_new and y_new, or neither for the fitted rows.")
        if X_new is None:
            observed, predicted = self._run.table.y, self._findings.evidence.response
        else:
            observed = prediction.observed(self._encoding, X_new, y_new)
            predicted = self.predict_proba(X_new, **rows)
        return plots.calibration(observed, predicted, self._findings.response_label, ax)

    def plot_residuals(self) -> np.ndarray:
        """Leave-one-out residuals by prediction, row and quantile. Returns the array of axes."""
        return plots.residuals(self._findings.evidence)

    # Going further

    def report(self, path: str | os.PathLike) -> None:
        """Write the answer, its checks and its charts as one HTML file that needs no other.

        The charts show the drivers' and the target's values in up to 300 rows of the table.
        """
        page.write(self._findings, path)

    def to_arviz(self, log_likelihood: bool | None = None) -> Any:
        """The draws for ArviZ: a DataTree with ArviZ 1.x, an InferenceData with 0.x.

        Args:
            log_likelihood: Whether to add each row's leave-one-out log density, for
                ``arviz.loo``. By default it is added if rows times draws is at most a million.
        """
        return trees.to_arviz(self._arviz_groups(log_likelihood))

    def extend(
        self, num_samples: int, *, progress: bool = True, executor: Executor | None = None
    ) -> "Fit":
        """Add ``num_samples`` draws to each chain of this fit, and return it.

        A default fit that an earlier version saved is sampled anew under today's model.
        """
        run = self._run
        total = run.num_draws + whole_number("num_samples", num_samples, 1)
        size = draw_bytes(total * run.settings.num_chains, run.table.X.shape[1])
        require_memory({"Lower num_samples": size})
        run = replace(run, settings=replace(run.settings, num_samples=total, max_samples=total))
        with progress_bar(progress, "sampling") as bar:
            run = earlier.with_chains(run, lambda plan: begin(plan, Options(), bar))
            run, self.interrupted = drive(run, Options(executor), bar)
        self._findings = Findings(run)
        return self

    def save(self, path: str | os.PathLike) -> None:
        """Write one netCDF file, which `vrnngp.load` and ArviZ open. It contains the table."""
        records.save(self._run, path, self._arviz_groups)

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": records.to_bytes(self._run), "interrupted": self.interrupted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._findings = Findings(records.from_bytes(state["saved"]))
        self.interrupted = state["interrupted"]

    def __repr__(self) -> str:
        return display.as_text(self._findings)

    def _repr_html_(self) -> str:
        return display.as_html(self._findings)

    # For `fit`, the estimators and the command line

    @property
    def _run(self) -> Run:
        return self._findings.run

    @property
    def _encoding(self) -> Encoding:
        return self._findings.encoding

    @property
    def _numeric_columns(self) -> list[str]:
        """The columns of a new table that must hold numbers."""
        encoding = self._encoding
        variables = list(encoding.inputs)
        if encoding.time is not None and encoding.time_column is not None:
            variables.append(encoding.time)
        names = [v.name for v in variables if v.width and v.levels is None and not v.calendar]
        return [
            str(name)
            for name in (*names, encoding.weight_column, encoding.exposure_column)
            if name is not None
        ]

    def _require_binary(self, method: str) -> None:
        if (outcome := self._run.settings.outcome) != "binary":
            raise ValueError(
                f"{method} needs a binary outcome, but {self._encoding.target.name!r} was fitted "
                f"with outcome={outcome!r}."
            )

    def _forecast(self, X_new: Any, rows: RowOptions, *effort: int | None) -> Forecast:
        return Forecast(self._findings, prediction.read(self._findings, X_new, rows), *effort)

    def _prediction_table(
        self, X_new: Any, level: float, **rows: Unpack[RowOptions]
    ) -> pd.DataFrame:
        level = _fraction("level", level)
        return self._forecast(X_new, rows).table(level)

    def _arviz_groups(self, log_likelihood: bool | None = None) -> Views:
        return trees.arviz_groups(self._findings, log_likelihood)

    def _announce(self, prefix: str = "") -> None:
        """Warn of what the draws showed about the table."""
        for note in self._findings.outlier_notes():
            warn(note, DataWarning)
        for line in self._findings.failed_checks():
            warn(prefix + line, ModelWarning)


def _fraction(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value!r}.")
    return float(value)
