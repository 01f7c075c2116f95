"""Charts of the answers and of the predictions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._data.outcomes.binary import class_values
from vrnngp._plan.settings import whole_number
from vrnngp._results import plots, prediction
from vrnngp._results.decisions import plots as decision_plots
from vrnngp._results.methods.predictions import Predictions
from vrnngp._results.prediction import RowOptions
from vrnngp._results.specs.plot import draw_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots(Predictions):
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
        by: Name | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One variable's `effect` where it has data, with its band, over partial residuals.

        With ``by``, it shows a curve for each level or quartile of that column instead.
        """
        effect = self.effect(variable, level=level, at=at, average=average, by=by)
        return (plots.effect if by is None else plots.effect_by)(self._findings, effect, level, ax)

    def plot_window(
        self,
        spec: Any,
        over: Any,
        at: Mapping[Name, Any] | None = None,
        probability: float = 0.9,
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The `window` and the probability to meet the spec, over two columns.

        They are the first two of ``over`` that hold numbers. The others are at the best setting.
        """
        return draw_window(self._window(spec, over, at, probability), probability, ax)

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

    def _require_binary(self, method: str) -> None:
        if (outcome := self._run.settings.outcome) != "binary":
            raise ValueError(
                f"{method} needs a binary outcome, but {self._encoding.target.name!r} was fitted "
                f"with outcome={outcome!r}."
            )
