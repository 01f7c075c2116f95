"""What a chain is given: a `Spec` that shapes the compiled code, and a `Problem` of arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from vrnngp._model.base import Model
from vrnngp._model.data import Data, Members
from vrnngp._model.observation.base import Gauge, Latent, Observation
from vrnngp._model.priors import SetPrior
from vrnngp._model.solvers.low_rank import LowRankSolver


@dataclass(frozen=True)
class Spec:
    """The static choices."""

    model: Model
    observation: Observation
    trend_moves: bool  # whether variables can be in the trend only
    widest: int  # no variable has more columns
    adapt_masses: bool
    adapt_proposals: bool

    @property
    def collapses(self) -> bool:
        """Whether the Metropolis steps integrate z out, as `collapsed` does."""
        solver = self.model.solver
        return isinstance(solver, LowRankSolver) and solver.diagonal and self.observation.hides_z


class Controls(NamedTuple):
    """Tuning values that do not adapt."""

    max_active: Array  # for the diagnostics; the set prior enforces it
    num_set_moves: Array
    move_probability: Array  # the paper's p_h
    move_shares: Array  # one for each entry of moves.MOVES
    proposal_weights: Array  # (d,): the paper's p~_i
    partners: Array  # (d, count): each variable's most correlated others
    partner_weights: Array  # (d, count), rows sum to 1
    num_leapfrog_steps: Array
    step_size: Array  # 0 to adapt it
    target_accept: Array
    masses: Array  # in the order of theta, used unless they adapt


class Modes(NamedTuple):
    """A few sets with the Laplace approximation of their theta, the heaviest first."""

    members: Members  # each (modes, d)
    thetas: Array  # (modes, len(theta))
    roots: Array  # (modes, max_free, max_free): Cholesky factors of the curvature
    warps: Array  # (modes,): the target's warp under which each was fitted
    shares: Array  # (modes,): of their total mass; 0 for those that only fill the shape


class Sizes(NamedTuple):
    """The whole numbers that shape the compiled sweep. Tables that agree in them share it."""

    rows: Any  # with the padding
    columns: Any  # with the padding, which gives as many variables; 0 for none
    width: Any  # of the block of active columns
    kernel_width: Any
    rank: Any  # 0 for none
    num_neighbors: Any  # 0 for none. With neither, the GP is exact
    charged: Any = 1  # whether a low rank alone pays for the signal that it leaves
    bend_places: Any = 0
    bend_degree: Any = 1


class Start(NamedTuple):
    """What the warm start found. All chains share it."""

    modes: Modes
    relevance: Array  # (d,): rough inclusion probabilities, to inform proposals
    gradients: Array  # (memory, len(theta)): drawn from the modes' Laplace approximations
    offsets: Array  # the same shape: draws of theta minus the first mode
    neighbor_weights: Array  # (d,): the fixed metric of the neighbour search
    sizes: Sizes
    gauge: Gauge
    latent: Latent
    revisable: Array  # whether the run may move to larger sizes, and begin its draws again
    too_coarse: Array  # whether its draws showed a solver too far from the exact GP

    @property
    def members(self) -> Members:
        return Members(*(part[0] for part in self.modes.members))

    @property
    def theta(self) -> Array:
        return self.modes.thetas[0]


class Problem(NamedTuple):
    """Everything that a chain reads and never changes."""

    data: Data
    set_prior: SetPrior
    controls: Controls
    start: Start
