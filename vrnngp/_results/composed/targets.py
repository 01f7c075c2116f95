"""The `Fit` of several targets: a fit for each, and the correlation of their errors."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from vrnngp._data.composition import Parts, Targets
from vrnngp._plan.settings import whole_number
from vrnngp._results import prediction
from vrnngp._results.composed.fit import ComposedFit, leave_to_parts
from vrnngp._results.findings import Findings, Whole
from vrnngp._results.fit import Fit
from vrnngp._results.prediction import RowOptions
from vrnngp._results.specs import copula
from vrnngp._results.specs.spec import Responses

_FEWEST_DRAWS = 200  # among which draws are coupled


class TargetsFit(ComposedFit):
    """The `Fit` of several targets. `parts` has the whole `Fit` of each, by name.

    Predictions have a column for each target. Joint draws and specs allow for the
    `residual_correlation`.
    """

    __module__ = "vrnngp"

    def __init__(self, made: Targets, runs: Sequence[Fit]) -> None:
        each = zip(made.targets, made.compositions, made.divided(runs), strict=True)
        self._made, self._parts = made, {name: joined(own, fits) for name, own, fits in each}
        self.interrupted = any(part.interrupted for part in runs)
        self._correlation: tuple[list[Findings], pd.DataFrame] | None = None

    def by_target(self) -> pd.DataFrame:
        """The probability that each column drives each target: columns by targets."""
        return self._each(lambda part: part.inclusion_probabilities).rename_axis(columns="target")

    @property
    def residual_correlation(self) -> pd.DataFrame:
        """Between the targets' errors, on a normal scale. Unordered classes have 0."""
        findings = [leaf._findings for leaf in self._leaves]  # which extending replaces
        if self._correlation is None or self._correlation[0] != findings:
            cells = [
                pd.DataFrame(own.ranks.T, own.table.rows) if own else pd.DataFrame()
                for own in self._ordered.values()
            ]
            names = pd.Index(self._parts, name="target")
            self._correlation = findings, pd.DataFrame(copula.correlation(cells), names, names)
        return self._correlation[1].copy()

    @property
    def outlier_probabilities(self) -> pd.DataFrame:  # type: ignore[override]
        """Rows by targets, with NaN where a target is missing."""
        rows = {name: part._leaves[0]._run.table.rows for name, part in self._parts.items()}
        each = {n: p.outlier_probabilities for n, p in self._parts.items()}
        labels = pd.concat([own.index.to_series().set_axis(rows[n]) for n, own in each.items()])
        table = pd.DataFrame({name: own.set_axis(rows[name]) for name, own in each.items()})
        return table.set_axis(pd.Index(labels[~labels.index.duplicated()].loc[table.index]))

    @property
    def classes(self) -> None:
        return None

    @property
    def num_rows(self) -> int:
        """Those that have any of the targets."""
        return len(np.unique(np.concatenate([leaf._run.table.rows for leaf in self._leaves])))

    @property
    def settings(self) -> dict[str, Any]:
        """Those in which the targets differ map their names to their values."""
        each = pd.DataFrame({name: pd.Series(part.settings) for name, part in self._parts.items()})
        return {
            name: row.iloc[0] if name == "seed" or row.map(repr).nunique() == 1 else row.to_dict()
            for name, row in each.iterrows()
        }

    def predict(self, X_new: Any, **options: Any) -> pd.DataFrame:
        """As `Fit.predict`, with a column for each target."""
        return pd.DataFrame(self._ask(lambda part: part.predict, X_new, options))

    def predict_std(self, X_new: Any, **options: Any) -> pd.DataFrame:
        return pd.DataFrame(self._ask(lambda part: part.predict_std, X_new, options))

    def predict_interval(
        self, X_new: Any, level: float = 0.9, **options: Any
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        each = self._ask(lambda part: part.predict_interval, X_new, options | {"level": level})
        lower, upper = (pd.DataFrame({n: ends[k] for n, ends in each.items()}) for k in (0, 1))
        return lower, upper

    def predict_draws(
        self, X_new: Any, num_draws: int = 200, *, seed: int = 0, **options: Any
    ) -> np.ndarray:
        """New observations of all targets together, shape (num_draws, rows, targets)."""
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        count = max(whole_number("num_draws", num_draws, 1), _FEWEST_DRAWS)

        def draws(part: Fit) -> Callable:
            own = int(rng.integers(2**62))
            return lambda X, **rest: part.predict_draws(X, count, seed=own, **rest)

        each = list(self._ask(draws, X_new, options).values())
        ordered = np.flatnonzero([own is not None for own in self._ordered.values()])
        found = np.stack([own.astype(object) for own in each], -1)
        if len(ordered):
            matrix = self.residual_correlation.to_numpy()[np.ix_(ordered, ordered)]
            found[..., ordered] = copula.coupled(found[..., ordered].astype(float), matrix, rng)
        found = found[np.sort(rng.permutation(count)[:num_draws])]
        return found.astype(float) if len(ordered) == len(each) else found

    @property
    def _ordered(self) -> dict[str, Findings | None]:
        return {n: next(iter(p._responses.findings.values())) for n, p in self._parts.items()}

    @property
    def _responses(self) -> Responses:
        return Responses(self._ordered, self.residual_correlation)

    @property
    def _has_mean(self) -> bool:
        return False

    @property
    def _kind(self) -> str:
        return "several targets"

    @property
    def _whole(self) -> Whole:
        findings = dict(zip(self._made.names, (fit._findings for fit in self._leaves), strict=True))
        name, probabilities = ", ".join(self._parts), self.inclusion_probabilities
        return Whole(name, "", probabilities, findings, self.residual_correlation)

    def _any(self, probabilities: pd.DataFrame) -> pd.Series:
        """Where errors go together, so does the luck that makes an inert column look likely."""
        none = np.stack([0 * probabilities.T, 1 - probabilities.T], 1)
        chance = 1 - copula.all_within(none, self.residual_correlation.to_numpy() ** 2)
        least = probabilities.max(axis=1)
        return np.maximum(least, np.minimum(chance, super()._any(probabilities))).rename(
            "probability"
        )

    def _ask(self, method: Callable[[Fit], Callable], X_new: Any, options: Any) -> dict[str, Any]:
        every = [part._encoding for part in self._parts.values()]
        return {
            name: method(part)(X_new, **prediction.options_for(part._encoding, every, options))
            for name, part in self._parts.items()
        }

    def _prediction_table(
        self, X_new: Any, level: float, **rows: Unpack[RowOptions]
    ) -> pd.DataFrame:
        each = self._ask(lambda part: part._prediction_table, X_new, {**rows, "level": level})
        return pd.concat([own.add_suffix(f"[{name}]") for name, own in each.items()], axis=1)


def joined(made: Parts | None, fits: Sequence[Fit]) -> Fit:
    """From the fits of single runs."""
    if isinstance(made, Targets):
        return TargetsFit(made, fits)
    return ComposedFit(made, fits) if made else fits[0]


leave_to_parts(TargetsFit, "predict_proba", "log_predictive_density")
