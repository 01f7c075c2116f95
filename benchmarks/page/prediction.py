"""The tables of held-out error."""

from benchmarks import suites
from benchmarks.page.results import MISSING, Results, duration, mean, table, tally
from benchmarks.records import Record

_STUDIES = {
    "pepelyshev": "Pepelyshev, 31 x 20",
    "sine": "Sine, 100 x 20",
    "bodyfat": "Body fat, 128 x 13",
    "semiconductor": "Simulated semiconductor, 228 x 77",
}
_TABLES = _STUDIES | {
    "friedman": "Friedman, 150 x 50",
    "product": "Product, 100 x 30",
    "noise": "Pure noise, 100 x 20",
    "concrete": "Concrete, 1,030 rows",
    "energy": "Energy, 768 rows",
    "eyedata": "Eyedata, 120 x 200",
    "ccpp": "ccpp, 9,568 rows",
    "pumadyn32nm": "pumadyn32nm, 8,192 rows",
    "nhanes": "NHANES, with gaps",
    "ames": "Ames, with gaps and text",
    "airquality": "Air quality, with gaps and dates",
}
_RIVALS = {
    "gaussian_process": "GP",
    "gpboost": "GPBoost",
    "boosting": "boosting",
    "bart": "BART",
    "lasso": "lasso",
    "adaptive_lasso": "adaptive lasso",
    "bayesian_linear": "SuSiE",
}


def error(figures: Record, full: bool = True) -> str:
    if not figures:
        return MISSING
    digits = 4 if figures["mse"] < 0.01 else 3
    spread = f" ± {figures['mse_error']:.{digits}f}" if full and "mse_error" in figures else ""
    seeds = f" ({figures['seeds']})" if "seeds" in figures else ""
    return f"{figures['mse']:.{digits}f}{spread}{seeds}"


def errors(results: Results) -> str:
    rows = []
    for kind, label in _TABLES.items():
        now, release, forest = (
            results.errors(kind, method) for method in ("default", "release", "random_forest")
        )
        others = {name: results.errors(kind, method) for method, name in _RIVALS.items()}
        best = min(filter(others.get, others), key=lambda name: others[name]["mse"], default=None)
        other = f"{error(others[best], False)}, {best}" if best else MISSING
        times = " / ".join(duration(figures.get("seconds")) for figures in (now, release, forest))
        converged = tally(fit["converged"] for fit in results.fits(kind, "mse"))
        if now or release or forest:
            cells = [error(now), converged, error(release), error(forest, False), other, times]
            rows.append([label, *cells])
    header = ["Table", "vrnngp", "Converged", "0.1", "Forest", "Best other rival"]
    return table([*header, "Time: vrnngp / 0.1 / forest"], rows)


def paper(results: Results) -> str:
    rows = []
    for kind, label in _STUDIES.items():
        fits = results.fits(f"paper_{kind}", method="paper")
        longest = duration(max((fit["seconds"] for fit in fits), default=None))
        figures = [error(results.errors(kind, method)) for method in ("paper", "printed")]
        rows.append([label, *figures, tally(fit["converged"] for fit in fits), longest])
    return table(["Study", "MSE", "MSE in the paper", "Converged", "Longest fit"], rows)


def log_scores(results: Results) -> str:
    labels = ["Pima, yes or no", "Biochemists, counts", "Dietox, new pigs"]
    rows = []
    for kind, label in zip(suites.SCORED, labels, strict=True):
        fits = [results.fits(kind, "log_score", name) for name in ("default", *suites.SCORERS)]
        rows.append([label, *(f"{mean(own, 'log_score'):.3f}" if own else MISSING for own in fits)])
    return table(["Table", "vrnngp", "GLM", "Forest", "GPBoost"], rows)
