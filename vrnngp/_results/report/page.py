"""HTML from the templates. Every value is escaped, so that a name is always text."""

import math
import os
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from itertools import accumulate
from typing import TYPE_CHECKING

from markupsafe import Markup

from vrnngp._model.size_priors import DEFAULT_RATIO
from vrnngp._results.findings import LEVEL, Findings, Whole
from vrnngp._results.report.answer import Answer, WholeAnswer, answer_of
from vrnngp._results.report.phrases import rounded
from vrnngp._support import writing
from vrnngp._support.messages import listing, printable, shortened
from vrnngp._support.version import __version__

if TYPE_CHECKING:
    from jinja2 import Environment

_LIST_LENGTH = 160  # characters, within which a list of names stops


def write(found: Findings | Whole, path: str | os.PathLike) -> None:
    writing.check_writable(path)
    writing.write(path, render(answer_of(found)).encode())


def render(answer: Answer | WholeAnswer) -> str:
    versions = {"vrnngp": __version__, "Python": platform.python_version()}
    versions |= {n: metadata.version(n) for n in ("jax", "numpyro", "numpy", "scipy", "pandas")}
    return templates().get_template("report.html").render(answer=answer, versions=versions)


@cache
def templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"level": f"{LEVEL:.0%}", "default_ratio": DEFAULT_RATIO}
    environment.tests["known"] = math.isfinite
    environment.filters |= {
        "as": format,
        "listing": lambda items: listing(items, 10, str),
        "name": _name,
        "names": _names,
        "percent": lambda share: format(share, ".1%" if 0.0005 <= share < 0.0195 else ".0%"),
        "rounded": lambda value, *digits: rounded([value], *digits)[0],
        "short": shortened,
    }
    return environment


def _name(text: object, most: int = 120) -> Markup:
    """A name from the user's table. One that runs right to left leaves its sentence alone."""
    return Markup("<bdi>{}</bdi>").format(shortened(text, most))


def _names(members: Sequence[object], most: int = 10, last: str = "and") -> Markup:
    lengths = accumulate(len(str(member)) for member in members[:most])
    most = max(sum(length <= _LIST_LENGTH for length in lengths), 1)
    more = [Markup(f"{len(members) - most:,} more")] * (len(members) > most)
    *first, final = *map(_name, members[:most]), *more
    return Markup(", ").join(first) + f" {last} " + final if first else final
