"""The fitted object."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._plan.limits import draw_bytes, require_memory
from vrnngp._plan.settings import whole_number
from vrnngp._results import display, likelihood, plots, tables, trees
from vrnngp._results.base import share
from vrnngp._results.checks import Evidence
from vrnngp._results.outcomes import outcome_of
from vrnngp._results.outcomes.binary import class_values
from vrnngp._results.prediction import NewRows, Predictions
from vrnngp._results.trust import Trust
from vrnngp._run.loop import Options, drive, progress_bar
from vrnngp._run.run import Run
from vrnngp._saving import records
from vrnngp._saving.storage import Views

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHEAP_LOO = 1e6  # rows times draws


class Fit(Predictions, Trust):
    """The result of `vrnngp.fit` or `vrnngp.load`. Everything is in the table's own units.

    The prediction methods share these options:

    - ``num_draws``: how many evenly spaced posterior draws to average.
    - ``num_neighbors``: how many training rows each new row is kriged from.
    - ``groups``, ``time``, ``sample_weight``: those of the new rows, if the fit has them. By
      default they are read from the columns that were fitted. Without them, a row is of a new
      group, at an unknown time, and of average weight.
    - ``unusable``: "error", or "skip" to give NaN for a row with a gap, an unseen level or stray
      text. Columns that play no part may hold anything.

    Attributes:
        interrupted: Whether Ctrl-C ended the sampling early.
    """

    __module__ = "vrnngp"  # so that a pickle names nothing private

    def __init__(self, run: Run, interrupted: bool = False) -> None:
        self._run, self.interrupted = run, interrupted

    # Selection

    @property
    def inclusion_probabilities(self) -> pd.Series:
        """Each column's posterior probability of driving the target, in input order."""
        return tables.inclusion_probabilities(self._encoding, self._run.draws)

    @property
    def inclusion_errors(self) -> pd.Series:
        """The Monte Carlo standard error of each inclusion probability."""
        return tables.inclusion_errors(self._encoding, self._run.verdict)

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
            chosen = probabilities > share("threshold", 0.5 if threshold is None else threshold)
        else:
            chosen = tables.within_false_discovery_rate(probabilities, share("fdr", fdr))
        return probabilities.index[chosen].tolist()

    def summary(self) -> pd.DataFrame:
        """Each column's probability and its error, and its beta, rho and shape where active."""
        return tables.summary(self._encoding, self._run.draws, self._run.verdict)

    def top_models(self, count: int = 5) -> pd.DataFrame:
        """The most probable sets of columns."""
        return tables.top_models(self._encoding, self._run.draws, whole_number("count", count, 1))

    # The rest of the model

    def noise_shares(self, level: float = 0.9) -> pd.DataFrame:
        """How the noise variance divides among groups, time and single rows: mean, lower, upper."""
        return tables.noise_shares(self._run.draws, share("level", level))

    def adjustments(self, level: float = 0.9) -> pd.DataFrame:
        """The coefficients of the ``adjust_for`` columns: mean, lower and upper."""
        return tables.adjustments(self._encoding, self._run.draws, share("level", level))

    @property
    def classes(self) -> tuple[Any, Any] | None:
        """A binary outcome's two values, sorted. Probabilities are those of the second."""
        return self._encoding.classes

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
    def settings(self) -> dict[str, Any]:
        """The settings used, with the defaults filled in."""
        return asdict(self._run.settings)

    # Plots

    def plot_inclusion(self, top: int = 30, *, ax: "Axes | None" = None) -> "Axes":
        """The highest inclusion probabilities, with two Monte Carlo errors either way."""
        top = whole_number("top", top, 1)
        return plots.inclusion(self.inclusion_probabilities, self.inclusion_errors, top, ax)

    def plot_trace(self) -> np.ndarray:
        """Each chain's set size, gamma, sigma2 and rho over time. Returns the array of axes."""
        return plots.trace(self._encoding, self._run.draws)

    def plot_chains(self, top: int = 15) -> np.ndarray:
        """Which of the top variables each chain holds over time. Returns the array of axes."""
        return plots.chains(self._encoding, self._run.draws, whole_number("top", top, 1))

    def plot_effect(
        self,
        variable: Name,
        *,
        level: float = 0.9,
        at: Mapping[Name, Any] | None = None,
        average: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One variable's `effect`, with its credible band."""
        effect = self.effect(variable, level=level, at=at, average=average)
        return plots.effect(effect, self._response_label(), level, ax)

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
        return plots.surface(effect, self._response_label(), ax)

    def plot_predictions(
        self,
        X_new: Any,
        y_new: Any,
        *,
        level: float = 0.9,
        ax: "Axes | None" = None,
        **rows: Unpack[NewRows],
    ) -> "Axes":
        """Predicted against observed, with intervals. Give rows that were not fitted."""
        observed = self._observed(X_new, y_new)
        if self.classes is not None:
            observed = np.interp(observed, (0, 1), class_values(self._encoding))
        predicted = self._prediction_table(X_new, level, **rows)
        return plots.predictions(observed, predicted, self._encoding.target.name, level, ax)

    def plot_calibration(
        self,
        X_new: Any = None,
        y_new: Any = None,
        *,
        ax: "Axes | None" = None,
        **rows: Unpack[NewRows],
    ) -> "Axes":
        """A binary outcome's observed share against its predicted probability.

        Without new rows, it shows each fitted row as the others predict it.
        """
        self._require_binary("plot_calibration")
        if (X_new is None) != (y_new is None):
            raise ValueError("Give both X_new and y_new, or neither for the fitted rows.")
        if X_new is None:
            observed, predicted = self._run.table.y, self._once(Evidence).response
        else:
            observed, predicted = self._observed(X_new, y_new), self.predict_proba(X_new, **rows)
        return plots.calibration(observed, predicted, self._response_label(), ax)

    def plot_residuals(self) -> np.ndarray:
        """Leave-one-out residuals by prediction, row and quantile. Returns the array of axes."""
        return plots.residuals(self._once(Evidence))

    # Going further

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
        """Add ``num_samples`` draws to each chain of this fit, and return it."""
        run = self._run
        total = run.num_draws + whole_number("num_samples", num_samples, 1)
        size = draw_bytes(total * run.settings.num_chains, run.table.X.shape[1])
        require_memory({"Lower num_samples": size})
        run = replace(run, settings=replace(run.settings, num_samples=total, max_samples=total))
        with progress_bar(progress, "sampling") as bar:
            self._run, self.interrupted = drive(run, Options(executor), bar)
        return self

    def save(self, path: str | os.PathLike) -> None:
        """Write one netCDF file, which `vrnngp.load` and ArviZ open. It contains the table."""
        records.save(self._run, path, self._arviz_groups)

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": records.to_bytes(self._run), "interrupted": self.interrupted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._run, self.interrupted = records.from_bytes(state["saved"]), state["interrupted"]

    def __repr__(self) -> str:
        return display.as_text(self._heading(), self.summary(), self._set_lines(), self._remarks())

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), self.summary(), self._set_lines(), self._remarks())

    def _heading(self) -> str:
        settings = self._run.settings
        return (
            f"vrnngp fit of {self._encoding.target.name} ({settings.preset} preset): "
            f"{self.num_rows:,} rows, {len(self._encoding.names):,} columns, "
            f"{settings.num_chains} x {self.num_draws:,} draws"
        )

    def _remarks(self) -> list[str]:
        about = display.model_lines(self._encoding, self._run.draws)
        return [*about, self.verdict, *self._check_lines(), *self.notes]

    def _response_label(self) -> str:
        posterior = self._run.posterior
        return outcome_of(posterior, posterior.thinned(1)).label

    def _arviz_groups(self, log_likelihood: bool | None = None) -> Views:
        run = self._run
        if log_likelihood is None:
            log_likelihood = run.draws["gamma"].size * self.num_rows <= _CHEAP_LOO
        if not log_likelihood:
            return trees.arviz_groups(run.table, run.draws)
        kept = run.posterior.kept
        cells = len(run.draws["gamma"]) * len(kept) * self.num_rows
        require_memory({"Pass log_likelihood=False, or draw fewer": 24.0 * cells})
        pointwise = self._once(likelihood.log_likelihood).copy()
        return trees.arviz_groups(run.table, run.draws, pointwise, kept)
