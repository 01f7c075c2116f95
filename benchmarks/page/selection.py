"""The tables on which columns are selected, and on how far the rest of the answer holds."""

from itertools import pairwise

import numpy as np

from benchmarks import suites
from benchmarks.page.results import MISSING, Results, duration, mean, median, table, tally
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
_BINS = (0, 0.1, 0.5, 0.9, 1)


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


def awkward(results: Results) -> str:
    rows = []
    for kind, label in LABELS.items():
        own, covered = results.fits(kind), results.fits(kind, "coverage")
        others = (results.fits(kind, method=method) for method in ("released", "dart"))
        coverage = f"{mean(covered, 'coverage'):.0%}" if covered else MISSING
        converged = tally(fit["converged"] for fit in own)
        rows.append([label, score(own), coverage, converged, *map(score, others)])
    return table(["Table", "vrnngp", "90% intervals cover", "Converged", "0.1 model", "DART"], rows)


def reliability(results: Results) -> str:
    counts, drivers = np.zeros((2, len(_BINS) - 1), int)
    for fit in results.fits(suites.ODD):
        listed = fit["probabilities"]
        everything = [*listed.values(), *[0] * (fit["columns"] - len(listed))]
        counts += np.histogram(everything, _BINS)[0]
        drivers += np.histogram([listed.get(name, 0) for name in fit["truth"]], _BINS)[0]
    rows = [
        [f"{low} to {high}", f"{count:,}", f"{true / count:.1%}"]
        for (low, high), count, true in zip(pairwise(_BINS), counts, drivers, strict=True)
        if count
    ]
    return table(["Probability", "Columns", "Drivers among them"], rows)


def feynman(results: Results) -> str:
    rows = []
    for ratio in (1, 10):
        own, dart = (results.fits(f"feynman_{ratio}", method=name) for name in ("default", "dart"))
        if own:  # the same equations for both
            dart = [fit for fit in dart if fit["seed"] in {other["seed"] for other in own}]
        for label, fits in {"vrnngp": own, "DART": dart}.items():
            if fits:
                figures = [f"{f1(fits):.3f}", f"{found(fits):.0%}", f"{inert(fits):.2f}"]
                converged = tally(fit["converged"] for fit in fits if "converged" in fit)
                time = duration(median(fits, "cpu"))
                rows.append([str(ratio), label, str(len(fits)), *figures, time, converged])
    header = ["Signal to noise", "Method", "Equations", "F1", "Found", "Inert", "CPU time"]
    return table([*header, "Converged"], rows) + _time_ratio(results)


def _time_ratio(results: Results) -> str:
    own, dart = (
        {
            (r["kind"], r["seed"], r["run"]): r
            for r in results.fits(suites.SUITES["feynman"], "run", m)
        }
        for m in ("default", "dart")
    )
    if not (shared := own.keys() & dart.keys()):
        return ""
    ours, theirs = (median([fits[key] for key in shared], "seconds") for fits in (own, dart))
    return (
        f"\n\nSide by side in one run, on {len(shared)} of these tables, vrnngp's median time was "
        f"{ours / theirs:.1f} times DART's."
    )


def trust(results: Results) -> str:
    rows = []
    if fits := results.fits(suites.SUITES["decoys"], "decoys"):
        tables = len({fit["kind"] for fit in fits})
        result = f"{mean(fits, 'decoys'):.2f} a fit ({len(fits)} fits of {tables} tables)"
        rows.append(
            ["Decoys selected: real tables with two shuffled copies of each column", result]
        )
    for kind, method, label in [
        ("lots", "untold", "lots that it is not told of"),
        ("drift", "untold", "drift that it is not told of"),
        ("clean", "default", "clean tables"),
    ]:
        fits = results.fits(kind, "failed_checks", method)
        rows.append([f"A check fails on {label}", tally(fit["failed_checks"] for fit in fits)])
    for kind, label in {"seeds": "", "seeds_correlated": ", with twins"}.items():
        fits = results.fits(kind, "seed_gap")
        if gaps := [fit["seed_gap"] for fit in fits if fit["seed_gap"] is not None]:
            question = f"Largest change in a probability with another seed{label}"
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
