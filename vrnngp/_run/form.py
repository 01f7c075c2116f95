"""What a run's draws are draws of, besides its table and settings."""

from dataclasses import dataclass

import numpy as np

from vrnngp._model.observation.base import Gauge
from vrnngp._model.solvers.base import Described
from vrnngp._model.spread import Spread
from vrnngp._run.trends import Lines


@dataclass(frozen=True)
class Form:
    trend: Lines
    gauge: Gauge
    width: int  # the most columns that the process can have, and 0 where there is none
    num_neighbors: int  # of its solver, and n - 1 for the exact GP
    neighbor_weights: np.ndarray  # (d,): the metric of the neighbour search, where that is fixed
    solver: Described  # what computed the sampler's densities
    # What the sampler of an earlier format found wrong with its run, and what it only noted.
    faults: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    spread: Spread | None = None  # None where it was not looked for
