"""Noise whose size depends on some columns: its log variance is a sum of their features."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from vrnngp._model.base import Model
from vrnngp._model.data import Data
from vrnngp._model.noise import OWN, Known, Term
from vrnngp._model.parameters import Parameter, Values
from vrnngp._model.priors import Normal
from vrnngp._model.terms.basis import Basis, Products
from vrnngp._model.terms.index import ONE

SLOPE = Normal(0.0, 1.0)  # of the log variance in one feature
_STEP = 4  # features come in multiples of this, so that tables share compiled code


@dataclass(frozen=True)
class SpreadTerm(Term):
    """It has no variance of its own, and multiplies that of the rows' own noise."""

    count: int

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_{k}" for k in range(self.count))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(name, SLOPE, jnp.asarray) for name in self.reads)

    def ratio(self, values: Values) -> Any:
        return 0.0

    def variance(self, rows: Known) -> Any:
        return 0.0

    def adjusted(self, rows: Known, values: Values) -> Known:
        log = sum(values[name] * rows[name] for name in self.reads)
        return rows | {"own": rows["own"] * (np if isinstance(log, np.ndarray) else jnp).exp(log)}


class Spread(NamedTuple):
    """What the pilot run has found."""

    probabilities: np.ndarray  # (variables,): that each changes the size of the noise
    features: np.ndarray  # of those that the model holds

    def context(self, basis: Basis, known: np.ndarray, X: np.ndarray) -> np.ndarray:
        """The other noise terms' context at these rows, with this one's below it."""
        if not len(self.features):
            return known
        left = np.pad(self.features, (0, -len(self.features) % _STEP))
        own = Products(basis, left, np.full_like(left, ONE), np.arange(X.shape[1]))(X)
        return np.vstack([known if len(known) else np.ones(len(X)), own])

    def added_to(self, basis: Basis, model: Model, data: Data) -> tuple[Model, Data]:
        if not (count := len(self.features)):
            return model, data
        terms = *(model.noise_terms or (OWN,)), SpreadTerm("spread", count + -count % _STEP)
        context: Any = self.context(basis, np.asarray(data.context), np.asarray(data.columns).T)
        return replace(model, noise_terms=terms), data._replace(context=context)
