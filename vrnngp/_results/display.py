"""A fit as text for a terminal, and as HTML for a notebook."""

from html import escape

import pandas as pd

from vrnngp._messages import printable

_MOST_ROWS = 20  # but every selected variable is shown
_COLUMNS = {
    "probability": "{:.3f}",
    "mcse": "{:.3f}",
    "beta_mean": "{:.3g}",
    "rho_median": "{:.3g}",
}


def as_text(heading: str, summary: pd.DataFrame, remarks: list[str]) -> str:
    table, lines = _shown(summary)
    table.index = table.index.map(printable)
    before, after = map(printable, [heading, lines[0]]), map(printable, [*lines[1:], *remarks])
    return "\n".join([*before, "", table.to_string(index_names=False), "", *after])


def as_html(heading: str, summary: pd.DataFrame, remarks: list[str]) -> str:
    """Names are escaped, and the classes keep MathJax from reading dollar signs in them."""
    table, lines = _shown(summary)
    with pd.option_context("display.max_colwidth", None):
        body = table.to_html(escape=True, index_names=False, border=0)
    after = "".join(f"<p>{escape(line)}</p>" for line in [*lines[1:], *remarks])
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(heading)}</strong></p><p>{escape(lines[0])}</p>{body}{after}</div>"
    )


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
    selected = ", ".join(map(str, summary.index[summary["selected"]]))
    lines = [f"Selected: {selected or 'nothing'}"]
    if len(rest := ranked["probability"].iloc[count:]):
        bound = max(rest.max(), 0.001)
        lines.append(f"{len(rest)} more columns have probability {bound:.3f} or less.")
    return table, lines
