"""The fitted object."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vrnngp._data.frames import Name
from vrnngp._messages import DataWarning, warn
from vrnngp._results import display, effects, plots, prediction, tables, trees
from vrnngp._results.prediction import Mixture
from vrnngp._run import saving
from vrnngp._run.limits import MAX_NEIGHBORS, draw_bytes, require_memory
from vrnngp._run.loop import Options, drive, progress_bar
from vrnngp._run.run import Run
from vrnngp._run.settings import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHEAP_LOO = 1e6  # rows times draws


class Fit:
    """The result of `vrnngp.fit` or `vrnngp.load`. Everything is in the table's own units.

    The prediction methods share two options. ``num_draws`` is how many evenly spaced posterior
    draws to average, and ``num_neighbors`` how many training rows each new row is kriged from.

    Attributes:
        interrupted: Whether Ctrl-C ended the sampling early.
    """

    def __init__(self, run: Run, interrupted: bool = False) -> None:
        self._run, self._encoding = run, run.table.encoding
        self.interrupted = interrupted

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
            chosen = probabilities > _share("threshold", 0.5 if threshold is None else threshold)
        else:
            chosen = tables.within_false_discovery_rate(probabilities, _share("fdr", fdr))
        return probabilities.index[chosen].tolist()

    def summary(self) -> pd.DataFrame:
        """Each column's probability and its error, and its beta and rho where it is active."""
        return tables.summary(self._encoding, self._run.draws, self._run.verdict)

    def top_models(self, count: int = 5) -> pd.DataFrame:
        """The most probable sets of columns."""
        return tables.top_models(self._encoding, self._run.draws, whole_number("count", count, 1))

    # Trust

    @property
    def converged(self) -> bool:
        """Whether the run passed every check. `verdict` says why not."""
        return self._run.verdict.converged

    @property
    def verdict(self) -> str:
        """The result of the convergence checks in plain words, with what to do."""
        return str(self._run.verdict)

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk effective sample size of the parameters behind the verdict."""
        return self._run.verdict.parameters.copy()

    @property
    def notes(self) -> list[str]:
        """What was dropped from the table, or deserves a look."""
        return list(self._run.table.notes)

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

    # Prediction

    def predict(
        self, X_new: Any, *, num_draws: int | None = None, num_neighbors: int | None = None
    ) -> np.ndarray:
        """The posterior predictive mean of each row."""
        return self._predictive(X_new, Mixture.mean, num_draws, num_neighbors)

    def predict_std(
        self, X_new: Any, *, num_draws: int | None = None, num_neighbors: int | None = None
    ) -> np.ndarray:
        """The standard deviation of a new observation at each row."""
        return self._predictive(X_new, Mixture.std, num_draws, num_neighbors)

    def predict_interval(
        self,
        X_new: Any,
        level: float = 0.9,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """(lower, upper) for a new observation: quantiles of the mixture over draws."""
        _, lower, upper = self._mean_and_interval(X_new, level, num_draws, num_neighbors)
        return lower, upper

    def predict_draws(
        self, X_new: Any, num_draws: int = 200, *, seed: int = 0, num_neighbors: int | None = None
    ) -> np.ndarray:
        """New observations, shape (num_draws, rows). Rows are kriged one by one, not jointly."""
        rng = np.random.default_rng(whole_number("seed", seed, 0))

        def simulate(mixture: Mixture) -> np.ndarray:
            which = np.arange(num_draws) % len(mixture.means)
            return rng.normal(mixture.means[which], np.sqrt(mixture.variances[which]))

        return self._predictive(X_new, simulate, num_draws, num_neighbors)

    def effect(
        self, *variables: Name, level: float = 0.9, at: Mapping[Name, Any] | None = None
    ) -> pd.DataFrame:
        """The mean response, without noise, over a grid of one or two variables.

        The other columns are held at their median or commonest level, or as ``at`` says.
        Returns the grid as the index, and the columns mean, lower and upper.
        """
        grid, X = effects.grid(self._run.table, variables, at or {})
        values = self._over_blocks(X, _mean_and_interval(level), None, None, noise=False)
        return pd.DataFrame(values.T, grid, ["mean", "lower", "upper"])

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
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One variable's `effect`, with its credible band."""
        effect = self.effect(variable, level=level, at=at)
        return plots.effect(effect, self._encoding.target.name, level, ax)

    def plot_surface(
        self,
        first: Name,
        second: Name,
        *,
        at: Mapping[Name, Any] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The mean `effect` over two variables."""
        return plots.surface(self.effect(first, second, at=at), self._encoding.target.name, ax)

    def plot_predictions(
        self, X_new: Any, y_new: Any, *, level: float = 0.9, ax: "Axes | None" = None
    ) -> "Axes":
        """Predicted against observed, with intervals. Give rows that were not fitted."""
        predicted = self._mean_and_interval(X_new, level)
        return plots.predictions(y_new, predicted, self._encoding.target.name, level, ax)

    # Going further

    def to_arviz(self, log_likelihood: bool | None = None) -> Any:
        """The draws for ArviZ: a DataTree with ArviZ 1.x, an InferenceData with 0.x.

        Args:
            log_likelihood: Whether to add each row's leave-one-out log density, for
                ``arviz.loo``. By default it is added if rows times draws is at most a million.
        """
        run, pointwise = self._run, None
        cells = run.draws["gamma"].size * self.num_rows
        if log_likelihood or (log_likelihood is None and cells <= _CHEAP_LOO):
            require_memory({"Pass log_likelihood=False, or draw fewer": 24.0 * cells})
            pointwise = prediction.leave_one_out(run.posterior)
            pointwise -= np.log(self._encoding.target.scale)
        return trees.to_arviz(trees.arviz_groups(run.table, run.draws, pointwise))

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
        saving.save(self._run, path, lambda: trees.arviz_groups(self._run.table, self._run.draws))

    def __repr__(self) -> str:
        return display.as_text(self._heading(), self.summary(), [self.verdict, *self.notes])

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), self.summary(), [self.verdict, *self.notes])

    def _heading(self) -> str:
        settings = self._run.settings
        return (
            f"vrnngp fit of {self._encoding.target.name} ({settings.preset} preset): "
            f"{self.num_rows:,} rows, {len(self._encoding.names):,} columns, "
            f"{settings.num_chains} x {self.num_draws:,} draws"
        )

    def _mean_and_interval(
        self,
        X_new: Any,
        level: float,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
    ) -> np.ndarray:
        return self._predictive(X_new, _mean_and_interval(level), num_draws, num_neighbors)

    def _predictive(
        self,
        X_new: Any,
        statistic: Callable[[Mixture], np.ndarray],
        num_draws: int | None,
        num_neighbors: int | None,
    ) -> np.ndarray:
        """A statistic of each row's predictive distribution, with the rows on the last axis."""
        X, complete = self._encoding.encode(X_new, self._run.settings.missing == "drop")
        values = self._over_blocks(X, statistic, num_draws, num_neighbors)
        if complete.all():
            return values
        warn(f"{(~complete).sum()} rows with missing values get no prediction.", DataWarning)
        every = np.full((*values.shape[:-1], len(complete)), np.nan)
        every[..., complete] = values
        return every

    def _over_blocks(
        self,
        X: np.ndarray,
        statistic: Callable[[Mixture], np.ndarray],
        num_draws: int | None,
        num_neighbors: int | None,
        noise: bool = True,
    ) -> np.ndarray:
        run, target = self._run, self._encoding.target
        if num_draws is not None:
            whole_number("num_draws", num_draws, 1)
        if num_neighbors is not None:
            if whole_number("num_neighbors", num_neighbors, 1) >= self.num_rows:
                require_memory({"Lower num_neighbors": 32.0 * self.num_rows**2})
            elif num_neighbors > MAX_NEIGHBORS:
                raise ValueError(f"num_neighbors can be at most {MAX_NEIGHBORS}, or all rows.")
        blocks = prediction.mixtures(run.posterior, X, num_draws, num_neighbors, noise)
        center, scale = target.center[0], target.scale
        with threadpool_limits(1, "blas"):
            parts = [
                statistic(Mixture(center + scale * b.means, scale**2 * b.variances)) for b in blocks
            ]
        return np.concatenate(parts or [statistic(Mixture(*np.ones((2, 1, 0))))], axis=-1)


def _mean_and_interval(level: float) -> Callable[[Mixture], np.ndarray]:
    level = _share("level", level)
    return lambda mixture: np.vstack([mixture.mean(), mixture.interval(level)])


def _share(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value!r}.")
    return float(value)
