"""Which columns play so small a part that a prediction can do without them."""

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._run.posterior import Posterior
from vrnngp._run.run import Run

_UNLIKELY, _SELECTED = 0.05, 0.5  # inclusion probabilities
_SLIGHT, _TOGETHER = 0.005, 0.25  # shares of the target's variance
_MOST_DRAWS, _MOST_ROWS = 200, 64


def idle_columns(run: Run) -> list[Name]:
    """Those that are unlikely, or unselected and of slight influence.

    Many copies of one driver are each unlikely, so their influence together is limited too.
    """
    probability, influence = run.probabilities, _influence(run.posterior)
    idle = (probability < _UNLIKELY) | ((probability < _SELECTED) & (influence < _SLIGHT))
    ranked = np.flatnonzero(idle)[np.argsort(influence[idle], kind="stable")]
    within = ranked[influence[ranked].cumsum() <= _TOGETHER]
    return list(run.table.encoding.candidate_names(np.sort(within)))


def _influence(posterior: Posterior) -> np.ndarray:
    """The variance of z's mean that each variable accounts for: roughly, but for the trend's."""
    table, total = posterior.table, np.zeros(len(posterior.table.encoding.candidates))
    owner, chosen = (
        table.encoding.column_variable,
        list(posterior.thinned(_MOST_DRAWS, latent=not posterior.is_direct)),
    )
    X = table.X[table.order[:_MOST_ROWS]]
    for j in np.flatnonzero(np.any([draw["active"] for draw in chosen], 0)):
        holding = [draw for draw in chosen if draw["active"][j]]
        moved = np.where(owner == j, np.roll(X, 1, axis=0), X)
        trend = posterior.form.trend.function(holding, np.arange(len(owner)))
        before, after = np.hsplit(trend(np.vstack([X, moved])), 2)
        ranges = np.array(
            [posterior.column_ranges(draw)[owner.searchsorted(j)] for draw in holding]
        )
        of_process = np.array([draw["sigma2"] * draw["gamma"] for draw in holding]) / (
            1 + ranges**2
        )
        total[j] = np.minimum(((after - before) ** 2).mean(1) / 2 + of_process, 1).sum()
    return total / len(chosen)
