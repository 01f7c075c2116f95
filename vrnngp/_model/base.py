"""What every model answers, and the marginal likelihood that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model import marginal
from vrnngp._model.bends import Bends
from vrnngp._model.covariance import CORRELATIONS, Covariance, Family
from vrnngp._model.data import Block, Data, Members, gather
from vrnngp._model.marginal import TrendPrior
from vrnngp._model.noise import Noise, Term, lines
from vrnngp._model.parameters import Layout, Values
from vrnngp._model.priors import SetPrior
from vrnngp._model.signal import Signal
from vrnngp._model.solvers.base import Points, Solver


@dataclass(frozen=True)
class Model(ABC):
    """The posterior of (A, theta), with beta and sigma2 integrated out."""

    solver: Solver
    correlation: str
    width: int  # columns in the gathered block of active columns
    kernel_width: int  # how many of them can be curved
    noise_terms: tuple[Term, ...] = ()  # none where rows are alike and share no noise
    family: Family = field(default=None, kw_only=True)  # type: ignore[assignment]
    bend_places: int = field(default=0, kw_only=True)  # how many variables can have `Bends`
    bend_degree: int = field(default=1, kw_only=True)

    smallest_set: ClassVar[int]
    fixes_neighbors: ClassVar[bool]  # whether one search serves every set

    def __post_init__(self) -> None:
        """Compiled code is known by the fields, so they hold the family and not only its name."""
        object.__setattr__(self, "family", self.family or CORRELATIONS[self.correlation])

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def ranges(self, block: Block, values: Values) -> Array:
        """`Covariance.rho`."""

    @abstractmethod
    def trend_prior(self, data: Data, block: Block, values: Values) -> TrendPrior:
        """The prior of sigma2, and of the coefficients of [1, block, fixed columns]."""

    @abstractmethod
    def log_prior(self, block: Block, points: Points, members: Members, theta: Array) -> Array:
        """log p(theta | A)."""

    @abstractmethod
    def log_set_prior(self, data: Data, prior: SetPrior, members: Members) -> Array:
        """log p(A), unnormalised."""

    @abstractmethod
    def own_neighbors(self, data: Data, block: Block) -> Array:
        """The neighbours that belong to this set alone. Empty if `Data.neighbors` serve."""

    @abstractmethod
    def reported(self, values: Values, members: Members, fixed: Array) -> Values:
        """The parameters as a draw holds them, with the fixed columns' coefficients."""

    @abstractmethod
    def members(self, draw: dict) -> Members: ...

    def mean(self, draw: dict, columns: Any, X: Any, fixed: Any) -> Any:
        """A draw's trend, from some ``columns`` that include its active ones, in NumPy or JAX.

        If the fixed columns end with the adjusters, the groups' effects are left out.
        """
        count = len(draw["adjust_beta"])
        mean = (
            draw["intercept"] + X @ draw["beta"][columns] + fixed[:, :count] @ draw["adjust_beta"]
        )
        return mean + fixed[:, count:] @ draw["group_effects"] if fixed.shape[1] > count else mean

    def signal(self, draw: dict) -> Signal:
        return Signal(self.family, draw)

    def noise(self, values: dict) -> Noise:
        return Noise.of(self.noise_terms, values)

    def covariance(self, block: Block, values: Values) -> Covariance:
        correlation = partial(self.family.correlation, values=values)
        noise = self.noise(values) if self.noise_terms else None
        bends = self.bends(block.curved, block.variable, values) if self.bend_places else None
        return Covariance(self.ranges(block, values), values["gamma"], correlation, noise, bends)

    def bends(self, curved: Any, variable: Any, values: dict) -> Bends:
        """Of some columns that include the curved ones, in NumPy or JAX. There may be none."""
        places = min(self.kernel_width, self.bend_places)
        scale = values["bend"] * (1 - values["gamma"]) ** 0.5 if places else 0
        return Bends.of(curved, variable, scale, places, self.bend_degree)

    def gather(self, data: Data, members: Members) -> Block:
        return gather(data, members, self.width)

    def points(self, data: Data, block: Block, own_neighbors: Array) -> Points:
        neighbors = own_neighbors if own_neighbors.size else data.neighbors
        X = jnp.column_stack([block.X, data.fixed.T])
        return Points(X, data.num_rows, neighbors, data.context)

    def noise_lines(self, context: np.ndarray) -> list[np.ndarray]:
        """Coordinates along which rows lie together that share some noise."""
        return lines(self.noise_terms, context)

    def has_room(self, data: Data, members: Members) -> Array:
        active, curved = (part[data.variable].sum() for part in members)
        return (active <= self.width) & (curved <= self.kernel_width)

    def max_free(self, size: int) -> int:
        """The most free entries that a theta of this size can have."""
        return min(size, len(self.layout.shared) + self.kernel_width)

    def free_index(self, members: Members) -> Array:
        """Their positions, filled up to `max_free` with one that is out of range."""
        free = self.layout.free(members.curved)
        return jnp.nonzero(free, size=self.max_free(len(free)), fill_value=len(free))[0]

    def log_likelihood(self, data: Data, block: Block, points: Points, theta: Array) -> Array:
        """log p(y | A, theta). The trend's first column is the intercept."""
        values = self.layout.values(theta)
        log_det, gram = self.solver.log_det_and_gram(points, self.covariance(block, values), data.y)
        prior = self.trend_prior(data, block, values)
        return marginal.integrate(log_det, gram, data.num_rows, *prior)[0]

    def log_conditional(
        self, data: Data, members: Members, block: Block, own_neighbors: Array, theta: Array
    ) -> Array:
        """log p(y, theta | A), which is HMC's target."""
        points = self.points(data, block, own_neighbors)
        log_likelihood = self.log_likelihood(data, block, points, theta)
        return log_likelihood + self.log_prior(block, points, members, theta)
