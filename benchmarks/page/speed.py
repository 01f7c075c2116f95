"""The tables of time and memory, and of what the approximations cost."""

from benchmarks.page.results import MISSING, Results, duration, table
from benchmarks.records import Record

_TIMED = {
    "example": "The README's example, through to its report",
    "fit_wide": "Friedman, 300 x 1,000",
    "fit_1000": "Friedman, 1,000 x 20",
    "fit_concrete": "Concrete, 1,030 rows",
    "fit_energy": "Energy, 768 rows",
    "fit_ames": "Ames, 2,930 rows with gaps and text",
    "command_line": "Air quality, from the command line",
    "fit_10000": "Friedman, 10,000 x 50",
    "binary_10000": "10,000 x 20, yes or no",
    "lots_10000": "10,000 x 20, in 500 lots",
    "fit_100000": "Friedman, 100,000 x 20",
    "faint_100000": "Friedman, 100,000 x 20, with three more curves of 0.1% of the variance each",
    "fit_1000000": "Friedman, 1,000,000 x 20",
}
_RIVALS = {
    "dart_short": "DART, with four chains of 1,000 + 1,000 draws",
    "gpboost_short": "GPBoost, on the first 10,000 rows and for 30 steps at most",
}


def stopped(fit: Record) -> bool:
    """A fit ends a little early if its next sweep would pass the limit."""
    return fit["seconds"] >= 0.98 * (fit.get("limit") or float("inf"))


def is_right(fit: Record) -> bool:
    return set(fit["truth"]) == set(fit["selected"])


def _row(label: str, fit: Record) -> list[str]:
    words = ["**stopped by its limit**"] * stopped(fit)
    if "converged" in fit:
        words.append("converged" if fit["converged"] else "**not converged**")
    if "truth" in fit:
        truth, selected = set(fit["truth"]), set(fit["selected"])
        wrong = f"**{len(truth - selected)} missed, {len(selected - truth)} inert**"
        words.append("right set" if is_right(fit) else wrong)
    memory = f"{fit['peak_gb']:.1f} GB" if "peak_gb" in fit else MISSING
    return [label, duration(fit["seconds"]), memory, ", ".join(words)]


def whole_fits(results: Results) -> str:
    rows = [_row(label, f) for kind, label in _TIMED.items() for f in results.fits(kind, "seconds")]
    return table(["Work", "Time", "Memory", "Answer"], rows)


def long_rivals(results: Results) -> str:
    labels = ({"default": "vrnngp"} | _RIVALS).items()
    rows = [_row(text, f) for m, text in labels for f in results.fits("fit_100000", "seconds", m)]
    return table(["Method", "Time", "Memory", "Answer"], rows)


def compiling(results: Results) -> str:
    labels = {
        "fit_100": "The first on a machine: Friedman, 100 x 20",
        "fit_later": "On a primed machine: Friedman, 250 x 40",
    }
    rows = []
    for kind, label in labels.items():
        for fit in results.fits(kind, "second_seconds"):
            first, again = fit["seconds"], fit["second_seconds"]
            rows.append([label, *map(duration, (first, again, max(first - again, 0)))])
    return table(["Table", "Time", "Again, in a new process", "Spent compiling"], rows)


def shapes(results: Results) -> str:
    steps = [step for record in results.fits("shapes", "steps") for step in record["steps"]]
    rows = [[*(f"{count:,}" for count in counts), f"{size:.1f} GB"] for *counts, size in steps]
    return table(["Tables fitted", "Programs compiled or loaded", "Memory maps", "Memory"], rows)


def parts(results: Results) -> str:
    rows = []
    for r in results.fits("density", "density_ms"):
        ours = f"{r['density_ms']:.1f} ms, or {r['with_gradient_ms']:.1f} ms with its gradient"
        rows.append(["Density, 10,000 rows, one core", f"{ours}; GPBoost {r['gpboost_ms']:.0f} ms"])
    for r in results.fits("search", "search_s"):
        result = f"{duration(r['search_s'])}; GPBoost's set-up {duration(r['gpboost_s'])}"
        rows.append(["Neighbour search, 100,000 rows", result])
    for r in results.fits("search_loss", "uniform_2"):
        uniform = ", ".join(f"{r[f'uniform_{k}']:.4f}" for k in (2, 5, 10))
        odd = max(r["heavy_tails_5"], r["tied_5"], r["grid_2"])
        result = f"{uniform} in 2, 5, 10 columns; up to {odd:.4f} with heavy tails, ties or a grid"
        rows.append(["Nats a row lost to the approximate search, 15,625 rows", result])
    for r in results.fits("prior_effect", "largest_gap"):
        result = f"{r['largest_gap']:.3f}, with a Monte Carlo error of {r['its_mcse']:.3f}"
        rows.append(
            ["Largest change in a probability from the approximate reference prior", result]
        )
    return table(["Part", "Result"], rows)
