"""What a chain is given: a `Spec` that shapes the compiled code, and a `Problem` of arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from vrnngp._model.base import Model
from vrnngp._model.data import Data
from vrnngp._model.observation.base import Gauge, Latent, Observation
from vrnngp._model.priors import SetPrior
from vrnngp._model.solvers.independent import IndependentSolver
from vrnngp._model.terms.index import TermIndex
from vrnngp._model.terms.prior import TermPrior


@dataclass(frozen=True)
class Spec:
    """The static choices."""

    model: Model
    observation: Observation
    tuned_masses: bool  # or those of the settings
    tuned_proposals: bool  # or the paper's

    @property
    def has_stand_ins(self) -> bool:
        """Whether a scan integrates z out, as where most rows are labels, and all independent."""
        return self.observation.information < 1 and self.model.solver == IndependentSolver()

    @property
    def can_move_to_rows(self) -> bool:
        """Whether `leverage.move_to_row` applies."""
        observation = self.observation
        return observation.robust and observation.exact and self.model.solver == IndependentSolver()


class Controls(NamedTuple):
    """The settings of the steps on a process."""

    num_set_moves: Array
    move_probability: Array  # the paper's p_h
    swap_probability: Array
    proposal_weights: Array  # (d,): the paper's p~_i, and 0 for a variable that cannot move
    partners: Array  # (d, count): each variable's most correlated others
    partner_weights: Array  # (d, count), rows sum to 1
    num_leapfrog_steps: Array
    step_size: Array  # 0 for the tuned one
    masses: Array  # in the order of theta, used unless they are tuned


class Library(NamedTuple):
    """All the terms that a chain can choose from."""

    features: Array  # (features, padded rows)
    makeup: TermIndex
    prior: TermPrior


class Catalog(NamedTuple):
    """How terms come into a working set: the listed ones each at its rate, and the rest by lot."""

    terms: Array
    rates: Array  # 0 where the list is only padded
    urges: Array  # how often to take the term out when it is on, against 1 for taking none out
    own_chances: Array  # (own terms,): to be drawn by lot. What they leave goes to pairs
    pair_weights: Array  # (d,): of each end of a pair that is drawn by lot. They sum to 1
    num_scans: Array  # working sets in a sweep
    num_rounds: Array  # of steps and draws, for each working set


class Guide(NamedTuple):
    """The tuning of the steps on a process."""

    step_size: Array
    gradients: Array  # (memory, len(theta)). Their covariance is the mass matrix
    center: Array  # a usual theta, near which a new range is proposed
    births: Array  # (d,): how often to propose that each variable enters
    deaths: Array  # and that it leaves


class Tuning(NamedTuple):
    """What the pilot run has learnt. No sweep changes it."""

    guide: Guide
    warp_step: Array
    catalog: Catalog | None = None
    stand_ins: Array | None = None  # (2, padded rows): how far past its edge, and its weight


class Sums(NamedTuple):
    """A condensed table: products under K^-1 of z and of the columns of some terms.

    The intercept and the fixed columns are taken out of them, as `regression.Design` does it.
    """

    terms: Any  # and -1 in the padding. No other term can be on
    gram: Any  # column i of the m-th term has the place m * WIDTH + i
    cross: Any  # with z
    scatter: Any
    dof: Any
    whitener: Any
    shared: Any
    center: Any  # the whitener times the fixed columns' products with z


class Problem(NamedTuple):
    """Everything that a chain reads and never changes."""

    data: Data
    set_prior: SetPrior
    controls: Controls
    library: Library | None  # the paper's model has no terms
    gauge: Gauge
    tuning: Tuning
    sums: Sums | None = None  # with them, the data and the library have no rows


class Position(NamedTuple):
    """Where a chain is. Terms sit in a fixed number of slots."""

    terms: Any  # (slots,)
    sizes: Any  # (slots,), and 0 in an empty one
    coefficients: Any  # (slots, WIDTH)
    fitted: Any  # (padded rows,): the sum of the terms
    fixed: Any  # the coefficients of the intercept and the fixed columns
    members: Any  # (d,): the process's variables
    theta: Any
    latent: Latent


class Step(NamedTuple):
    """What a sweep gives besides the new position."""

    draw: dict[str, Array]
    inclusion: Array  # each variable's probability given the rest of the state
    log_density: Array
    outlier_chances: Array
    warp_surplus: Array  # how much more often than they should the warp's steps were accepted
    pull: Array  # K^-1 times the residual
    surprise: Array  # the size of that, on an equal footing in all rows. Outliers have the largest
    margins: Array  # how far past its edge each label's mean lies, where there are stand-ins
