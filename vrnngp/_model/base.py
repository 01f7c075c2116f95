"""What both presets have: a Gaussian process on some variables, and noise. Together they are K."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from vrnngp._model import marginal
from vrnngp._model.covariance import CORRELATIONS, Covariance, Family
from vrnngp._model.data import Block, Data, gather
from vrnngp._model.marginal import Conjugate, TrendPrior
from vrnngp._model.noise import Noise, Term
from vrnngp._model.parameters import Layout, Values
from vrnngp._model.signal import Signal
from vrnngp._model.solvers.base import Factor, Points, Solver


@dataclass(frozen=True)
class Model(ABC):
    """The process's variables are its ``members``, and its parameters and the noise's theta."""

    solver: Solver
    correlation: str
    width: int  # the most columns that the members can have, and 0 where there is no process
    noise_terms: tuple[Term, ...] = ()  # none where rows are alike and share no noise
    family: Family = field(default=None, kw_only=True)  # type: ignore[assignment]
    fewest_members: ClassVar[int]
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
    def members(self, draw: dict) -> Any:
        """Those of a draw, or of many."""

    @abstractmethod
    def own_neighbors(self, data: Data, block: Block) -> Array:
        """The neighbours that belong to this set alone. Empty if `Data.neighbors` serve."""

    def values(self, theta: Array) -> Values:
        return {"gamma": jnp.zeros((), theta.dtype)} | self.layout.values(theta)

    def signal(self, draw: dict) -> Signal:
        return Signal(self.family, draw)

    def noise(self, values: dict) -> Noise:
        return Noise.of(self.noise_terms, values)

    def covariance(self, block: Block, values: Values) -> Covariance:
        noise = self.noise(values) if self.noise_terms else None
        correlation = partial(self.family.correlation, values=values)
        return Covariance(
            self.ranges(block, values),
            values["gamma"],
            correlation if self.width else jnp.zeros_like,
            noise,
        )

    def gather(self, data: Data, members: Array) -> Block:
        if self.width:
            return gather(data, members, self.width)
        unused = jnp.zeros(1, jnp.int32)
        return Block(
            jnp.zeros_like(data.y)[:, None], unused > 0, unused + len(data.variable), unused
        )

    def points(self, data: Data, block: Block, own_neighbors: Array) -> Points:
        neighbors = own_neighbors if own_neighbors.size else data.neighbors
        return Points(block.X, data.num_rows, neighbors, data.context)

    def factor(self, data: Data, members: Array, values: Values) -> Factor:
        block = self.gather(data, members)
        points = self.points(data, block, self.own_neighbors(data, block))
        return self.solver.factor(points, self.covariance(block, values))

    def has_room(self, data: Data, members: Array) -> Array:
        return members[data.variable].sum() <= self.width

    def free_index(self, members: Array) -> Array:
        """The positions of theta's entries in use, filled up with one that is out of range."""
        free = self.layout.free(members)
        size = min(len(free), len(self.layout.shared) + self.width)
        return jnp.nonzero(free, size=size, fill_value=len(free))[0]

    def integrate(
        self, points: Points, covariance: Covariance, trend: Array, y: Array, prior: TrendPrior
    ) -> tuple[Array, Conjugate]:
        """log p(y), with sigma2 and the coefficients of the columns ``trend`` integrated out."""
        values = jnp.column_stack([trend, y]) * points.present[:, None]
        log_det, gram = self.solver.log_det_and_gram(points, covariance, values)
        return marginal.integrate(log_det, gram, points.num_rows, *prior)
