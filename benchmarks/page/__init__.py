"""docs/benchmarks.md and the README's headline figures, from the published records."""

import re
from pathlib import Path
from string import Template

from benchmarks import records, suites
from benchmarks.page import decisions, prediction, real_tables, selection, speed
from benchmarks.page.results import Results, duration
from benchmarks.records import ROOT

_TABLES = [
    real_tables.corpus,
    real_tables.release,
    real_tables.planted,
    selection.awkward,
    selection.weak,
    selection.targets,
    selection.reliability,
    selection.trust,
    selection.feynman,
    prediction.errors,
    prediction.log_scores,
    prediction.public_targets,
    prediction.paper,
    decisions.effects,
    decisions.recommendations,
    decisions.decisions,
    decisions.waiting,
    speed.whole_fits,
    speed.long_rivals,
    speed.compiling,
    speed.shapes,
    speed.parts,
]
_HEADLINES = re.compile(r"(?<=<!-- figures -->\n).*?(?=<!-- end of figures -->)", re.DOTALL)


def documents() -> dict[Path, str]:
    """What the generated files should hold."""
    results = Results(list(records.read(records.PUBLISHED).values()))
    readme = (ROOT / "README.md").read_text("utf-8")
    return {
        ROOT / "docs" / "benchmarks.md": render(results),
        ROOT / "README.md": _HEADLINES.sub(lambda _: headlines(results), readme),
    }


def render(results: Results) -> str:
    template = Template(Path(__file__).with_name("template.md").read_text("utf-8"))
    return template.substitute({t.__name__: t(results) for t in [*_TABLES, origin]})


def origin(results: Results) -> str:
    if not results.own:
        return "No run is published."
    first, cores = results.own[0], max(record["cores"] for record in results.own)
    minutes = sum(record["took"] * record["cores"] for record in results.own) / cores / 60
    lines = [
        f"All figures of vrnngp are from one run of {minutes:.0f} minutes, at commit "
        f"`{first['commit']}`,\nunder {first['software']}, on {cores} cores: {first['processor']}."
    ]
    if failed := ", ".join(f"{n} of `{kind}`" for kind, n in sorted(results.failed.items())):
        lines.append(f"Fits that raised an error lack some or all figures: {failed}.")
    return "\n".join(lines)


def headlines(results: Results) -> str:
    def pair(fits: list[records.Record]) -> str:
        found, inert = selection.found(fits), selection.inert(fits)
        return f"{found:.0%} of the drivers and {inert:.2f} inert columns a table"

    lines = real_tables.headlines(results)
    own, dart = (results.fits(suites.ODD, method=name) for name in ("default", "dart"))
    if own:
        rival = f"\n  DART, a tree method, selects {pair(dart)}." if dart else ""
        lines.append(
            f"On {len(own)} simulated tables with outliers or skew, it selects {pair(own)}.{rival}"
        )
    own, dart = (results.fits("feynman", method=name) for name in ("default", "dart"))
    if own and dart:
        lines.append(
            f"On {len(own)} noisy tables from physical laws, with 50 inert columns a driver, its "
            f"F1 score is {selection.f1(own):.2f}\n  and DART's {selection.f1(dart):.2f}."
        )
    sizes = {"fit_100": "100 rows", "fit_10000": "10,000 rows", "fit_100000": "100,000 rows"}
    sizes["fit_1000000"] = "a million rows"
    times = [
        f"{duration(fit['seconds'])} for {size}"
        for kind, size in sizes.items()
        for fit in results.fits(kind)
        if fit["converged"] and speed.is_right(fit) and not speed.stopped(fit)
    ]
    if times:
        lines.append(f"On two cores, with compilation, a first fit takes {', '.join(times)}.")
    return "".join(f"- {line}\n" for line in lines)
