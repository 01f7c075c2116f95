"""docs/benchmarks.md and the README's headline figures, from the published records."""

import re
from pathlib import Path
from string import Template

from benchmarks import records, suites
from benchmarks.page import prediction, real_tables, selection, speed
from benchmarks.page.results import Results, duration

ROOT = Path(__file__).parents[2]
_TABLES = [
    real_tables.corpus,
    real_tables.weak,
    selection.awkward,
    selection.reliability,
    selection.trust,
    selection.feynman,
    prediction.errors,
    prediction.log_scores,
    prediction.paper,
    speed.whole_fits,
    speed.large,
    speed.parts,
]
_HEADLINES = re.compile(r"(?<=<!-- figures -->\n).*?(?=<!-- end of figures -->)", re.DOTALL)


def documents() -> dict[Path, str]:
    """What the generated files should hold."""
    results = Results(records.read(records.PUBLISHED).values())
    readme = (ROOT / "README.md").read_text("utf-8")
    return {
        ROOT / "docs" / "benchmarks.md": render(results),
        ROOT / "README.md": _HEADLINES.sub(lambda _: headlines(results), readme),
    }


def render(results: Results) -> str:
    template = Template(Path(__file__).with_name("template.md").read_text("utf-8"))
    failed = ", ".join(f"{count} of `{kind}`" for kind, count in sorted(results.failed.items()))
    failures = (
        f"\n- Fits that raised an error lack some or all figures: {failed}." if failed else ""
    )
    return template.substitute({t.__name__: t(results) for t in _TABLES}, failures=failures)


def headlines(results: Results) -> str:
    def pair(fits: list[records.Record]) -> str:
        found, inert = selection.found(fits), selection.inert(fits)
        return f"{found:.0%} of the drivers and {inert:.2f} inert columns a table"

    lines = real_tables.headlines(results)
    own, dart = (results.fits(suites.ODD, method=name) for name in ("default", "dart"))
    if own:
        rival = f"\n  DART, a tree method, selects {pair(dart)}." if dart else ""
        lines.append(
            f"On {len(own)} simulated tables with outliers or skew, version 0.2 selects "
            f"{pair(own)}.{rival}"
        )
    own, dart = (results.fits(suites.SUITES["feynman"], method=m) for m in ("default", "dart"))
    dart = [r for r in dart if (r["kind"], r["seed"]) in {(o["kind"], o["seed"]) for o in own}]
    if own and dart:
        lines.append(
            f"On {len(own)} tables from physical laws, with 50 inert columns for each driver, its "
            f"F1 score is {selection.f1(own):.2f}\n  and DART's {selection.f1(dart):.2f}."
        )
    sizes = {"fit_100": "100 rows", "fit_10000": "10,000", "fit_100000": "100,000"}
    times = [
        f"{duration(fit['seconds'])} for {size}"
        for kind, size in sizes.items()
        for fit in results.fits(kind)
        if fit["converged"]
    ]
    if times:
        lines.append(
            f"On two cores, with compilation, a first fit of 0.2 takes {', '.join(times)}."
        )
    return "".join(f"- {line}\n" for line in lines)
