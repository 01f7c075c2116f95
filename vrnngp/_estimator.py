"""The scikit-learn estimator."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("VRNNGPRegressor needs scikit-learn: install vrnngp[sklearn].") from error

from vrnngp._data.table import MIN_ROWS
from vrnngp._fit import fit


class VRNNGPRegressor(RegressorMixin, BaseEstimator):
    """`vrnngp.fit` as a scikit-learn regressor.

    With ``SelectFromModel``, ``threshold=0.5`` gives the median model.

    Args:
        random_state: The seed. None draws one from NumPy's global generator.
        settings: A dict of any further keywords of `vrnngp.fit`. The other arguments are
            its settings of the same name.

    Attributes:
        fit_: The `vrnngp.Fit`.
        feature_importances_: The inclusion probabilities.
        converged_: Whether the chains converged.
    """

    def __init__(
        self,
        preset: str = "default",
        *,
        num_chains: int = 4,
        num_warmup: int | None = None,
        num_samples: int | None = None,
        num_neighbors: int | None = None,
        expected_size: float | None = None,
        always_include: Any = None,
        random_state: Any = 0,
        progress: bool = False,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.preset = preset
        self.num_chains = num_chains
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_neighbors = num_neighbors
        self.expected_size = expected_size
        self.always_include = always_include
        self.random_state = random_state
        self.progress = progress
        self.settings = settings

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior. Data frames keep their names and their categories."""
        if _is_frame(X):
            validate_data(self, X, y, skip_check_array=True)
            y = y if isinstance(y, pd.Series) else column_or_1d(y, warn=True)
        else:
            X, y = validate_data(
                self, X, y, y_numeric=True, ensure_min_samples=MIN_ROWS, **self._array_checks()
            )
        arguments = self.get_params()
        seed, further = arguments.pop("random_state"), arguments.pop("settings") or {}
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        result = fit(X, y, **(arguments | {"seed": seed} | further))
        if result.interrupted:  # or Ctrl-C would only move a cross-validation to its next fold
            raise KeyboardInterrupt
        self.fit_ = result
        self.feature_importances_ = result.inclusion_probabilities.to_numpy()
        self.converged_ = result.converged
        return self

    def predict(
        self, X: Any, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The posterior predictive mean and, if asked, a new observation's standard deviation."""
        check_is_fitted(self)
        checks = {"skip_check_array": True} if _is_frame(X) else self._array_checks()
        X = validate_data(self, X, reset=False, **checks)
        mean = self.fit_.predict(X)
        return (mean, self.fit_.predict_std(X)) if return_std else mean

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = not self._array_checks()["ensure_all_finite"]
        return tags

    def _array_checks(self) -> dict[str, bool]:
        dropping = isinstance(self.settings, dict) and self.settings.get("missing") == "drop"
        return {"ensure_all_finite": not dropping}


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns")
