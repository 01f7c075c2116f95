"""The tables of held-out error."""

import tomllib

from benchmarks import suites
from benchmarks.page.results import MISSING, Results, duration, mean, table, tally
from benchmarks.records import Record

_STUDIES = {
    "pepelyshev": "Pepelyshev, 31 x 20",
    "sine": "Sine, 100 x 20",
    "bodyfat": "Body fat, 128 x 13",
}
_TABLES = _STUDIES | {
    "friedman": "Friedman, 150 x 50",
    "product": "Product, 100 x 30",
    "energy": "Energy, 768 rows",
    "nhanes": "NHANES, with gaps",
}
_RIVALS = {"gaussian_process": "GP", "boosting": "boosting", "lasso": "lasso"}


def error(figures: Record, full: bool = True) -> str:
    if not figures:
        return MISSING
    digits = 4 if figures["mse"] < 0.01 else 3
    spread = f" ± {figures['mse_error']:.{digits}f}" if full and "mse_error" in figures else ""
    return f"{figures['mse']:.{digits}f}{spread} ({figures['seeds']})"


def errors(results: Results) -> str:
    rows = []
    for kind, label in _TABLES.items():
        own, forest = (results.errors(kind, method) for method in ("default", "random_forest"))
        others = {name: results.errors(kind, method) for method, name in _RIVALS.items()}
        best = min(filter(others.get, others), key=lambda name: others[name]["mse"], default=None)
        other = f"{error(others[best], False)}, {best}" if best else MISSING
        times = " / ".join(duration(figures.get("seconds")) for figures in (own, forest))
        converged = tally(fit["converged"] for fit in results.fits(kind, "mse"))
        if own:
            rows.append([label, error(own), converged, error(forest, False), other, times])
    header = ["Table", "vrnngp", "Converged", "Forest", "Best other rival"]
    return table([*header, "Time: vrnngp / forest"], rows)


def paper(results: Results) -> str:
    rows = []
    for kind, label in _STUDIES.items():
        if own := results.errors(kind, "paper"):
            printed = tomllib.loads((suites.STUDIES / f"{kind}.toml").read_text())["printed"]
            figures = [error(own), f"{printed['VRNNGP'][0]:.3f}", duration(own["seconds"])]
            rows.append([label, *figures])
    return table(["Study", "MSE", "MSE in the paper", "Time"], rows)


def log_scores(results: Results) -> str:
    rows = []
    for kind, label in {"pima": "Pima, yes or no", "biochemists": "Biochemists, counts"}.items():
        fits = [results.fits(kind, "log_score", name) for name in ("default", *suites.SCORERS)]
        if fits[0]:
            rows.append([label, *(f"{mean(f, 'log_score'):.3f}" if f else MISSING for f in fits)])
    return table(["Table", "vrnngp", "GLM", "Forest", "GPBoost"], rows)


def public_targets(results: Results) -> str:
    labels = [
        "Lifetimes: `survival::pbc`, integrated Brier score",
        "Ratings: `AER::Affairs`, ranked probability score",
        "Classes: `openintro::hsb2`, Brier score",
        "Many zeros: `wooldridge::mroz`, CRPS",
    ]
    rows = []
    for kind, label in zip(suites.SUITES["public"], labels, strict=True):
        if fits := results.fits(kind, "vrnngp"):
            own, *others = (mean(fits, method) for method in ("vrnngp", "linear", "forest"))
            scores = [*(f"{score:.4g}" for score in (own, *others)), f"{own / min(others):.2f}"]
            rows.append([label, *scores, tally(fit["converged"] for fit in fits)])
    header = ["Table and score", "vrnngp", "Linear model", "Forest", "Over the better"]
    return table([*header, "Folds converged"], rows)
