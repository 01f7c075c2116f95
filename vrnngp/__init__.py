"""Bayesian variable selection with nearest neighbour Gaussian processes.

Names are imported on first use, so ``import vrnngp`` loads neither JAX nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vrnngp._support.version import __version__ as __version__

if TYPE_CHECKING:
    from vrnngp import datasets as datasets
    from vrnngp._data.files.reader import read_table as read_table
    from vrnngp._estimator import VRNNGPClassifier as VRNNGPClassifier
    from vrnngp._estimator import VRNNGPRegressor as VRNNGPRegressor
    from vrnngp._fit import fit as fit
    from vrnngp._fit import load as load
    from vrnngp._kernel import VRNNGPKernel as VRNNGPKernel
    from vrnngp._model.densities import log_reference_prior as log_reference_prior
    from vrnngp._model.densities import nngp_log_density as nngp_log_density
    from vrnngp._model.solvers.neighbors import find_neighbors as find_neighbors
    from vrnngp._results.composed.fit import ComposedFit as ComposedFit
    from vrnngp._results.composed.targets import TargetsFit as TargetsFit
    from vrnngp._results.fit import Fit as Fit
    from vrnngp._support.messages import ConvergenceWarning as ConvergenceWarning
    from vrnngp._support.messages import DataWarning as DataWarning
    from vrnngp._support.messages import ModelWarning as ModelWarning

_HOMES = {
    "fit": "_fit",
    "load": "_fit",
    "read_table": "_data.files.reader",
    "Fit": "_results.fit",
    "ComposedFit": "_results.composed.fit",
    "TargetsFit": "_results.composed.targets",
    "VRNNGPKernel": "_kernel",
    "VRNNGPRegressor": "_estimator",
    "VRNNGPClassifier": "_estimator",
    "ConvergenceWarning": "_support.messages",
    "DataWarning": "_support.messages",
    "ModelWarning": "_support.messages",
    "find_neighbors": "_model.solvers.neighbors",
    "nngp_log_density": "_model.densities",
    "log_reference_prior": "_model.densities",
}
# The estimators are left out so that a star import works without scikit-learn.
__all__ = [name for name, home in _HOMES.items() if home != "_estimator"]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("vrnngp.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'vrnngp' has no attribute {name!r}")
    return getattr(import_module(f"vrnngp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "datasets", "__version__"])
