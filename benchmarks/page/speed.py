"""The tables of time and memory, and of what the approximations cost."""

from benchmarks.page.results import MISSING, Results, duration, table
from benchmarks.records import Record

TIMED = {
    "fit_100": "Friedman, 100 x 20",
    "fit_eyedata": "Eyedata, 120 x 200",
    "fit_nhanes": "NHANES, 300 rows, with decoys",
    "fit_ames": "Ames, 300 rows, with decoys",
    "fit_wide": "Friedman, 300 x 1,000",
    "fit_5000_wide": "Friedman, 5,000 x 1,000",
    "fit_10000": "Friedman, 10,000 x 50",
    "fit_100000": "Friedman, 100,000 x 20",
    "fit_1000000": "Friedman, 1,000,000 x 20",
}
_LARGE = {
    "clean_10000": "10,000 rows, clean",
    "outliers_10000": "10,000 rows, 1% slipped decimals",
    "binary_10000": "10,000 rows, yes or no",
    "lots_10000": "10,000 rows in 500 lots",
    "drift_5000": "5,000 rows with drift",
}


def answer(fit: Record) -> str:
    words = ["converged" if fit["converged"] else "**not converged**"]
    if "truth" in fit:
        truth, selected = set(fit["truth"]), set(fit["selected"])
        wrong = f"**{len(truth - selected)} missed, {len(selected - truth)} inert**"
        words.append("right set" if truth == selected else wrong)
    if "decoys" in fit:
        words.append(f"decoys selected: {fit['decoys']}")
    return ", ".join(words)


def whole_fits(results: Results) -> str:
    rows = []
    for kind, label in TIMED.items():
        cells = [MISSING] * 3
        for fit in results.fits(kind):
            time = duration(fit["seconds"])
            if "second_seconds" in fit:
                time += f"; {duration(fit['second_seconds'])} in the next process"
            cells = [time, f"{fit['peak_gb']:.1f} GB", answer(fit)]
        rows.append([label, *cells, duration(results.summary(kind, "release").get("seconds"))])
    return table(["Rows x columns", "Time", "Memory", "Answer", "0.1"], rows)


def large(results: Results) -> str:
    rows = [
        [label, duration(fit["cpu"]), answer(fit)]
        for kind, label in _LARGE.items()
        for fit in results.fits(kind)
    ]
    for kind, size in {"clean": "200", "clean_10000": "10,000"}.items():
        for fit in results.fits(kind, "report_seconds"):
            file = f"{fit['report_bytes'] / 1e6:.2f} MB"
            rows.append([f"The report, {size} rows", duration(fit["report_seconds"]), file])
    return table(["Work, 20 columns", "Time on one core", "Result"], rows)


def parts(results: Results) -> str:
    rows = []
    if r := results.part("density", "density_ms"):
        ours = f"{r['density_ms']:.1f} ms, or {r['with_gradient_ms']:.1f} ms with its gradient"
        rows.append(["Density, 10,000 rows, one core", f"{ours}; GPBoost {r['gpboost_ms']:.0f} ms"])
    if r := results.part("search", "search_s"):
        result = f"{duration(r['search_s'])}; GPBoost's set-up {duration(r['gpboost_s'])}"
        rows.append(["Neighbour search, 100,000 rows", result])
    for preset in ("default", "paper"):
        if r := results.part(f"sweep_{preset}", "small_s"):
            result = f"{duration(r['small_s'])} and {duration(r['large_s'])}"
            rows.append([f"One sweep of the {preset} preset, 10,000 and 100,000 rows", result])
    if r := results.part("search_loss", "uniform_2"):
        uniform = ", ".join(f"{r[f'uniform_{k}']:.4f}" for k in (2, 5, 10))
        odd = max(r["heavy_tails_5"], r["tied_5"], r["grid_2"])
        result = f"{uniform} in 2, 5, 10 columns; up to {odd:.4f} with heavy tails, ties or a grid"
        rows.append(["Nats a row lost to the approximate search, 15,625 rows", result])
    if r := results.part("prior_effect", "largest_gap"):
        result = f"{r['largest_gap']:.3f}, with a Monte Carlo error of {r['its_mcse']:.3f}"
        rows.append(
            ["Largest change in a probability from the approximate reference prior", result]
        )
    return table(["Part", "Result"], rows)
