"""The tables on which columns are selected, and on how far the rest of the answer holds."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from benchmarks import suites
from benchmarks.page.results import MISSING, Results, duration, mean, median, table, tally, times
from benchmarks.records import Record

LABELS = {
    "clean": "Clean",
    "slipped_decimals": "1% slipped decimals",
    "sentinel": "One -999",
    "t_noise": "t noise, 2 degrees of freedom",
    "growing_noise": "Noise grows with the mean",
    "lognormal": "Lognormal target",
    "lognormal_inputs": "Lognormal target and inputs",
    "gaps": "A tenth of the cells missing",
    "binary": "Yes or no, 15% against the signal",
    "poisson": "Poisson counts",
    "negative_binomial": "Negative binomial counts",
    "lots": "20 lots",
    "drift": "Drift, AR(0.9)",
    "skewed_noise": "No driver, skewed noise",
    "heavy_noise": "No driver, t noise",
}
_TARGETS = {
    "plain": "A plain number",
    "capped": "40% capped",
    "below_limit": "40% below a detection limit",
    "lifetimes": "Lifetimes, 40% censored",
    "proportions": "Proportions",
    "ratings": "Five ratings",
    "exposure": "Counts with an exposure",
    "crossed": "Two crossed factors",
    "mostly_zeros": "85% zeros",
    "two_part": "Two parts",
    "classes": "Three classes",
}
_HEADER = ["vrnngp", "90% intervals cover", "Converged", "Median / longest time"]
_BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


def found(fits: list[Record]) -> float:
    """The share of drivers selected, without those that the design cannot show."""
    hits = [
        name in fit["selected"]
        for fit in fits
        for name in fit["truth"]
        if name not in fit.get("unclear", [])
    ]
    return float(np.mean(hits))


def inert(fits: list[Record]) -> float:
    return float(np.mean([len(set(fit["selected"]) - set(fit["truth"])) for fit in fits]))


def f1(fits: list[Record]) -> float:
    pairs = [(set(fit["selected"]), set(fit["truth"])) for fit in fits]
    return float(np.mean([2 * len(a & b) / (len(a) + len(b)) for a, b in pairs]))


def score(fits: list[Record]) -> str:
    if not fits:
        return MISSING
    empty = f"{sum(not fit['selected'] for fit in fits)} empty"
    drivers = f"{found(fits):.0%}" if fits[0]["truth"] else empty
    return f"{drivers} / {inert(fits):.1f} ({len(fits)})"


def _cells(results: Results, kind: str) -> list[str]:
    own, covered = results.fits(kind), results.fits(kind, "coverage")
    coverage = f"{mean(covered, 'coverage'):.0%}" if covered else MISSING
    return [score(own), coverage, tally(fit["converged"] for fit in own), times(own)]


def awkward(results: Results) -> str:
    rows = [
        [label, *_cells(results, kind), score(results.fits(kind, method="dart"))]
        for kind, label in LABELS.items()
    ]
    return table(["Table", *_HEADER, "DART"], rows)


def targets(results: Results) -> str:
    rows = [[label, *_cells(results, kind)] for kind, label in _TARGETS.items()]
    lines = [table(["Target", *_HEADER], rows)]
    if fits := results.fits(_TARGETS, "off_scale"):
        off = sum(fit["off_scale"] for fit in fits)
        lines.append(f"Predictions and bounds off the target's scale: {off}, in {len(fits)} fits.")
    for r in results.fits("false_bounds", "rounded"):
        lines.append(
            f"Of {r['tables']} targets without bounds, it infers bounds on {r['clean']}, and on "
            f"{r['rounded']} once they are rounded."
        )
    return "\n\n".join(lines)


def reliability(results: Results) -> str:
    counts, sums, drivers = np.zeros((3, len(_BINS) - 1))
    for fit in (fits := results.fits("uncertain")):
        listed = fit["probabilities"]
        everything = [*listed.values(), *[0] * (fit["columns"] - len(listed))]
        counts += np.histogram(everything, _BINS)[0]
        sums += np.histogram(everything, _BINS, weights=everything)[0]
        drivers += np.histogram([listed.get(name, 0) for name in fit["truth"]], _BINS)[0]
    rows = [
        [f"{low} to {high}", f"{count:,.0f}", f"{total / count:.0%}", f"{true / count:.0%}"]
        for (low, high), count, total, true in zip(
            pairwise(_BINS), counts, sums, drivers, strict=True
        )
        if count
    ]
    converged = f"\n\n{tally(fit['converged'] for fit in fits)} fits converged." * bool(fits)
    return table(["Probability", "Columns", "Their mean", "Drivers among them"], rows) + converged


def weak(results: Results) -> str:
    labels = ["400 rows", "400 rows in lots of 10", "1,000 rows", "1,000 rows in lots of 40"]
    rows = []
    for kind, label in zip(suites.SUITES["weak"], [*labels, "NIEHS 2"], strict=True):
        fits = [fit for fit in results.fits(kind) if "truth" in fit]
        rows.append([label, score(fits), tally(fit["converged"] for fit in fits)])
    return table(["Table", "vrnngp", "Converged"], rows)


def feynman(results: Results) -> str:
    rows = []
    for kind, ratio in suites.FEYNMAN_RATIOS.items():
        for label, method in {"vrnngp": "default", "DART": "dart"}.items():
            if fits := results.fits(kind, method=method):
                figures = [f"{f1(fits):.3f}", f"{found(fits):.0%}", f"{inert(fits):.2f}"]
                converged = tally(fit["converged"] for fit in fits if "converged" in fit)
                seconds = duration(median(fits, "cpu"))
                rows.append([str(ratio), label, str(len(fits)), *figures, seconds, converged])
    header = ["Signal to noise", "Method", "Equations", "F1", "Found", "Inert", "Time", "Converged"]
    return table(header, rows) + other_runs(results, suites.FEYNMAN_RATIOS)


def other_runs(results: Results, kinds: Iterable[str]) -> str:
    """A caveat for a race that was run without its rival, whose earlier records then remain."""
    rival = results.fits(kinds, method="dart")
    earlier = sum(fit.get("commit") != results.own[0]["commit"] for fit in rival)
    return f"\n\nOf DART's {len(rival)} fits, {earlier} are from an earlier run." * bool(earlier)


def trust(results: Results) -> str:
    rows = []
    for kind, method, label in [
        ("lots", "untold", "lots that it is not told of"),
        ("drift", "untold", "drift that it is not told of"),
        ("clean", "default", "clean tables"),
    ]:
        fits = results.fits(kind, "failed_checks", method)
        rows.append([f"A check fails on {label}", tally(fit["failed_checks"] for fit in fits)])
    fits = results.fits("seeds_correlated", "seed_gap")
    if gaps := [fit["seed_gap"] for fit in fits if fit["seed_gap"] is not None]:
        question = "Largest change in a probability with another seed, with twins"
        rows.append([question, f"{max(gaps):.2f} ({len(gaps)})"])
    return table(["Test", "Result"], rows + _explanations(results))


def _explanations(results: Results) -> list[list[str]]:
    rows = []
    for kind, label in {"ishigami": "Ishigami's function", "sobol_g": "Sobol's g"}.items():
        if fits := results.fits(kind, "share_error"):
            worst = max(fit["share_error"] for fit in fits)
            rows.append([f"Largest error of an importance, {label}", f"{worst:.3f} ({len(fits)})"])
    fits = results.fits(["ishigami", "sobol_g"], "pair_first")
    rows.append(["The true pair ranks first on those two", tally(f["pair_first"] for f in fits)])
    if fits := results.fits("friedman", "pair_first"):
        other = max(fit["other_lower"] for fit in fits)
        result = f"{tally(fit['pair_first'] for fit in fits)}; other lower bounds up to {other:.3f}"
        rows.append(["The true pair ranks first on Friedman's function", result])
    if fits := results.fits("twins", "sets"):
        held, sets, strays = (
            sum(fit[field] for fit in fits) for field in ("sets_with_driver", "sets", "unrelated")
        )
        result = f"{held} of {sets} sets, with {strays} unrelated columns ({len(fits)})"
        rows.append(["90% credible sets hold a driver, with twins at 0.95 to 0.999", result])
    if fits := results.fits("clean", "contrast_coverage"):
        result = f"{mean(fits, 'contrast_coverage'):.0%} ({len(fits)}, five contrasts each)"
        rows.append(["90% intervals of contrasts cover", result])
    return rows
