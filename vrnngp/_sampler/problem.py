"""What a chain is given: a `Spec` that shapes the compiled code, and a `Problem` of arrays.

A variable is one of the user's columns, d in all. It is encoded as one or more of the D
columns of X. Tables are padded to a few standard lengths, so similar ones share compiled code.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.covariance import CORRELATIONS, Correlation, blend
from vrnngp._model.priors import SetPrior


@dataclass(frozen=True)
class Spec:
    """The static choices."""

    reference_prior: str | None  # "exact" or "approximate"; None for the proper priors
    num_neighbors: int | None  # None for the exact GP
    exact_search: bool
    width: int  # columns in the gathered block of active columns
    covariance: str
    adapt_masses: bool
    adapt_proposals: bool

    @property
    def published(self) -> bool:
        """The paper's model: one range, a flat trend, no intercept, neighbours that follow A."""
        return self.reference_prior is not None

    @property
    def blended(self) -> bool:
        """Whether the covariance has a roughness to sample."""
        return self.covariance == "blend"

    def correlation(self, roughness: Array | None) -> Correlation:
        if roughness is None:
            return CORRELATIONS[self.covariance]
        return partial(blend, roughness=roughness)


class Data(NamedTuple):
    """The standardised table in the sampler's row order."""

    columns: Array  # (D, padded rows)
    y: Array  # (padded rows,), 0 in the padding
    num_rows: Array
    variable: Array  # (D,): the variable each column encodes
    neighbors: Array  # (padded rows, m) where they are the same for every A, else (0, 0)

    @property
    def present(self) -> Array:
        return jnp.arange(len(self.y)) < self.num_rows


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
    width: Array  # becomes Spec.width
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


def padded_length(n: int) -> int:
    """The standard length for n rows. Steps fall between round numbers, as folds do not."""
    step = max(16, 2 ** (n.bit_length() - 5))
    return n + (step // 2 - n) % step


def pad_data(X: np.ndarray, y: np.ndarray, variable: np.ndarray) -> Data:
    """Pad X by repeating its rows, which leaves the approximate search undisturbed."""
    n = len(y)
    rows = np.arange(padded_length(n))
    return Data(
        columns=jnp.asarray(np.ascontiguousarray(X[rows % n].T)),
        y=jnp.asarray(np.pad(y, (0, len(rows) - n))),
        num_rows=jnp.asarray(n, jnp.int32),
        variable=jnp.asarray(variable, jnp.int32),
        neighbors=jnp.zeros((0, 0), jnp.int32),
    )
