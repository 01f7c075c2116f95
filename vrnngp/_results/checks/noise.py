"""Checks of the predictions, and of the noise's tails."""

import numpy as np
from scipy.special import ndtri

from vrnngp._data.columns.frames import name_rows
from vrnngp._results.checks.evidence import LEVEL, Check, Evidence
from vrnngp._support.messages import Action, Message, Setting

_SURE = 0.9  # inclusion probability
_NOMINAL, _LEAST_COVERAGE = 0.9, 0.85
_WILD = 5.0  # standard deviations of a leave-one-out prediction
_MOST_OUTLIERS = 0.2  # of the rows
_WORST = -0.5  # R²
_MOST_OFF = 0.05  # of the rows
_LOOK = Message("Look at ", Action("see residuals"), " for the cause")


def r_squared(evidence: Evidence) -> Check:
    """Over the regular rows, in the user's units. Where rows hold limits, on the model's scale.

    In a long tail a few rows decide the figure. So a small loss to the mean passes, unless the
    model's own scale shows it too.
    """
    table, outcome = evidence.table, evidence.outcome
    weight = evidence.regular * (1.0 if table.weight is None else table.weight)
    value = own = _explained(evidence.errors + evidence.mean, evidence.mean, weight)
    measured = outcome.measurements is not None
    if outcome.known_rows.all():
        observed = table.y if table.offset is not None else outcome.observed
        value = _explained(observed[None], evidence.response[None], weight)
        own = own if measured else value
    if value <= 0 and own <= 0 and (evidence.suspects > _SURE).any():
        fault = Message(
            "Columns are selected, yet rows that are left out are predicted no better than by the "
            "mean. The selection may rest on a few rows. "
        )
    elif value < _WORST and measured:
        fault = Message(
            f"In the target's own units, rows that are left out are predicted far worse than by "
            f"the mean: R² is {value:.2g}. ",
            Message("If its scale ends, set ", Setting("target_bounds"), ". "),
            Message("If it has a long tail, set ", Setting("target_transform", "log"), ". "),
        )
    else:
        return Check("r_squared", value)
    return Check("r_squared", value, Message(fault, _LOOK, "."))


def off_scale(evidence: Evidence) -> Check | None:
    """The share of the rows that are predicted beyond an end at which the target piles up."""
    if (piled := evidence.outcome.ignored_ends) is None:
        return None
    values = evidence.outcome.observed
    if np.isnan(ends := np.array(piled, float)).all():
        return Check("off_scale", 0.0)
    lower, upper = evidence.outcome.interval(evidence.mean, evidence.variance, _NOMINAL)
    slack = 0.02 * np.ptp(values[evidence.regular]) if evidence.regular.any() else 0.0
    off = float(np.mean((lower < ends[0] - slack) | (upper > ends[1] + slack)))
    piles = " and ".join(f"{end:g}" for end in ends[~np.isnan(ends)])
    fault = f"The target piles up at {piles}, yet {off:.0%} of the rows' intervals reach further."
    remedy = evidence.remedy(Setting("target_bounds", "auto"))
    advice = Message(fault, " That can hide drivers too. Set ", remedy, ".")
    return Check("off_scale", off, advice if off > _MOST_OFF else "")


def _explained(observed: np.ndarray, predicted: np.ndarray, weight: np.ndarray) -> float:
    """From arrays of shape (draws, rows)."""
    unit = np.abs(observed[:, weight > 0]).max(initial=1e-300)  # or squares could overflow
    with np.errstate(over="ignore", invalid="ignore"):
        observed, predicted = (np.where(weight > 0, a / unit, 0) for a in (observed, predicted))
        center = observed @ weight / max(weight.sum(), 1e-300)
        total = ((observed - center[:, None]) ** 2 @ weight).sum()
        return (
            float(1 - ((observed - predicted) ** 2 @ weight).sum() / total) if total > 0 else np.nan
        )


def coverage(evidence: Evidence) -> Check:
    """A class or count that an interval's end cuts through is covered in part."""
    below, up_to = evidence.ranks
    low, high = (1 - _NOMINAL) / 2, (1 + _NOMINAL) / 2
    width, whole = up_to - below, (low <= below) & (up_to <= high)
    inside = (np.minimum(up_to, high) - np.maximum(below, low)).clip(0)
    value = float(np.where(whole, 1, inside / np.maximum(width, 1e-300)).mean())
    error = np.sqrt(_NOMINAL * (1 - _NOMINAL) / len(below))
    if value >= min(_LEAST_COVERAGE, _NOMINAL + ndtri(LEVEL / 4) * error):
        return Check("coverage", value)
    fault = f"The 90% intervals hold only {value:.0%} of the rows that are left out. "
    return Check("coverage", value, Message(fault, unused_settings(evidence) or _LOOK, "."))


def outliers(evidence: Evidence) -> Check | None:
    """Their number. Those that robust noise has set aside do no harm unless they are many."""
    table = evidence.table
    if "outlier_weights" in evidence.posterior.draws:
        count = int((~evidence.regular).sum())
        advice = Message(
            f"{count} of {len(table.y)} rows are taken for outliers, too many to be accidents. ",
            Message("Look in ", Action("see outliers"), " for what they share: other units, "),
            Message("a code to list in ", Setting("na_values"), ", or a column that is lacking."),
        )
        return Check("outliers", count, advice if count > _MOST_OUTLIERS * len(table.y) else "")
    if (least := evidence.outcome.least_outlier) is None:
        return None
    residuals = np.abs(evidence.residuals)
    wild = residuals > max(_WILD, -ndtri(LEVEL / 2 / len(residuals)))
    wild &= np.abs(evidence.errors.mean(0)) > least
    advice = Message(
        f"The target is far from its prediction in {name_rows(table.labels, wild)}, which can "
        "hide drivers and bring in inert columns. ",
        Message("Correct it, or set ", evidence.remedy(Setting("noise", "robust")), "."),
    )
    return Check("outliers", int(wild.sum()), advice if wild.any() else "")


def unused_settings(evidence: Evidence) -> Message | None:
    """The advice to switch on what the default models, and this fit did without."""
    even = evidence.posterior.settings.spread == "constant" and evidence.exact.all()
    unused = ({"spread": "auto"} if even else {}) | evidence.outcome.unused_settings
    wanted = [Setting(name, value) for name, value in unused.items()]
    return Message("Set ", evidence.remedy(*wanted)) if wanted else None
