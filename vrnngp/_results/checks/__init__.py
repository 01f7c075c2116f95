"""Checks of the model, from a few draws' leave-one-out predictions.

Each test is at a level of about 1 in 500, and also asks for a fault large enough to matter, so
that together they seldom fire on a clean table of any size.
"""

from collections.abc import Collection

from vrnngp._data.columns.frames import Name
from vrnngp._results.checks import adjusters, dependence, formula, leak, noise, spread
from vrnngp._results.checks.evidence import Check, Evidence

__all__ = ["Check", "Evidence", "run_checks"]


def run_checks(evidence: Evidence, forced: Collection[Name], paper: bool) -> list[Check]:
    """Those that apply to the outcome. ``forced`` columns were never in question."""
    suspects = evidence.probabilities.drop(list(forced), errors="ignore")
    preset = "preset='default' and " * paper
    checks = [
        noise.r_squared(evidence, suspects),
        noise.off_scale(evidence, preset),
        noise.coverage(evidence, preset),
        noise.outliers(evidence, preset),
        spread.uneven_noise(evidence, preset),
        *dependence.independence(evidence, preset),
        adjusters.changed_effects(evidence),
        leak.likely_leak(evidence, suspects),
        formula.exact_function(evidence, suspects),
    ]
    return [check for check in checks if check is not None]
