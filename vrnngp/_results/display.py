"""A fit as text for a terminal, and as HTML for a notebook."""

from html import escape

import pandas as pd

from vrnngp._results import tables
from vrnngp._results.findings import Findings
from vrnngp._run.run import Run
from vrnngp._support.messages import listing, printable

_MOST_ROWS = 20  # but every selected variable is shown
_MOST_TERMS, _MOST_NAMES = 6, 10  # in a line
_LEVEL = 0.9
_WARPED = 0.9  # posterior probability
_COLUMNS = {
    "probability": "{:.3f}",
    "mcse": "{:.3f}",
    "beta_mean": "{:.3g}",
    "rho_median": "{:.3g}",
    "linear": "{:.2f}",
}


def as_text(findings: Findings) -> str:
    before, table, after = _parts(findings)
    body = table.rename(printable).to_string(index_names=False)
    return "\n".join([*map(printable, before), "", body, "", *map(printable, after)])


def as_html(findings: Findings) -> str:
    """Names are escaped, and the classes keep MathJax from reading dollar signs in them."""
    (heading, *before), table, after = _parts(findings)
    with pd.option_context("display.max_colwidth", None):
        body = table.to_html(escape=True, index_names=False, border=0)
    above, below = ("".join(f"<p>{escape(line)}</p>" for line in part) for part in (before, after))
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(heading)}</strong></p>{above}{body}{below}</div>"
    )


def set_lines(findings: Findings) -> list[str]:
    """Such as "one of x2, x4: 1.00", for columns that share their probability."""
    lines = []
    for names, probability in findings.shared_evidence:
        rest = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        lines.append(f"one of {', '.join(map(str, names[:_MOST_NAMES]))}{rest}: {probability:.2f}")
    return lines


def model_lines(run: Run) -> list[str]:
    """What the model holds besides the columns' effects, where there is something to say."""
    encoding, draws = run.table.encoding, run.draws
    lines, name = [], encoding.target.name
    if encoding.classes is not None:
        first, second = encoding.classes
        lines.append(f"The outcome is binary: {second!r} against {first!r}. beta is in probits.")
    elif encoding.target.transformed:
        lines.append(f"beta is in units of log({name}).")
    elif "warp" in draws and (draws["warp"] != 0).mean() > _WARPED:
        lines.append(f"{name} is fitted on a warped scale. beta is in its units near its median.")
    if skewed := [v.name for v in encoding.variables if v.transformed]:
        lines.append(f"Skewed columns, with beta and rho at their medians: {listing(skewed)}.")
    if len(shares := tables.noise_shares(run, _LEVEL).drop("rows")):
        lines.append(f"Share of the noise ({_LEVEL:.0%} interval): {_estimates(shares, '.0%')}.")
    if len(slopes := tables.adjustments(run, _LEVEL)):
        lines.append(f"Adjusted for ({_LEVEL:.0%} interval): {_estimates(slopes, '.3g')}.")
    return lines


def _parts(findings: Findings) -> tuple[list[str], pd.DataFrame, list[str]]:
    """The lines before the table of columns, that table, and the lines after it."""
    run, encoding = findings.run, findings.encoding
    heading = (
        f"vrnngp fit of {encoding.target.name} ({run.settings.preset} preset): "
        f"{len(run.table.y):,} rows, {len(encoding.names):,} columns, "
        f"{run.settings.num_chains} x {run.num_draws:,} draws"
    )
    table, (selected, *rest) = _shown(tables.summary(run))
    remarks = [*model_lines(run), str(run.verdict), *findings.failed_checks(), *findings.notes()]
    return [heading, selected, *set_lines(findings)], table, [*rest, *remarks]


def _estimates(table: pd.DataFrame, form: str) -> str:
    shown = [
        f"{name} {mean:{form}} ({lower:{form}} to {upper:{form}})"
        for name, mean, lower, upper in table.head(_MOST_TERMS).itertuples()
    ]
    return ", ".join(shown) + f" and {len(table) - len(shown)} more" * (len(table) > len(shown))


def _shown(summary: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The top rows as text; the selection, and a line on the rows left out."""
    ranked = summary.sort_values("probability", ascending=False, kind="stable")
    count = max(_MOST_ROWS, int(ranked["selected"].sum()))
    table = pd.DataFrame(
        {
            name: [
                "" if pd.isna(value) else form.format(value) for value in ranked[name].iloc[:count]
            ]
            for name, form in _COLUMNS.items()
        },
        index=ranked.index[:count].map(str),
    )
    if not ranked["linear"].any():
        del table["linear"]
    selected = ", ".join(map(str, summary.index[summary["selected"]]))
    lines = [f"Selected: {selected or 'nothing'}"]
    if len(rest := ranked["probability"].iloc[count:]):
        bound = max(rest.max(), 0.001)
        lines.append(f"{len(rest)} more columns have probability {bound:.3f} or less.")
    return table, lines
