"""The check that the data do not contradict a direction that `monotone` states."""

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._results.checks.evidence import Check, Evidence
from vrnngp._run.monotone import Monotone
from vrnngp._run.trends import Sums
from vrnngp._support.messages import Message, Setting, listing

_DRAWS, _SURE = 400, 0.99
_MATTERS = 0.2  # of a curve's height. One that follows a sharp step overshoots by less


def wrong_direction(evidence: Evidence) -> Check | None:
    """The largest move of a free curve the wrong way, as a share of its whole height."""
    if not (encoding := evidence.table.encoding).monotone:
        return None
    trend = evidence.posterior.form.trend
    assert isinstance(trend, Monotone)
    columns = np.arange(evidence.table.X.shape[1])
    sums = Sums(trend.basis, evidence.posterior.thinned(_DRAWS), columns)
    shares, wrong = list[float](), list[Name]()
    for constraint in trend.constraints:
        curves = constraint.sign * constraint.drawn(sums, columns)[:, constraint.weights > 1e-6]
        mean = curves.mean(0)
        end = int((np.maximum.accumulate(mean) - mean).argmax())
        falls = curves[:, mean[: end + 1].argmax()] - curves[:, end]
        shares.append(falls.mean() / (np.ptp(mean) or 1) * np.mean(falls > 0))
        if shares[-1] > _MATTERS and np.mean(falls > 0) >= _SURE:
            wrong += encoding.candidate_names([constraint.variable])
    advice = Message(
        f"The data contradict the direction that was stated for {listing(wrong)}, so that effect "
        "is flattened and predictions are off. Check the direction, or take the column out of ",
        Message(Setting("monotone"), "."),
    )
    return Check("monotone", float(max(shares)), advice if wrong else "")
