"""Which columns play so small a part that a prediction can do without them."""

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._run.posterior import Posterior
from vrnngp._run.run import Run

_UNLIKELY, _SELECTED = 0.05, 0.5  # inclusion probabilities
_SLIGHT, _TOGETHER = 0.005, 0.25  # shares of the target's variance
_MOST_DRAWS = 250  # of each chain


def idle_columns(run: Run) -> list[Name]:
    """Those that are unlikely, or unselected and of slight influence.

    Many copies of one driver are each unlikely, so their influence together is limited too.
    """
    probability, influence = run.probabilities, _influence(run.posterior)
    idle = (probability < _UNLIKELY) | ((probability < _SELECTED) & (influence < _SLIGHT))
    ranked = np.flatnonzero(idle)[np.argsort(influence[idle], kind="stable")]
    within = ranked[influence[ranked].cumsum() <= _TOGETHER]
    return list(run.table.encoding.candidate_names(within))


def _influence(posterior: Posterior) -> np.ndarray:
    """Roughly the variance that each variable's slope, range and bend account for."""
    step = -(-posterior.draws["gamma"].shape[1] // _MOST_DRAWS)
    draws = {name: np.atleast_3d(values[:, ::step]) for name, values in posterior.draws.items()}
    firsts = np.flatnonzero(np.diff(posterior.table.encoding.column_variable, prepend=-1))
    straight = np.add.reduceat(draws["beta"] ** 2, firsts, axis=-1)
    shares = draws["gamma"] / (1 + draws["rho"] ** 2)
    if "bend" in draws:
        shares += draws["curved"] * (1 - draws["gamma"]) * draws["bend"] ** 2
    return (draws["active"] * np.minimum(straight + draws["sigma2"] * shares, 1)).mean((0, 1))
