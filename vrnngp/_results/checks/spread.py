"""The check that the noise is as large everywhere as the model takes it to be."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vrnngp._data.columns.transforms import robust_moments
from vrnngp._results.checks.evidence import (
    LEVEL,
    Check,
    Evidence,
    between_groups,
    correlation,
    normal_scores,
)
from vrnngp._results.checks.noise import unused_settings
from vrnngp._support.messages import Message, Setting

_UNEVEN, _GLARING = 2.0, 10.0  # ratios of spreads
_NEGLIGIBLE = 0.03  # a typical error, as a share of the target's spread
_FEWEST_ROWS, _FEWEST_IN_PART = 30, 5
_MOST_SELECTED, _MOST_COLUMNS, _MOST_CELLS = 10, 200, 4_000_000
_PARTS = 5


class Comparison(NamedTuple):
    """Of the residuals' size between parts of the rows."""

    ratio: float
    chance: float  # the p-value
    noisiest: np.ndarray  # which rows
    quietest: np.ndarray
    where: str


def uneven_noise(evidence: Evidence) -> Check | None:
    """The greatest ratio of the residuals' spread along the prediction or along a column.

    Where none is clear, it is the greatest between the outer thirds of the prediction or of a
    selected column.
    """
    if evidence.outcome.measurements is None:
        return None
    sizes = np.abs(evidence.residuals)
    scores = normal_scores(sizes)
    sizes = sizes.clip(max=np.quantile(sizes, 0.95))  # so that a few outliers make no ratio
    count = int(np.clip(_MOST_CELLS // len(sizes), _MOST_SELECTED, _MOST_COLUMNS))
    encoding = evidence.table.encoding
    likeliest = evidence.probabilities.iloc[encoding.candidates].nlargest(count)
    labelled = {variable.name for variable in encoding.variables if variable.levels}

    # A flat prediction from the other rows mirrors the row's own error, so only its ends compare.
    ends = list(_ends(sizes, scores, evidence.mean.mean(0), "the prediction"))
    parts: list[Comparison] = []
    others: list[Comparison] = []
    for rank, (name, probability) in enumerate(likeliest.items()):
        along = sizes, scores, evidence.column(name), repr(name)
        if probability > 0.5 and rank < _MOST_SELECTED:
            ends += _ends(*along)
            parts += _parts(*along, name in labelled)
        else:
            others += _parts(*along, name in labelled)
    clear = [
        comparison
        for family, share in ((ends, 0.5), (parts, 0.25), (others, 0.25))
        for comparison in family
        if comparison.chance < share * LEVEL / len(family)
    ]
    if not (faults := [comparison for comparison in clear if _matters(evidence, comparison)]):
        return Check("uneven_noise", max((comparison.ratio for comparison in ends), default=1.0))
    worst = max(faults, key=lambda comparison: comparison.ratio)
    weights = Message("If you know each row's precision, pass it as ", Setting("sample_weight"))
    fault = (
        f"The noise is {worst.ratio:.1f} times as large {worst.where}, beyond what the model "
        "allows for. Intervals are too narrow there, and inert columns may come in. "
    )
    remedy = unused_settings(evidence) or weights
    return Check("uneven_noise", worst.ratio, Message(fault, remedy, "."))


def _matters(evidence: Evidence, comparison: Comparison) -> bool:
    """A noiseless function is missed unevenly too, but at few rows, and a short table by chance.

    It is noiseless only if the errors are negligible even where they are largest.
    """
    errors = np.abs(evidence.errors).mean(0)
    largest, least = np.median(errors[comparison.noisiest]), np.median(errors[comparison.quietest])
    noiseless = largest < _NEGLIGIBLE * robust_moments(evidence.table.y)[1]
    if noiseless or len(errors) < _FEWEST_ROWS:
        return bool(comparison.ratio >= _GLARING and largest >= _GLARING * least)
    return comparison.ratio >= _UNEVEN


def _ends(
    sizes: np.ndarray, scores: np.ndarray, values: np.ndarray, name: str
) -> Iterator[Comparison]:
    """The outer thirds, tested for a trend."""
    low, high = np.quantile(values, [1 / 3, 2 / 3])
    ends = [values <= low, values >= high] if low < high else [values == low, values != low]
    if min(map(np.count_nonzero, ends)) >= _FEWEST_IN_PART:
        trend = abs(correlation(scores, normal_scores(values))) * np.sqrt(len(scores))
        where = f"at one end of {name} as at the other"
        yield _compared(sizes, ends, 2 * ndtr(-trend), where)


def _parts(
    sizes: np.ndarray, scores: np.ndarray, values: np.ndarray, name: str, labelled: bool
) -> Iterator[Comparison]:
    """A category's levels, or fifths of the rows, tested for any difference."""
    if not labelled and len(np.unique(values)) > _PARTS:
        values = np.quantile(values, np.arange(1, _PARTS) / _PARTS).searchsorted(values)
    codes, counts = np.unique(values, return_inverse=True, return_counts=True)[1:]
    if len(parts := [codes == code for code in np.flatnonzero(counts >= _FEWEST_IN_PART)]) > 1:
        where = f"at some values of {name} as at others"
        yield _compared(sizes, parts, between_groups(scores, codes)[1], where)


def _compared(sizes: np.ndarray, parts: list[np.ndarray], chance: float, where: str) -> Comparison:
    spreads = np.array([sizes[part].mean() for part in parts])
    ratio = spreads.max() / spreads.min() if spreads.min() > 0 else 1.0
    extremes = parts[spreads.argmax()], parts[spreads.argmin()]
    return Comparison(float(ratio), float(chance), *extremes, where)
