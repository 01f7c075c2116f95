"""The scikit-learn estimators."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import type_of_target
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("The estimators need scikit-learn: install vrnngp[sklearn].") from error

from vrnngp._data.columns.cells import label, number
from vrnngp._data.columns.frames import as_column, as_frame
from vrnngp._data.given.settings import MIN_ROWS, ROLES, TableSettings
from vrnngp._data.given.source import Source
from vrnngp._data.given.target import stated_order
from vrnngp._fit import fit
from vrnngp._plan.parts import is_composed
from vrnngp._plan.targets import named_targets

_OF_CLASSES = ("binary", "ordinal", "multiclass")
_ROUTED = dict.fromkeys(["groups", "time", "sample_weight"])  # which a pipeline may pass on


@dataclass(repr=False, eq=False)
class _Estimator(BaseEstimator):
    preset: str = "default"
    _: KW_ONLY
    outcome: str | None = None
    noise: str | None = None
    target_transform: str | None = None
    input_transform: str | None = None
    target_bounds: Any = "auto"
    event: Any = None
    exposure: Any = None
    groups: Any = None
    time: Any = None
    sample_weight: Any = None
    adjust_for: Any = None
    location: Any = None
    varying: Any = None
    monotone: Any = None
    missing: str | None = None
    na_values: Any = None
    cyclic: Any = None
    remainder: bool | str | None = None
    spread: str | None = None
    dependence: str | None = None
    num_chains: int = 4
    num_warmup: int | None = None
    num_samples: int | None = None
    num_neighbors: int | None = None
    expected_size: float | None = None
    always_include: Any = None
    column_groups: Any = None
    random_state: Any = 0
    progress: bool = False
    settings: dict[str, Any] | None = None

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        time: Any = None,
        event: Any = None,
        exposure: Any = None,
    ) -> Self:
        """Sample the posterior. Data frames keep their names and their categories.

        ``sample_weight`` (precision weights), ``groups``, ``time``, ``event`` and ``exposure`` are
        vectors or names of columns, and take the place of the constructor's.
        """
        several = isinstance(self, RegressorMixin) and _has_columns(y)
        ordered = None if several else _ordered(y)
        if _is_frame(X):
            source = Source.of(X)
            validate_data(self, X if source.indexed else source.frame, y, skip_check_array=True)
            y = y if several or isinstance(y, pd.Series) else column_or_1d(y, warn=True)
        elif several:
            checks = {"ensure_min_samples": MIN_ROWS, **self._array_checks()}
            source = Source.of(validate_data(self, X, **checks))
        else:
            numeric = isinstance(self, RegressorMixin) and not _has_text(y)  # such as "<0.5"
            checks = {"y_numeric": numeric, **self._array_checks()}
            X, y = validate_data(self, X, y, ensure_min_samples=MIN_ROWS, **checks)
            source = Source.of(X)
        arguments = self.get_params()
        seed, further = arguments.pop("random_state"), arguments.pop("settings") or {}
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        roles = zip(ROLES, (groups, time, sample_weight, event, exposure), strict=True)
        given = {name: value for name, value in roles if value is not None}
        y = np.asarray(y) if several and not _is_frame(y) else y if ordered is None else ordered
        self._sample(source, y, arguments | {"seed": seed} | further | given)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = not self._array_checks()["ensure_all_finite"]
        return tags

    def _sample(self, X: Source, y: Any, settings: dict[str, Any]) -> None:
        result = fit(X, y, **settings)
        if result.interrupted:  # or Ctrl-C would only move a cross-validation to its next fold
            raise KeyboardInterrupt
        encoding = result._encoding
        known = {name: 1.0 for name in encoding.adjuster_names if name not in encoding.location}
        known |= dict(result.inclusion_probabilities)
        self.fit_, self.converged_ = result, result.converged
        self.feature_importances_ = np.array([known.get(name, 0.0) for name in encoding.columns])

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        if not _is_frame(X):
            return validate_data(self, X, reset=False, **self._array_checks())
        # The columns of groups, time and weights may be absent, as in `Fit.predict`.
        encoding, X = self.fit_._encoding, X if isinstance(X, pd.DataFrame) else as_frame(X)[0]
        absent = set(encoding.columns) - {*encoding.names, *encoding.adjuster_names, *X.columns}
        if absent and list(X.columns) == [name for name in encoding.columns if name not in absent]:
            return X
        return validate_data(self, X, reset=False, skip_check_array=True)

    def _array_checks(self) -> dict[str, bool]:
        further = self.settings if isinstance(self.settings, dict) else {}
        missing = further.get("missing", self.missing)
        return {"ensure_all_finite": isinstance(missing, str) and missing == "error"}


class VRNNGPRegressor(RegressorMixin, _Estimator):
    """`vrnngp.fit` as a scikit-learn regressor.

    With ``SelectFromModel``, ``threshold=0.5`` gives the median model. If y has several columns,
    predictions have as many, and ``fit_`` is a `vrnngp.TargetsFit`.

    Args:
        random_state: The seed. None draws one from NumPy's global generator.
        settings: A dict of any further keywords of `vrnngp.fit`. The other arguments are
            its settings of the same name, and None leaves one at its default, except that
            ``target_bounds=None`` means no bounds.

    Attributes:
        fit_: The `vrnngp.Fit`.
        feature_importances_: The inclusion probabilities, with 1 for the columns of
            ``adjust_for`` and 0 for those that describe the noise or the target.
        converged_: Whether the chains converged.
    """

    __metadata_request__predict: ClassVar = _ROUTED | {"exposure": None}

    def predict(
        self, X: Any, return_std: bool = False, **rows: Any
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The posterior predictive mean and, if asked, a new observation's standard deviation.

        The keywords are those of `vrnngp.Fit.predict`. scikit-learn can route ``groups``,
        ``time``, ``sample_weight`` and ``exposure``.
        """
        X = self._new_rows(X)
        mean = np.asarray(self.fit_.predict(X, **rows))
        return (mean, np.asarray(self.fit_.predict_std(X, **rows))) if return_std else mean

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def predict_survival(self, X: Any, times: Any, **rows: Any) -> np.ndarray:
        """For a fit with ``event``, as `vrnngp.Fit.predict_survival`."""
        X = self._new_rows(X)
        return self.fit_.predict_survival(X, times, **rows)

    def _sample(self, X: Source, y: Any, settings: dict[str, Any]) -> None:
        for name, cells in (named_targets(X, y) or {"": y}).items():
            outcome = settings["outcome"]
            outcome = (outcome.get(name) if isinstance(outcome, dict) else outcome) or "auto"
            asked = TableSettings(outcome=outcome, na_values=settings["na_values"])
            if outcome != "two_part" and is_composed(X, cells, asked):
                raise ValueError("Unordered classes have no mean to predict. Use VRNNGPClassifier.")
        super()._sample(X, y, settings)


class VRNNGPClassifier(ClassifierMixin, _Estimator):
    """`vrnngp.fit` as a scikit-learn classifier.

    Three or more classes are unordered, unless y is an ordered categorical or ``outcome`` is
    "ordinal". It has the arguments and attributes of `VRNNGPRegressor`, and ``classes_``.
    """

    __metadata_request__predict: ClassVar = _ROUTED
    __metadata_request__predict_proba: ClassVar = _ROUTED

    def predict_proba(self, X: Any, **rows: Any) -> np.ndarray:
        """Shape (rows, ``classes_``). The keywords are `vrnngp.Fit.predict`'s."""
        X = self._new_rows(X)
        found = self.fit_.predict_proba(X, **rows)
        found = np.column_stack([1 - found, found]) if found.ndim == 1 else found
        return found[:, self._positions()]

    def predict(self, X: Any, **rows: Any) -> np.ndarray:
        """The most probable class."""
        probabilities = self.predict_proba(X, **rows)
        if (count := np.isnan(probabilities[:, 0]).sum()) > 0:
            raise ValueError(
                f"{count} rows get no prediction, and no class can say so. Use predict_proba, "
                "which gives NaN there, or fit with missing='impute'."
            )
        return self.classes_[probabilities.argmax(1)]

    def _sample(self, X: Source, y: Any, settings: dict[str, Any]) -> None:
        if (outcome := settings["outcome"] or "auto") not in ("auto", *_OF_CLASSES):
            raise ValueError(f"outcome={outcome!r} needs VRNNGPRegressor.")
        labels = (
            y if isinstance(y, np.ndarray) else np.asarray(pd.Series(y).dropna().infer_objects())
        )
        if (kind := type_of_target(labels, input_name="y", raise_unknown=True)) == "continuous":
            raise ValueError("Unknown label type: continuous. Use VRNNGPRegressor for numbers.")
        if outcome == "auto":
            several = "multiclass" if _ordered(y) is None else "ordinal"
            outcome = "binary" if kind == "binary" else several
        super()._sample(X, y, settings | {"outcome": outcome})
        self.classes_ = np.unique(labels)
        self.classes_ = self.classes_[self._positions() >= 0]  # without those of dropped rows

    def _positions(self) -> np.ndarray:
        """Of ``classes_`` among the fit's, which sorts "9" before "10" and keeps a stated order."""
        known = [label(value) for value in self.fit_.classes or ()]
        as_numbers = {number(text): k for k, text in enumerate(known)}
        as_text = {text: k for k, text in enumerate(known)}
        return np.array(
            [as_text.get(label(c), as_numbers.get(number(c), -1)) for c in self.classes_]
        )


def _ordered(y: Any) -> pd.Series | pd.Categorical | None:
    """y if its levels have an order, which an array could not say. It gains no index."""
    column = as_frame(y)[0].squeeze(axis=1) if _is_frame(y) else as_column(y)
    if not (isinstance(column, pd.Series) and stated_order(column)):
        return None
    return column if isinstance(y, pd.Series) else column.array


def _has_text(y: Any) -> bool:
    cells = np.asarray(y)
    return cells.dtype == object and any(isinstance(cell, str) for cell in cells.ravel())


def _has_columns(y: Any) -> bool:
    shape = getattr(y, "shape", None) or np.asarray(y, object).shape
    return len(shape) == 2 and shape[1] > 1


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns")
