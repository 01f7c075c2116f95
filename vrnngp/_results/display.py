"""A fit as text for a terminal, and the same lines and tables as HTML for a notebook."""

import sys
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._results import tables
from vrnngp._results.findings import LEVEL, Findings, Whole
from vrnngp._results.report import page
from vrnngp._results.report.answer import Answer, Selection, WholeAnswer, answer_of
from vrnngp._results.report.phrases import MOST_NAMES, Effect, chances
from vrnngp._support.messages import listing, printable

_FEWEST_ROWS, _MOST_ROWS = 3, 20  # but every selected variable is shown

Section = list[str | pd.DataFrame]  # a heading, and then lines and tables


def as_text(found: Findings | Whole) -> str:
    def text(block: str | pd.DataFrame) -> str:
        if isinstance(block, str):
            return printable(block)
        body = block.map(printable).rename(index=printable, columns=printable).to_string()
        return "\n".join(["", *map(str.rstrip, body.split("\n")), ""])

    return "\n\n".join("\n".join(map(text, section)).rstrip("\n") for section in _sections(found))


def as_html(found: Findings | Whole) -> str:
    return page.templates().get_template("notebook.html").render(sections=_sections(found))


def set_lines(findings: Findings) -> list[str]:
    """Such as "at least one of x2, x4: 1.00", for columns that stand in for each other."""
    sets = findings.shared_evidence
    return [f"at least one of {listing(names, MOST_NAMES, str)}: {p:.2f}" for names, p in sets]


def _sections(found: Findings | Whole) -> list[Section]:
    answer = answer_of(found)
    if isinstance(answer, Answer):
        title = f"vrnngp fit of {answer.target} ({answer.run.settings.preset} preset)"
        return [[*_of_one(answer, title), *answer.notes]]
    sections, told = [list(_of_whole(answer))], set[str]()  # the parts share their table's notes
    for name, part in answer.parts.items():
        sections.append(
            [*_of_one(part, f"Part {name!r}"), *(n for n in part.notes if n not in told)]
        )
        told.update(part.notes)
    return sections


def _of_whole(whole: WholeAnswer) -> Iterator[str | pd.DataFrame]:
    kind = f": a {whole.kind} outcome, in {len(whole.parts)} parts" * bool(whole.kind)
    yield f"vrnngp fit of {whole.target}{kind}"
    yield from _selection(whole)
    yield f"The probability of driving any {'part' if kind else 'target'}, and each one:"
    shown = _shown(whole)
    cells = [[each.chance(name, 3) for each in (whole, *whole.parts.values())] for name in shown]
    yield pd.DataFrame(cells, list(map(str, shown)), ["any", *whole.parts])
    yield from _not_shown(whole)
    if whole.correlation is not None:
        yield "The correlation of the targets' errors:"
        yield whole.correlation.map("{:z.2f}".format).rename_axis(index=None, columns=None)


def _of_one(answer: Answer, title: str) -> Iterator[str | pd.DataFrame]:
    run, shown = answer.run, _shown(answer)
    yield (
        f"{title}: {answer.num_rows:,} rows, {len(answer.ranked):,} columns, "
        f"{run.settings.num_chains} x {run.num_draws:,} draws"
    )
    yield from _selection(answer)
    yield from set_lines(answer.findings)
    if groups := run.settings.column_groups:
        yield f"Groups of columns: {chances(tables.group_probabilities(run, dict(groups)))}"
    table = pd.DataFrame([answer.chance(n, 3) for n in shown], [*map(str, shown)], ["probability"])
    try:
        cells = [answer.effects.get(name, Effect()) for name in shown]
    except Exception as error:  # whatever it is, the selection must still be shown
        yield from (table, f"The effects could not be computed: {error!r}")
    else:
        yield from _with_effects(table, cells, answer.findings) if any(map(any, cells)) else [table]
    yield from _not_shown(answer)
    with suppress(Exception):  # which the line on failed checks reports
        yield from _r_squared(*answer.explained)
    yield from (answer.verdict, *answer.findings.failed_checks(), *answer.model)


def _with_effects(table: pd.DataFrame, cells: list[Effect], findings: Findings) -> Section:
    table[["change", "effect", f"{LEVEL:.0%} interval", "shape"]] = cells
    steps = " or across a step" * bool(findings.steps)
    cycles = "; for a cycle, from trough to peak" * any(c.shape == "cyclic" for c in cells)
    return [
        table,
        f"An effect is how far {findings.response_label} moves, on average, with that change in "
        f"the column (for numbers, between the quartiles{steps}{cycles}).",
    ]


def _r_squared(whole: float, columns: float, others: str) -> Iterator[str]:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    name, form = "R²" if "²".encode(encoding, "ignore") else "R-squared", f"z.{2 + (whole > 0.99)}f"
    with_others = f" from the columns alone, and {whole:{form}} with {others}" * bool(others)
    if np.isfinite(whole):
        yield f"{name} on left-out rows: {columns:{form}}{with_others}."


def _selection(answer: Selection) -> Iterator[str]:
    yield f"Selected: {', '.join(map(str, answer.found)) or 'nothing'}"
    if answer.forced:
        yield f"Included on request, and not tested: {', '.join(map(str, answer.forced))}"


def _shown(answer: Selection) -> list[Name]:
    return answer.ranked[
        : max(_FEWEST_ROWS, len(answer.selected), len(answer.possible[:_MOST_ROWS]))
    ]


def _not_shown(answer: Selection) -> Iterator[str]:
    if rest := answer.ranked[len(_shown(answer)) :]:
        others = f"{len(rest):,} more columns have" if rest[1:] else "1 more column has"
        yield f"{others} probability {max(answer.probabilities[rest[0]], 0.001):.3f} or less."
