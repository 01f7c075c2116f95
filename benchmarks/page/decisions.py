"""The tables on effects, recommendations, contributions and sensitivity."""

import numpy as np

from benchmarks.page.results import Results, duration, median, table, tally

_EFFECTS = {
    "drivers_covered": "90% intervals cover a driver's effect",
    "inert_covered": "They cover an inert column's",
    "signs": "The sign is right where the interval excludes 0",
    "shapes": "The shape is right where one is named",
    "pairs": "The report names a true pair",
    "false_pairs": "Tables on which it names another pair",
    "alarms": "False alarms of the checks `adjusters` and `formula`",
}
_SURFACES = {
    "branin": "Branin, 2 drivers",
    "hartmann": "Hartmann, 3 drivers",
    "friedman": "Friedman, 5 drivers",
}
_CALLS = {
    "summary": "`summary()`",
    "importance": "`importance()`",
    "contributions": "`contributions` of 100 rows",
    "recommend": "`recommend` over ten columns",
    "report": "The report",
}


def effects(results: Results) -> str:
    fits = results.fits("effects", "effects")
    rows = [["Fits converged", tally(fit["converged"] for fit in fits)]]
    for name, label in _EFFECTS.items():
        hits, count = sum((np.array(fit["effects"][name]) for fit in fits), np.zeros(2, int))
        if count:
            rows.append([label, f"{hits} of {count}, {hits / count:.0%}"])
    return table(["Test", "Result"], rows)


def recommendations(results: Results) -> str:
    rows = []
    for surface, label in _SURFACES.items():
        if fits := results.fits(f"best_{surface}", "covered"):
            regrets = (f"{median(fits, name):.1%}" for name in ("vrnngp", "forest", "gp", "ard"))
            rows.append([label, *regrets, tally(fit["covered"] for fit in fits)])
    rivals = ["Forest", "GP with one range", "GP with a range a column"]
    return table(["Surface", "vrnngp", *rivals, "90% intervals cover"], rows)


def decisions(results: Results) -> str:
    rows = []
    if fits := results.fits("explore", "guided"):
        study = "Five rounds of three `explore=True` experiments after 25 rows of Hartmann"
        result = (
            f"Less regret than random ones in {tally(f['guided'] < f['random'] for f in fits)}; "
            f"median {median(fits, 'guided'):.1%} against {median(fits, 'random'):.1%}"
        )
        rows.append([f"{study}, with 100 draws a chain", result])
    if fits := results.fits("contributions", "correlation"):
        whole, one = (min(fit[name] for fit in fits) for name in ("correlation", "worst_driver"))
        result = (
            f"Correlation {whole:.3f} with the true Shapley values, and at least {one:.3f} for "
            f"each driver; sums exact to {max(fit['gap'] for fit in fits):.0e} ({len(fits)})"
        )
        rows.append(["Contributions on Friedman's function, 300 rows", result])
    if fits := results.fits("sensitivity", "cells"):
        given, cells = (sum(fit[name] for fit in fits) for name in ("given", "cells"))
        gap, moved = (np.nanmax([fit[name] for fit in fits]) for name in ("gap", "moved"))
        result = (
            f"{given} of {cells} cells given, within {gap:.3f}; the prior moved a probability by "
            f"up to {moved:.2f} ({len(fits)})"
        )
        rows.append(["`sensitivity()` against refits, 80 rows", result])
    return table(["Study", "Result"], rows)


def waiting(results: Results) -> str:
    rows = [
        [label, duration(fit["seconds"])]
        for call, label in _CALLS.items()
        for fit in results.fits(f"waiting_{call}", "seconds")
    ]
    return table(["After a fit of 500 x 10", "Time"], rows)
