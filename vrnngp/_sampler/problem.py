"""What a chain is given: a `Spec` that shapes the compiled code, and a `Problem` of arrays."""

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from vrnngp._model.base import Model
from vrnngp._model.data import Data
from vrnngp._model.priors import SetPrior


@dataclass(frozen=True)
class Spec:
    """The static choices."""

    model: Model
    adapt_masses: bool
    adapt_proposals: bool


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


class Start(NamedTuple):
    """What the warm start found. All chains share it."""

    active: Array  # (d,)
    theta: Array
    log_density: Array  # there, with p(A); -inf in the published model, whose prior it lacks
    relevance: Array  # (d,): rough inclusion probabilities, to inform proposals
    gradients: Array  # (memory, len(theta)): drawn from the Laplace approximation
    offsets: Array  # the same shape: matching draws of theta minus its mode
    neighbor_weights: Array  # (d,): the fixed metric of the neighbour search
    width: Array  # becomes Model.width
    num_modes: Array  # how many of the following are real; the first is the set above
    mode_sets: Array  # (modes, d)
    mode_thetas: Array  # (modes, len(theta))
    mode_roots: Array  # (modes, max_free, max_free): Cholesky factors of the curvature


class Problem(NamedTuple):
    """Everything that a chain reads and never changes."""

    data: Data
    set_prior: SetPrior
    controls: Controls
    start: Start
