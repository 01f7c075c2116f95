"""What every kind of outcome answers, and what those with a warp and outliers share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logsumexp, ndtri

from vrnngp._data.columns.kinds import Column
from vrnngp._data.encoding import Encoding
from vrnngp._data.given.settings import Bounds, TableSettings
from vrnngp._data.given.target import Recorded, Target, read_values
from vrnngp._data.outcomes.draws import lenders, stacked
from vrnngp._data.outcomes.mixture import Components, Draw, Scale, components, quantile
from vrnngp._data.table import Table
from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Setting

MOST_CLASSES = 30
_BAND_SAMPLES = 1000
_ROUNDING = 1e-13  # a value that is so near a limit is on it
_FARTHEST, _HALVINGS = 24.0, 32  # of asinh(z)


class Posterior(Protocol):
    """What an outcome asks of a fit."""

    @property
    def table(self) -> Table: ...

    @property
    def draws(self) -> Draw: ...

    @property
    def outlier_probabilities(self) -> np.ndarray: ...

    def scale(self, chosen: Sequence[Draw]) -> Scale: ...


class Kind(ABC):
    """How a kind of target is read."""

    setting: ClassVar[str]  # the value of `outcome` under which it is chosen
    # Which of "labels", "log", "bounds", "limits", "event" and "exposure" it can read.
    accepts: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def read_cells(cls, cells: pd.Series) -> Column:
        """The whole column as numbers or labels, with its gaps."""
        return read_values(cells)

    @classmethod
    def claims(cls, recorded: Recorded, settings: TableSettings) -> bool:
        """Whether it takes this target from the kinds before it that have its `setting`."""
        return True

    @classmethod
    @abstractmethod
    def read(cls, recorded: Recorded, settings: TableSettings) -> Target:
        """Check and encode the usable rows."""

    @classmethod
    def quantities(cls, y: np.ndarray) -> list[np.ndarray]:
        """The encoded target as numbers with an order, in which to look for drift and clusters."""
        return [y]


class Outcome(Kind):
    """A kind of outcome. The class reads a target, and says how the sampler observes it.

    An instance is the distribution of an observation whose latent response is N(mean, variance).
    Arrays have shape (draws, rows), and a result of shape (rows,) is over all the draws. Results
    are in the user's units, and an argument ``y`` is encoded as the table's is.
    """

    method: ClassVar[str] = ""  # a sentence for a paper

    @classmethod
    @abstractmethod
    def observation(cls, response: Response, robust: bool, warped: bool) -> Observation: ...

    @classmethod
    def choice(cls, encoding: Encoding) -> dict[str, Any]:
        """The settings that choose it again without a guess."""
        return {"outcome": cls.setting, "target_bounds": None}

    def __init__(
        self, posterior: Posterior, chosen: Sequence[Draw], offset: np.ndarray | None = None
    ) -> None:
        """With the rows' ``offset``, a variance holds the noise that goes with it."""
        self._posterior, self._chosen, self._offset = posterior, chosen, offset
        self._encoding, self._target = posterior.table.encoding, posterior.table.encoding.target

    @property
    def label(self) -> str:
        """What `response` is, for an axis."""
        return str(self._target.name)

    @property
    def description(self) -> list[str]:
        """Sentences on how the target is modelled, where there is something to say."""
        return []

    @property
    def observed(self) -> np.ndarray:
        """The fitted rows' targets, in the units of `response`."""
        return self.per_unit(self.decode(self._posterior.table.y))

    @property
    def linear(self) -> bool:
        """Whether the response is the latent mean, up to units."""
        return False

    @property
    def measurements(self) -> np.ndarray | None:
        """As `observed`, or None if the targets are classes or counts."""
        return None

    @property
    def known_rows(self) -> np.ndarray:
        """The fitted rows whose recorded target is what predictions are of."""
        return np.ones(len(self._posterior.table.y), bool)

    @property
    def ignored_ends(self) -> Bounds | None:
        """Where the fitted rows pile up, or None if predictions keep to the scale in any case."""
        return None

    @property
    def least_outlier(self) -> float | None:
        """The least latent error that can make a row an outlier, or None if no row can be one."""
        return None

    @property
    def unused_settings(self) -> dict[str, str]:
        """The settings that the fit did without, and that could make it fit this target better."""
        return {}

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        """A value for each fitted row, without that row's offset."""
        return values

    @abstractmethod
    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of an observation that is no outlier."""

    @abstractmethod
    def quantile(self, mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
        """Shape (rows,)."""

    @abstractmethod
    def simulate(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Observations of latent responses that already hold their regular noise."""

    @abstractmethod
    def log_density(self, mean: np.ndarray, variance: np.ndarray, y: Response) -> np.ndarray:
        """Of each row's y under each draw: a log probability, if the outcome is discrete."""

    @abstractmethod
    def cell(self, y: Response) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest latent response that is observed as y."""

    def decode(self, y: np.ndarray) -> np.ndarray:
        """Encoded values in the units of predictions."""
        return self._target.decode(y[:, None])

    def respond(self, values: np.ndarray, side: np.ndarray) -> Response:
        """Encode new values of the target, of which those with a ``side`` are limits."""
        if side.any():
            raise ValueError(f"{self.label!r} was fitted without limits, so y_new can have none.")
        return Response.exact(self._target.encode(values)[:, 0])

    def probabilities(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Of the classes, on the first axis."""
        raise ValueError(
            f"predict_proba needs a binary outcome, or ratings or classes, but "
            f"{self._target.name!r} was fitted with {Setting('outcome', self.setting)}."
        )

    def survival(self, mean: np.ndarray, variance: np.ndarray, times: np.ndarray) -> np.ndarray:
        """That an observation exceeds each time, shape (times, rows)."""
        raise ValueError(
            f"predict_survival needs lifetimes, but {self._target.name!r} was fitted without event."
        )

    def extras(self, mean: np.ndarray, variance: np.ndarray) -> dict[str, np.ndarray]:
        """What a table of predictions holds besides the mean and its interval."""
        return {}

    def response(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The mean response, which effects and contrasts are about."""
        return self.moments(mean, variance)[0]

    def mean(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self.response(mean, variance).mean(0)

    def std(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        means, variances = self.moments(mean, variance)
        return np.sqrt(variances.mean(0) + means.var(0))

    def interval(self, mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
        return np.stack([self.quantile(mean, variance, p) for p in tails(level)])

    def log_score(
        self, mean: np.ndarray, variance: np.ndarray, values: np.ndarray, side: np.ndarray | int = 0
    ) -> np.ndarray:
        """`log_density` over all the draws, of values in the user's units. Gaps give NaN."""
        possible = np.isfinite(values) & self._can_be(values)
        y = self.respond(np.where(possible, values, 1), side * possible)
        score = logsumexp(self.log_density(mean, variance, y), axis=0) - np.log(len(mean))
        return np.where(possible, score, np.where(np.isnan(values), np.nan, -np.inf))

    def band(
        self, mean: np.ndarray, variance: np.ndarray, noise: np.ndarray, level: float
    ) -> np.ndarray:
        """The credible interval of `response`, where the function is N(mean, variance).

        All rows share one stratified sample of the function's values, which keeps a band smooth.
        """
        count = len(mean) * -(-_BAND_SAMPLES // len(mean))
        scores = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
        sd = np.sqrt(variance)
        values = [self.response(mean + s * sd, noise) for s in scores.reshape(-1, len(mean), 1)]
        return np.quantile(np.concatenate(values), tails(level), axis=0, method="hazen")

    def probability_below(
        self, mean: np.ndarray, variance: np.ndarray, edge: np.ndarray
    ) -> np.ndarray:
        """That the latent response, with any outlier's error, is below ``edge``. Shape (rows,)."""
        return self._components.cdf(mean, variance, edge)

    def between(
        self, mean: np.ndarray, variance: np.ndarray, low: float, high: float
    ) -> np.ndarray:
        """That an observation is below ``low``, and that it is up to ``high``. Shape (2, rows)."""
        ends = low - _ROUNDING * abs(low), high + max(_ROUNDING * abs(high), 1e-300)
        return np.stack([self.probability_below(mean, variance, self._reaching(e)) for e in ends])

    def _reaching(self, value: float) -> np.ndarray:
        """Each draw's least latent response that is observed as this value or more."""
        if np.isinf(value):
            return np.array([[value]])
        place = np.zeros((len(self._chosen), 1))
        for step in _FARTHEST / 2.0 ** np.arange(1, _HALVINGS):
            place = place + np.where(self._recorded(np.sinh(place)) < value, step, -step)
        return np.sinh(place)

    def _recorded(self, latent: np.ndarray) -> np.ndarray:
        """The observation of a latent response that holds all its errors. It never falls."""
        return self.simulate(latent, np.random.default_rng(0))

    def _can_be(self, values: np.ndarray) -> np.ndarray:
        return np.ones(len(values), bool)

    @cached_property
    def _components(self) -> Components:
        return components(*np.broadcast_arrays(np.zeros((len(self._chosen), 1)), 1.0))


class Warped(Outcome):
    """An outcome read off g^-1(z + e), for the warp g and an outlier's error e."""

    @property
    def least_outlier(self) -> float | None:
        return 0.0

    @property
    def unused_settings(self) -> dict[str, str]:
        draws = self._posterior.draws
        unwarped = "warp" not in draws and not self._target.transformed
        unused = {"target_transform": "auto"} if unwarped else {}
        return unused if "outlier_weights" in draws else unused | {"noise": "robust"}

    @abstractmethod
    def _observe(self, unwarped: np.ndarray) -> np.ndarray:
        """The monotone map from g^-1(z + e) to the user's units."""

    def quantile(self, mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
        return self._observe(quantile(self._components, self._scale, mean, variance, probability))

    def simulate(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._outlier_sds.any():
            edges = self._outlier_weights.cumsum(1)[:, None, :-1]
            sizes = (rng.random(latent.shape)[..., None] > edges).sum(-1)
            latent = rng.normal(latent, np.take_along_axis(self._outlier_sds, sizes, 1))
        return self._recorded(latent)

    def _recorded(self, latent: np.ndarray) -> np.ndarray:
        return self._observe(self._scale.from_latent(latent))

    def _log_mass(self, mean: np.ndarray, variance: np.ndarray, y: Response) -> np.ndarray:
        """Of each row's `cell`."""
        low, high = self.cell(y)
        sds = (np.sqrt(variance + sd**2) for sd in self._scale.outlier_sds)
        return self._over_outliers([_between((low - mean) / s, (high - mean) / s) for s in sds])

    def _over_outliers(self, terms: Sequence[np.ndarray]) -> np.ndarray:
        """The log of the mixture of one log density for each size of outlier."""
        if len(terms) == 1:
            return terms[0]
        with np.errstate(divide="ignore"):
            return logsumexp(np.log(self._outlier_weights.T[..., None]) + terms, axis=0)

    @cached_property
    def _scale(self) -> Scale:
        return self._posterior.scale(self._chosen)

    @cached_property
    def _outlier_weights(self) -> np.ndarray:
        shape = len(self._chosen), len(self._scale.outlier_sds)
        return np.broadcast_to(self._scale.outlier_weights, shape).astype(float)

    @cached_property
    def _outlier_sds(self) -> np.ndarray:
        """Of a new outlier, which is held to the size of the draw's wildest fitted row.

        The prior leaves a little weight on errors of a thousand standard deviations. Without the
        cap, they would swamp the average of simulated values, even for a clean table.
        """
        wildest = np.zeros((len(self._chosen), 1))
        if len(self._scale.outlier_sds) > 1:
            own, which = lenders(self._chosen)
            latent = stacked(own, "latent").astype(float)
            low, high = type(self)(self._posterior, own).cell(self._posterior.table.recorded)
            wildest = np.maximum(low - latent, latent - high).max(1, keepdims=True)[which]
        return np.minimum(self._scale.outlier_sds, np.where(wildest > 1e-5, wildest, 0))

    @cached_property
    def _components(self) -> Components:
        return components(self._outlier_sds, self._outlier_weights)


def tails(level: float) -> tuple[float, float]:
    return (1 - level) / 2, (1 + level) / 2


def _between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """log(Phi(high) - Phi(low)), from the lower tail, where it keeps its digits."""
    flip = low > 0
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    upper = log_ndtr(high)
    return upper + np.log(-np.expm1(np.minimum(log_ndtr(low) - upper, -1e-300)))
