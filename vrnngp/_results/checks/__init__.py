"""Checks of the model, from a few draws' leave-one-out predictions.

Each test is at a level of about 1 in 500, and also asks for a fault large enough to matter, so
that together they seldom fire on a clean table of any size.
"""

from vrnngp._results.checks import adjusters, dependence, formula, leak, monotone, noise, spread
from vrnngp._results.checks.evidence import Check, Evidence

__all__ = ["Check", "Evidence", "run_checks"]

# Each gives None where it does not apply.
CHECKS = (
    noise.r_squared,
    noise.off_scale,
    noise.coverage,
    noise.outliers,
    spread.uneven_noise,
    dependence.clusters,
    dependence.row_order,
    adjusters.changed_effects,
    monotone.wrong_direction,
    leak.likely_leak,
    formula.exact_function,
)


def run_checks(evidence: Evidence) -> list[Check]:
    return [found for check in CHECKS if (found := check(evidence))]
