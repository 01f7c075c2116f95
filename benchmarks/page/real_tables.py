"""The tables on public data with decoys, and on the solver's closeness to the exact GP."""

import numpy as np

from benchmarks import suites
from benchmarks.page.results import MISSING, Results, duration, median, table, tally

_RATIO_FLOOR = 0.5


def corpus(results: Results) -> str:
    rows, ratios = [], []
    fits = results.fits(suites.SUITES["corpus"], "mse")
    for fit in sorted(fits, key=lambda fit: fit["seconds"]):
        *three, cat = (results.errors(fit["kind"], m).get("mse") for m in suites.CORPUS_RIVALS)
        best = min(filter(None, three), default=None)
        if best and cat:
            ratios.append([fit["mse"] / best, cat / best])
        errors = (f"{error:.3f}" if error else MISSING for error in (fit["mse"], best, cat))
        converged = "yes" if fit["converged"] else "**no**"
        name, seconds = fit["kind"].removeprefix("corpus_"), duration(fit["seconds"])
        rows.append([name, fit["solver"], seconds, converged, str(fit["decoys"]), *errors])
    if ratios:
        own, cat = np.exp(np.log(np.maximum(ratios, _RATIO_FLOOR)).mean(0))
        totals = duration(median(fits, "seconds")), tally(fit["converged"] for fit in fits)
        decoys = str(sum(fit["decoys"] for fit in fits))
        rows.append(["All", "", *totals, decoys, f"{own:.2f}", "1", f"{cat:.2f}"])
    header = [
        "Table",
        "Solver",
        "Time",
        "Converged",
        "Decoys",
        "Error",
        "Best of three",
        "CatBoost",
    ]
    last = (
        "\n\nThe last row has the median time, and the geometric mean of the errors over the best "
        f"of three,\nwith each ratio floored at {_RATIO_FLOOR}."
    )
    return table(header, rows) + last * bool(ratios)


def weak(results: Results) -> str:
    labels = ["400 rows", "400 rows in lots of 10", "1,000 rows", "1,000 rows in lots of 40"]
    rows = []
    for kind, label in zip(suites.SUITES["weak"], [*labels, "NIEHS 2"], strict=True):
        if fits := results.fits(kind, "exact_gap"):
            gap = f"{max(fit['exact_gap'] for fit in fits):.2f}"
            fewest = f"{min(fit['effective_weights'] for fit in fits):.0f}"
            rows.append([label, tally(fit["converged"] for fit in fits), gap, fewest])
    header = ["Table", "Converged", "Largest gap in a probability", "Fewest effective weights"]
    return table(header, rows)


def headlines(results: Results) -> list[str]:
    if not (fits := results.fits(suites.SUITES["corpus"])):
        return []
    converged, decoys = (sum(fit[field] for fit in fits) for field in ("converged", "decoys"))
    return [
        f"On {len(fits)} public tables of up to 600 rows, the median fit takes "
        f"{duration(median(fits, 'seconds'))} on two cores, and {converged} converge within a "
        f"minute.\n  Of the shuffled copies of their columns, it selects {decoys} in all."
    ]
