"""docs/benchmarks.md and the README's headline figures, from the published records."""

import re
import tomllib
from pathlib import Path
from typing import Any

import jinja2

from benchmarks import records, suites
from benchmarks.page import figures
from benchmarks.page.figures import Results
from benchmarks.records import ROOT

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, ""), line_statement_prefix="%", keep_trailing_newline=True
)
_TEMPLATES.filters |= figures.FILTERS
_HEADLINES = re.compile(r"(?<=<!-- figures -->\n).*?(?=<!-- end of figures -->)", re.DOTALL)


def render(results: Results) -> Any:
    """The template's module: its text is the page, and its macro ``headlines`` the README's."""
    studies = {path.stem: tomllib.loads(path.read_text()) for path in suites.STUDIES.glob("*.toml")}
    release = tomllib.loads(records.PUBLISHED.with_name("release.toml").read_text("utf-8"))
    known = {"results": results, "fits": results.fits, "studies": studies, "release": release}
    return _TEMPLATES.get_template("template.md").make_module(known | {"suites": suites})


def study(config: dict[str, Any], source: str, fits: list[records.Record]) -> str:
    """One study's table. Standard errors are over seeds, after averaging each seed's folds."""
    return render(Results([])).study(config, source, figures.Fits(fits)).strip()


def documents() -> dict[Path, str]:
    """What the generated files should hold."""
    page = render(Results(list(records.read(records.PUBLISHED).values())))
    readme = (ROOT / "README.md").read_text("utf-8")
    return {
        ROOT / "docs" / "benchmarks.md": re.sub(r"\n{3,}", "\n\n", str(page)).lstrip(),
        ROOT / "README.md": _HEADLINES.sub(lambda _: page.headlines(), readme),
    }
