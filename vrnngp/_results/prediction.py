"""The methods of `Fit` that predict, in blocks of rows so that memory stays flat."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, as_frame, as_target, name_rows
from vrnngp._data.encoding import Rows
from vrnngp._plan.limits import MAX_NEIGHBORS, require_memory
from vrnngp._plan.settings import whole_number
from vrnngp._results import effects
from vrnngp._results.base import share
from vrnngp._results.explain.joint import latent_draws
from vrnngp._results.explain.mixin import Explanations
from vrnngp._results.explain.noise import take
from vrnngp._results.influence import idle_columns
from vrnngp._results.outcomes import Outcome, outcome_of
from vrnngp._run.posterior import Draw, Moments
from vrnngp._support.messages import DataWarning, listing, warn
from vrnngp._support.threads import one_blas_thread

_BLOCK_CELLS = 2**18  # rows of a block times draws
_SUMMARY = ["mean", "lower", "upper"]


class NewRows(TypedDict, total=False):
    """The keywords of every prediction method. `Fit` describes them."""

    groups: Any
    time: Any
    sample_weight: Any
    unusable: str


class Block(NamedTuple):
    """Some rows' predictive distribution."""

    outcome: Outcome
    moments: Moments
    rows: slice

    @property
    def latent(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a new observation's latent response."""
        return self.moments.mean, self.moments.variance + self.moments.noise


Statistic = Callable[[Block], np.ndarray]  # with the rows on the last axis


class Predictions(Explanations):
    def predict(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[NewRows],
    ) -> np.ndarray:
        """The mean of a new observation at each row, outliers aside. Labels count as 0 and 1."""
        return self._predictive(X_new, _mean, num_draws, num_neighbors, rows)

    def predict_proba(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[NewRows],
    ) -> np.ndarray:
        """For a binary outcome, each row's probability of the second of `classes`."""
        self._require_binary("predict_proba")
        return self._predictive(X_new, _response, num_draws, num_neighbors, rows)

    def predict_std(
        self,
        X_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[NewRows],
    ) -> np.ndarray:
        """The standard deviation of a new observation at each row, outliers aside."""
        return self._predictive(X_new, _std, num_draws, num_neighbors, rows)

    def predict_interval(
        self,
        X_new: Any,
        level: float = 0.9,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[NewRows],
    ) -> tuple[np.ndarray, np.ndarray]:
        """(lower, upper) for a new observation, which may be an outlier."""
        lower, upper = self._predictive(X_new, _interval(level), num_draws, num_neighbors, rows)
        return lower, upper

    def predict_draws(
        self,
        X_new: Any,
        num_draws: int = 200,
        *,
        seed: int = 0,
        joint: bool = False,
        num_neighbors: int | None = None,
        **rows: Unpack[NewRows],
    ) -> np.ndarray:
        """New observations, shape (num_draws, rows).

        Each row is right by itself. With ``joint`` the rows are also correlated as they should
        be, which sums and differences of rows need.
        """
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        whole_number("num_draws", num_draws, 1)

        def simulate(outcome: Outcome, latent: Callable[[], np.ndarray]) -> np.ndarray:
            rounds = [outcome.simulate(latent(), rng)]
            while len(rounds) * len(rounds[0]) < num_draws:
                rounds.append(outcome.simulate(latent(), rng))
            return np.concatenate(rounds)[:num_draws]

        def one_by_one(block: Block) -> np.ndarray:
            mean, variance = block.latent
            return simulate(block.outcome, lambda: rng.normal(mean, np.sqrt(variance)))

        if not joint:
            return self._predictive(X_new, one_by_one, num_draws, num_neighbors, rows)
        posterior, chosen = self._run.posterior, self._chosen(num_draws, num_neighbors)
        new, usable = self._read(X_new, rows)
        outcome = outcome_of(posterior, chosen)
        values = simulate(outcome, lambda: latent_draws(posterior, chosen, new, rng, num_neighbors))
        return _spread(values, usable)

    def log_predictive_density(
        self,
        X_new: Any,
        y_new: Any,
        *,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
        **rows: Unpack[NewRows],
    ) -> np.ndarray:
        """The log density of each row's y, or its log probability for classes and counts.

        ``y_new`` may name a column of ``X_new``. A missing y gives NaN, and an impossible one -inf.
        """
        observed, (new, usable) = self._observed(X_new, y_new), self._read(X_new, rows)
        y = observed[usable]

        def score(block: Block) -> np.ndarray:
            return block.outcome.log_score(*block.latent, y[block.rows])

        return _spread(self._over_blocks(new, score, num_draws, num_neighbors), usable)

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
        level = share("level", level)
        grid = effects.grid(self._run.table, variables, {} if at is None else dict(at))

        def band(block: Block) -> np.ndarray:
            return np.vstack([_response(block), block.outcome.band(*block.moments, level)])

        if average:
            values = self._averaged(grid.rows, grid.names, level)
        else:
            values = self._over_blocks(grid.rows, band)
        return pd.DataFrame(values.T, grid.index, _SUMMARY)

    def _prediction_table(self, X_new: Any, level: float, **rows: Unpack[NewRows]) -> pd.DataFrame:
        """mean, lower, upper and, if binary, probability, from one pass over the rows."""
        binary = self._encoding.outcome == "binary"
        parts = [_mean, _interval(level), *[_response] * binary]
        values = self._predictive(
            X_new, lambda block: np.vstack([part(block) for part in parts]), None, None, rows
        )
        return pd.DataFrame(values.T, columns=_SUMMARY + ["probability"] * binary)

    @property
    def _numeric_columns(self) -> list[str]:
        """The columns of a new table that must hold numbers."""
        encoding = self._encoding
        variables = [*encoding.variables, *encoding.adjusters]
        if encoding.time is not None and encoding.time_column is not None:
            variables.append(encoding.time)
        names = [v.name for v in variables if v.width and v.levels is None and not v.calendar]
        return [str(name) for name in (*names, encoding.weight_column) if name is not None]

    def _require_binary(self, method: str) -> None:
        if (outcome := self._encoding.outcome) != "binary":
            raise ValueError(
                f"{method} needs a binary outcome, but {self._encoding.target.name!r} was fitted "
                f"with outcome={outcome!r}."
            )

    def _observed(self, X_new: Any, y_new: Any) -> np.ndarray:
        """New values of the target, as `Encoding.read_target` gives them."""
        frame = as_frame(X_new)[0]
        if isinstance(y_new, str | int):
            if y_new not in frame:
                raise ValueError(f"y_new names {y_new!r}, which is not a column of X_new.")
            y_new = frame[y_new]
        return self._encoding.read_target(as_target(y_new, frame, False))

    def _predictive(
        self,
        X_new: Any,
        statistic: Statistic,
        num_draws: int | None,
        num_neighbors: int | None,
        keywords: NewRows,
    ) -> np.ndarray:
        rows, usable = self._read(X_new, keywords)
        return _spread(self._over_blocks(rows, statistic, num_draws, num_neighbors), usable)

    def _read(self, X_new: Any, keywords: NewRows) -> tuple[Rows, np.ndarray]:
        if unknown := [name for name in keywords if name not in NewRows.__annotations__]:
            raise TypeError(f"Unexpected keyword argument {listing(unknown)}.")
        roles: dict[str, Any] = dict(keywords)
        if (unusable := roles.pop("unusable", "error")) not in ("error", "skip"):
            raise ValueError(f"unusable must be 'error' or 'skip', not {unusable!r}.")
        dropping = self._run.settings.missing == "drop"  # then a gap counts in any column
        ignore = () if dropping and unusable == "error" else self._once(idle_columns)
        skip = dropping or unusable == "skip"
        rows, usable = self._encoding.rows(X_new, ignore=ignore, skip=skip, **roles)
        if not usable.all():
            warn(
                f"{(~usable).sum()} rows with missing values, unseen levels or stray text get no "
                f"prediction: {name_rows(as_frame(X_new)[0].index, ~usable)}.",
                DataWarning,
            )
        return rows, usable

    def _chosen(self, num_draws: int | None, num_neighbors: int | None) -> list[Draw]:
        """The draws to predict from, once both options are checked."""
        if num_draws is not None:
            whole_number("num_draws", num_draws, 1)
        if num_neighbors is not None:
            if whole_number("num_neighbors", num_neighbors, 1) >= (n := len(self._run.table.y)):
                require_memory({"Lower num_neighbors": 32.0 * n**2})
            elif num_neighbors > MAX_NEIGHBORS:
                raise ValueError(f"num_neighbors can be at most {MAX_NEIGHBORS}, or all rows.")
        return self._run.posterior.thinned(num_draws)

    def _over_blocks(
        self,
        rows: Rows,
        statistic: Statistic,
        num_draws: int | None = None,
        num_neighbors: int | None = None,
    ) -> np.ndarray:
        posterior, chosen = self._run.posterior, self._chosen(num_draws, num_neighbors)
        outcome, count = outcome_of(posterior, chosen), len(rows.X)
        if count == 0:
            return statistic(Block(outcome, Moments(*np.ones((3, len(chosen), 0))), slice(0)))
        size, parts = int(np.clip(_BLOCK_CELLS // len(chosen), 16, 2048)), []
        size -= size % 512 if size > 512 else 0  # kriging pads its rows to such a multiple
        with one_blas_thread():
            for low in range(0, count, size):
                moments = posterior.krige(
                    chosen, take(rows, np.arange(low, min(low + size, count))), num_neighbors
                )
                parts.append(statistic(Block(outcome, moments, slice(low, low + size))))
        return np.concatenate(parts, axis=-1)


def _mean(block: Block) -> np.ndarray:
    return block.outcome.mean(*block.latent)


def _response(block: Block) -> np.ndarray:
    return block.outcome.response(*block.latent).mean(0)


def _std(block: Block) -> np.ndarray:
    return block.outcome.std(*block.latent)


def _interval(level: float) -> Statistic:
    level = share("level", level)
    return lambda block: block.outcome.interval(*block.latent, level)


def _spread(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """With NaN in the rows that were left out."""
    if usable.all():
        return values
    every = np.full((*values.shape[:-1], len(usable)), np.nan)
    every[..., usable] = values
    return every
