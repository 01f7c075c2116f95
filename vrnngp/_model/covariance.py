"""Correlation functions of the squared scaled distance r^2 = sum_j ((x_j - x'_j) / rho_j)^2."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from scipy.special import betaincinv, chdtri

from vrnngp._model.noise import Noise
from vrnngp._model.parameters import Parameter, Values
from vrnngp._model.priors import Normal

Correlation = Callable[[Array], Array]
# The parts of a mixture. Each is its share, and a NumPy function from a dimension and
# probabilities to the squared lengths that a frequency exceeds with those probabilities.
Spectrum = list[tuple[Any, Callable[[int, Any], Any]]]


@dataclass(frozen=True, repr=False)
class Family(ABC):
    """A correlation function, with its spectrum and any parameters of its own."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @abstractmethod
    def correlation(self, squared_distance: Array, values: Values) -> Array:
        """In JAX. It is 1 at 0, and has a finite gradient there."""

    @abstractmethod
    def spectrum(self, values: Values) -> Spectrum:
        """The distribution of the frequencies w for which correlation = E cos(w . (x - x'))."""

    def __repr__(self) -> str:
        """With an address for others' code, which may change unseen, so is not kept on disk."""
        return type(self).__name__ if self.__module__ == __name__ else object.__repr__(self)


@jax.custom_jvp
def matern52(squared_distance: Array) -> Array:
    """(1 + sqrt(5) r + 5 r^2 / 3) exp(-sqrt(5) r)."""
    return _matern52_and_slope(squared_distance)[0]


@matern52.defjvp
def _matern52_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, slope = _matern52_and_slope(*primals)
    return value, slope * tangents[0]


def _matern52_and_slope(squared_distance: Array) -> tuple[Array, Array]:
    # The floor keeps the gradient of the square root finite at repeated rows.
    floor = jnp.finfo(squared_distance.dtype).eps ** 2
    s = jnp.sqrt(5 * jnp.maximum(squared_distance, floor))
    decay = jnp.exp(-s)
    return (1 + s + s * s * (1 / 3)) * decay, (-5 / 6) * (1 + s) * decay


class Blend(Family):
    """roughness * Matern-5/2 + (1 - roughness) * squared exponential."""

    parameters = (Parameter("roughness", Normal(0.0, 3.0), jax.nn.sigmoid),)

    def correlation(self, squared_distance: Array, values: Values) -> Array:
        smooth = jnp.exp(-0.5 * squared_distance)
        return smooth + values["roughness"] * (matern52(squared_distance) - smooth)

    def spectrum(self, values: Values) -> Spectrum:
        return _blended_spectrum(values["roughness"])


class Matern52(Family):
    def correlation(self, squared_distance: Array, values: Values) -> Array:
        return matern52(squared_distance)

    def spectrum(self, values: Values) -> Spectrum:
        return _blended_spectrum(1.0)


class SquaredExponential(Family):
    def correlation(self, squared_distance: Array, values: Values) -> Array:
        return jnp.exp(-0.5 * squared_distance)

    def spectrum(self, values: Values) -> Spectrum:
        return _blended_spectrum(0.0)


def _blended_spectrum(roughness: Any) -> Spectrum:
    """The Matern's is Student's t with 5 degrees of freedom, and the other's is normal."""
    return [(roughness, lambda d, p: 5 / betaincinv(2.5, d / 2, p) - 5), (1 - roughness, chdtri)]


CORRELATIONS: dict[str, Family] = {
    "blend": Blend(),
    "matern52": Matern52(),
    "squared_exponential": SquaredExponential(),
}


class Covariance(NamedTuple):
    """K = gamma correlation(r^2) + noise, which is (1 - gamma) I unless given."""

    rho: Array  # one range for all columns, or one for each
    gamma: Array
    correlation: Correlation = matern52
    noise: Noise | None = None

    def diagonal(self, context: Array) -> Array | float:
        return 1.0 if self.noise is None else self.gamma + self.noise.variance(context)
