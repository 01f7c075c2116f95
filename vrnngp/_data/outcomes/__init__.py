"""From the latent response to what the user observes. Each kind of outcome is one class."""

from collections.abc import Sequence

from vrnngp._data.outcomes.base import Outcome, Posterior
from vrnngp._data.outcomes.binary import Binary
from vrnngp._data.outcomes.continuous import Continuous
from vrnngp._data.outcomes.count import Count
from vrnngp._data.outcomes.mixture import Draw

__all__ = ["Outcome", "outcome_of"]

_KINDS: dict[str, type[Outcome]] = {"continuous": Continuous, "binary": Binary, "count": Count}


def outcome_of(posterior: Posterior, chosen: Sequence[Draw]) -> Outcome:
    """How the target is observed under each of the chosen draws."""
    return _KINDS[posterior.table.encoding.outcome](posterior, chosen)
