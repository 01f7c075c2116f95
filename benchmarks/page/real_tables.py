"""The tables on public data, with decoys or with planted drivers."""

import tomllib

import numpy as np

from benchmarks import suites
from benchmarks.page.results import MISSING, Results, duration, median, table, tally
from benchmarks.page.selection import other_runs
from benchmarks.records import PUBLISHED, Record

_RATIO_FLOOR = 0.5
_RELEASE = PUBLISHED.with_name("release.toml")


def corpus(results: Results) -> str:
    rows, ratios = [], []
    fits = results.fits(suites.SUITES["corpus"])
    for fit in sorted(fits, key=lambda fit: fit["seconds"]):
        *three, cat = (results.errors(fit["kind"], m).get("mse") for m in suites.CORPUS_RIVALS)
        own, best = fit.get("mse"), min(filter(None, three), default=None)
        ratios.append([error / best if error and best else None for error in (own, cat)])
        converged = "yes" if fit["converged"] else "**no**"
        name, seconds = fit["kind"].removeprefix("corpus_"), duration(fit["seconds"])
        errors = _number(own, 3), *(_number(ratio, 2) for ratio in ratios[-1])
        rows.append([name, fit["solver"], seconds, converged, str(fit["decoys"]), *errors])
    if not fits:
        return table([], [])
    totals = duration(median(fits, "seconds")), tally(fit["converged"] for fit in fits)
    decoys = str(sum(fit["decoys"] for fit in fits))
    rows.append(["All", "", *totals, decoys, "", *map(_mean_ratio, zip(*ratios, strict=True))])
    header = ["Table", "Solver", "Time", "Converged", "Decoys", "Error", "Error ratio"]
    return table([*header, "CatBoost's ratio"], rows) + (
        "\n\nThe last row has the median time, and the geometric mean of the ratios, each floored "
        f"at {_RATIO_FLOOR}."
    )


def _number(value: float | None, digits: int) -> str:
    return MISSING if value is None else f"{value:.{digits}f}"


def _mean_ratio(ratios: tuple[float | None, ...]) -> str:
    """Only of all the tables, or a failed prediction would flatter it."""
    if None in ratios:
        return MISSING
    return _number(np.exp(np.log(np.maximum(ratios, _RATIO_FLOOR)).mean()), 2)


def release(results: Results) -> str:
    """Times compare only on the same machine and the same rows."""
    last, rows = tomllib.loads(_RELEASE.read_text("utf-8")), []
    for name, before in last["seconds"].items():
        for fit in results.fits(f"corpus_{name}"):
            if all(fit[field] == last[field] for field in ("processor", "cores", "seed")):
                now = fit["seconds"]
                rows.append([name, duration(before), duration(now), f"{now / before:.2f}"])
    return table(["Table", f"The last release, `{last['commit']}`", "Now", "Ratio"], rows)


def planted(results: Results) -> str:
    kinds, rows = suites.SUITES["planted"], []
    for label, own in [*((kind.removeprefix("planted_"), kind) for kind in kinds), ("All", kinds)]:
        for name, method in {"vrnngp": "default", "DART": "dart"}.items():
            if fits := results.fits(own, method=method):
                rows.append([label, name, *_recovery(fits)])
    header = ["Table", "Method", "Drivers found", "Inert selected", "Converged"]
    return table([*header, "With compiling", "Without"], rows) + other_runs(results, kinds)


def _recovery(fits: list[Record]) -> list[str]:
    return [
        tally(name in fit["selected"] for fit in fits for name in fit["truth"]),
        str(sum(len(set(fit["selected"]) - set(fit["truth"])) for fit in fits)),
        tally(fit["converged"] for fit in fits if "converged" in fit),
        *(duration(median(fits, field)) for field in ("seconds", "second_seconds")),
    ]


def headlines(results: Results) -> list[str]:
    if not (fits := results.fits(suites.SUITES["corpus"])):
        return []
    converged, decoys = (sum(fit[field] for fit in fits) for field in ("converged", "decoys"))
    return [
        f"On {len(fits)} public tables of up to 600 rows, the median fit takes "
        f"{duration(median(fits, 'seconds'))} on two cores, and {converged} converge within a "
        f"minute.\n  Of the shuffled copies of their columns, it selects {decoys} in all."
    ]
