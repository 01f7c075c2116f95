"""New rows. `Fit` describes the options that these methods share."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from vrnngp._plan.settings import whole_number
from vrnngp._results import prediction
from vrnngp._results.methods.answers import Answers, fraction
from vrnngp._results.prediction import RowOptions
from vrnngp._results.predictive.forecast import Distribution, Forecast
from vrnngp._results.specs.spec import Spec


class Predictions(Answers):
    def predict(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """The mean of a new observation at each row, outliers aside. Labels count as 0 and 1.

        For unordered classes it is the likeliest class.
        """
        return self._distribution(X_new, rows, num_draws, num_neighbors).point()

    def predict_proba(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[RowOptions],
    ) -> np.ndarray:
        """For a binary outcome, each row's probability of the second of `classes`.

        For ratings or more classes, that of each: shape (rows, classes). For a two-part target,
        that of an amount above zero.
        """
        return self._distribution(X_new, rows, num_draws, num_neighbors).probabilities()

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
        return self._distribution(X_new, rows, num_draws, num_neighbors).std()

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
        level = fraction("level", level)
        lower, upper = self._distribution(X_new, rows, num_draws, num_neighbors).interval(level)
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
        return self._distribution(X_new, rows, num_draws, num_neighbors).simulate(count, rng, joint)

    def probability_within(self, X_new: Any, spec: Any, **rows: Unpack[RowOptions]) -> np.ndarray:
        """For each row, the probability that a new measurement meets the spec.

        A spec is ``(low, high)``, or ``{target: (low, high)}`` for several that must all be met.
        The ends belong to it, and None leaves one open. Classes are given by their labels.
        """
        wanted = Spec.read(spec, self._responses)
        every = [own.encoding for own in self._responses.findings.values() if own]
        new = {
            name: prediction.read(own, X_new, prediction.options_for(own.encoding, every, rows))
            for name, own in wanted.findings.items()
        }
        return wanted.probability(new)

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

    def _forecast(self, X_new: Any, rows: RowOptions, *effort: int | None) -> Forecast:
        return Forecast(self._findings, prediction.read(self._findings, X_new, rows), *effort)

    def _distribution(self, X_new: Any, rows: RowOptions, *effort: int | None) -> Distribution:
        """A fit that is made of others has its own."""
        return self._forecast(X_new, rows, *effort)

    def _prediction_table(
        self, X_new: Any, level: float, **rows: Unpack[RowOptions]
    ) -> pd.DataFrame:
        level = fraction("level", level)
        return self._distribution(X_new, rows).table(level)
