"""Checks of the predictions, and of the noise's tails."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vrnngp._data.columns.frames import name_rows
from vrnngp._data.columns.transforms import robust_moments
from vrnngp._results.checks.evidence import LEVEL, Check, Evidence

_SURE = 0.9  # inclusion probability
_NOMINAL, _LEAST_COVERAGE = 0.9, 0.85
_WILD = 5.0  # standard deviations of a leave-one-out prediction
_MOST_OUTLIERS = 0.2  # of the rows


def r_squared(evidence: Evidence, suspects: pd.Series) -> Check:
    """Over the regular rows, and for a measurement on the scale that the model fits."""
    table, regular = evidence.table, evidence.regular
    if evidence.outcome.discrete:
        observed, predicted = table.y, evidence.response
    else:
        observed, predicted = (evidence.errors + evidence.mean).mean(0), evidence.mean.mean(0)
    weight = regular * (1.0 if table.weight is None else table.weight)
    total = weight @ (observed - weight @ observed / max(weight.sum(), 1e-300)) ** 2
    value = 1 - weight @ (observed - predicted) ** 2 / total if total > 0 else np.nan
    advice = (
        "Columns are selected, yet rows that are left out are predicted no better than by the "
        "mean. The selection may rest on a few rows: look at plot_residuals()."
    )
    return Check("r_squared", value, advice * bool(value <= 0 and (suspects > _SURE).any()))


def coverage(evidence: Evidence, preset: str) -> Check:
    """A class or count that an interval's end cuts through is covered in part."""
    below, up_to = evidence.ranks
    low, high = (1 - _NOMINAL) / 2, (1 + _NOMINAL) / 2
    width, whole = up_to - below, (low <= below) & (up_to <= high)
    inside = (np.minimum(up_to, high) - np.maximum(below, low)).clip(0)
    value = float(np.where(whole, 1, inside / np.maximum(width, 1e-300)).mean())
    error = np.sqrt(_NOMINAL * (1 - _NOMINAL) / len(below))
    if value >= min(_LEAST_COVERAGE, _NOMINAL + ndtri(LEVEL / 4) * error):
        return Check("coverage", value)
    remedy = unused_setting(evidence, preset) or "Look at plot_residuals() for the cause."
    fault = f"The 90% intervals hold only {value:.0%} of the rows that are left out."
    return Check("coverage", value, f"{fault} {remedy}")


def outliers(evidence: Evidence, preset: str) -> Check | None:
    """Their number. Those that robust noise has set aside do no harm unless they are many."""
    table = evidence.table
    if "outlier_weights" in evidence.posterior.draws:
        count = int((~evidence.regular).sum())
        advice = (
            f"{count} of {len(table.y)} rows are taken for outliers, too many to be accidents. "
            "Look in outlier_probabilities for what they share, such as other units, a code to "
            "list in na_values, or a column that the table lacks."
        )
        return Check("outliers", count, advice * (count > _MOST_OUTLIERS * len(table.y)))
    if table.encoding.outcome == "binary":
        return None
    residuals = np.abs(evidence.residuals)
    wild = residuals > max(_WILD, -ndtri(LEVEL / 2 / len(residuals)))
    if not evidence.outcome.discrete:  # a near miss of a noiseless function is no outlier
        wild &= np.abs(evidence.errors.mean(0)) > robust_moments(table.y)[1] / 2
    advice = (
        f"The target is far from its prediction in {name_rows(table.labels, wild)}, which can "
        f"hide drivers and bring in inert columns. Correct it, or set {preset}noise='robust'."
    )
    return Check("outliers", int(wild.sum()), advice * bool(wild.any()))


def unused_setting(evidence: Evidence, preset: str) -> str:
    """The advice to switch on what the fit did without, or nothing."""
    draws, encoding = evidence.posterior.draws, evidence.table.encoding
    wanted = ["target_transform='auto'"] * ("warp" not in draws and not encoding.target.transformed)
    wanted += ["noise='robust'"] * ("outlier_weights" not in draws)
    return f"Set {preset}{' and '.join(wanted)}." if wanted and encoding.outcome != "binary" else ""
