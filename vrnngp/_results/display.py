"""A fit as text for a terminal, and as HTML for a notebook."""

import math
import sys
from html import escape
from typing import TypeAlias

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable
from vrnngp._data.outcomes import outcome_of
from vrnngp._results import tables
from vrnngp._results.explained import explained
from vrnngp._results.findings import LEVEL, POSSIBLE, Findings, Whole
from vrnngp._run.run import Run
from vrnngp._support.messages import advice, listing, printable

_FEWEST_ROWS, _MOST_ROWS = 3, 20  # but every selected variable is shown
_MOST_TERMS, _MOST_NAMES = 6, 10  # in a line


class Heading(str):
    """A line that begins a fit, or a part of one."""


Block: TypeAlias = str | pd.DataFrame


def as_text(answer: Findings | Whole) -> str:
    lines: list[str] = []
    for block in _blocks(answer):
        if isinstance(block, pd.DataFrame):
            body = block.map(printable).rename(index=printable, columns=printable).to_string()
            lines += ["", *map(str.rstrip, body.split("\n")), ""]
        else:
            lines += [""] * (isinstance(block, Heading) and any(lines[-1:])) + [printable(block)]
    return "\n".join(lines)


def as_html(answer: Findings | Whole) -> str:
    """Names are escaped, and the classes keep MathJax from reading dollar signs in them."""
    parts = []
    for block in _blocks(answer):
        if isinstance(block, pd.DataFrame):
            with pd.option_context("display.max_colwidth", None):
                parts.append(block.to_html(escape=True, border=0))
        elif isinstance(block, Heading):
            parts.append(f"<p><strong>{escape(block)}</strong></p>")
        else:
            parts.append(f"<p>{escape(block)}</p>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def set_lines(findings: Findings) -> list[str]:
    """Such as "at least one of x2, x4: 1.00", for columns that stand in for each other."""
    lines = []
    for names, probability in findings.shared_evidence:
        rest = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        shown = ", ".join(map(str, names[:_MOST_NAMES]))
        lines.append(f"at least one of {shown}{rest}: {probability:.2f}")
    return lines


def model_lines(run: Run) -> list[str]:
    """What the model holds besides the columns' effects, where there is something to say."""
    encoding = run.table.encoding
    lines = [*_spread_lines(run), *outcome_of(run.posterior, run.posterior.thinned(1)).description]
    if skewed := [v.name for v in encoding.variables if v.transformed]:
        lines.append(f"Skewed columns, fitted on a compressed scale: {listing(skewed)}.")
    marks = {
        v.name: encoding.columns_of(j).start + 1
        for j, v in enumerate(encoding.variables)
        if v.gappy and v.levels is None
    }
    if telling := [
        n for n, k in marks.items() if abs(np.sign(run.draws["beta"][..., k]).mean()) > LEVEL
    ]:
        lines.append(f"A gap itself tells of the target in {listing(telling)}.")
    if len(shares := tables.noise_shares(run, LEVEL).drop("rows")):
        lines.append(f"Share of the noise ({LEVEL:.0%} interval): {_estimates(shares, '.0%')}.")
    if len(slopes := tables.adjustments(run, LEVEL)):
        lines.append(f"Adjusted for ({LEVEL:.0%} interval): {_estimates(slopes, '.3g')}.")
    return lines


def effect_texts(findings: Findings, position: int) -> tuple[str, str, str]:
    """A column's change, its effect and that effect's interval, or nothing if no path holds it."""
    effect, lower, upper, _, low, high = findings.effects.iloc[position]
    if low is None:
        return "", "", ""
    values = rounded([effect, lower, upper], max(upper - lower, abs(effect) / 50), "+")
    ends = _values(findings.encoding.variables[position], low, high)
    return " to ".join(ends), values[0], " to ".join(values[1:])


def rounded(values: list[float], spread: float, sign: str = "") -> list[str]:
    """To two significant digits of ``spread``."""
    if not (np.isfinite([*values, spread]).all() and spread > 0):
        return [f"{value:{sign}.3g}" for value in values]
    decimals = 1 - math.floor(math.log10(spread))
    if not -6 <= decimals <= 6:
        digits = np.log10(max(np.abs(values).max() / spread, 1)).astype(int) + 2
        return [f"{value:{sign}.{digits}g}" for value in values]
    kept = [round(value, decimals) for value in values]
    return [f"{value:{sign}.{max(decimals, 0)}f}" if value else "0" for value in kept]


def _values(variable: Variable, low: object, high: object) -> list[str]:
    if variable.levels is not None:
        return [str(low), str(high)]
    ends = np.array([low, high], float)
    if (shown := variable.shown(ends)).dtype.kind == "M":
        days = np.ptp(shown) > np.timedelta64(3, "D")
        return list(pd.DatetimeIndex(shown).strftime("%Y-%m-%d" if days else "%Y-%m-%d %H:%M"))
    if np.allclose(ends, ends.round(), 0, 1e-6 * np.ptp(ends)) and np.abs(ends).max() < 1e9:
        return [f"{value:z.0f}" for value in ends]
    return rounded(ends.tolist(), np.ptp(ends) / 3)


def _blocks(answer: Findings | Whole) -> list[Block]:
    if isinstance(answer, Findings):
        name, preset = answer.encoding.target.name, answer.run.settings.preset
        return _of_one(answer, f"vrnngp fit of {name} ({preset} preset)")
    by_part = {name: tables.inclusion_probabilities(f.run) for name, f in answer.parts.items()}
    table = pd.concat([answer.probabilities, *by_part.values()], axis=1, keys=["any", *by_part])
    shown, rest = _likeliest(answer.probabilities)
    kind = answer.outcome.replace("_", "-")
    blocks: list[Block] = [
        Heading(f"vrnngp fit of {answer.target}: a {kind} outcome, in {len(by_part)} parts"),
        *_selection(answer.probabilities, answer.forced),
        "The probability of driving any part, and each one:",
        _labelled(_marked(table.loc[answer.probabilities.index[shown]], answer.forced)),
        *rest,
    ]
    told: set[str] = set()  # the parts share their notes on the table
    for name, findings in answer.parts.items():
        own = _of_one(findings, f"Part {name!r}")
        blocks += [block for block in own if not (isinstance(block, str) and block in told)]
        told |= set(map(advice, findings.table.notes))
    return blocks


def _of_one(findings: Findings, title: str) -> list[Block]:
    run, probabilities = findings.run, tables.inclusion_probabilities(findings.run)
    heading = (
        f"{title}: {len(run.table.y):,} rows, {len(probabilities):,} columns, "
        f"{run.settings.num_chains} x {run.num_draws:,} draws"
    )
    shown, rest = _likeliest(probabilities)
    table = _marked(probabilities.iloc[shown].to_frame(), findings.forced)
    try:
        rest = [_with_effects(table, findings, shown), *rest, _r_squared(findings)]
    except Exception as error:  # whatever it is, the selection must still be shown
        rest.append(f"The effects could not be computed: {error!r}")
    remarks = [str(run.verdict), *findings.failed_checks(), *model_lines(run), *findings.notes()]
    return [
        Heading(heading),
        *_selection(probabilities, findings.forced),
        *set_lines(findings),
        *_group_lines(run),
        _labelled(table),
        *filter(None, rest),
        *map(advice, remarks),
    ]


def _with_effects(table: pd.DataFrame, findings: Findings, shown: np.ndarray) -> str:
    """Adds the drivers' effects to the table, and returns the line that explains them."""
    names, probabilities = findings.encoding.names, tables.inclusion_probabilities(findings.run)
    in_sets = {name for members, _ in findings.shared_evidence for name in members}
    drivers = [j for j in shown if probabilities.iloc[j] > 0.5 or names[j] in in_sets]
    if not drivers:
        return ""
    cells = {j: [*effect_texts(findings, j), findings.effects["shape"].iloc[j]] for j in drivers}
    heads = ["change", "effect", f"{LEVEL:.0%} interval", "shape"]
    table[heads] = [cells.get(j, [""] * len(heads)) for j in shown]
    steps = " or across a step" * bool(findings.steps)
    cycles = "; for a cycle, from trough to peak" * any(c[-1] == "cyclic" for c in cells.values())
    return (
        f"An effect is how far {findings.response_label} moves, on average, with that change in "
        f"the column (for numbers, between the quartiles{steps}{cycles})."
    )


def _spread_lines(run: Run) -> list[str]:
    if not (run.form.spread and len(run.form.spread.features)):
        return []
    posterior, likely = run.posterior, tables.spread_probabilities(run).nlargest(_MOST_NAMES)
    term, context = posterior.model.noise_terms[-1], posterior.context(run.table.as_rows())
    logs = [run.draws[name].mean() for name in term.reads] @ context[-len(term.reads) :]
    names = ", ".join(f"{name} {p:.2f}" for name, p in likely.items() if p >= POSSIBLE)
    ratio = np.exp(np.ptp(np.quantile(logs, [0.05, 0.95])) / 2)
    return [
        f"Drivers of spread: {names}. The noise is {ratio:.1f} times as large in the noisiest "
        "tenth of the rows as in the quietest."
    ]


def _group_lines(run: Run) -> list[str]:
    if not run.settings.column_groups:
        return []
    found = tables.group_probabilities(run, dict(run.settings.column_groups))
    shown = [f"{name} {p:.2f}" for name, p in found.nlargest(_MOST_NAMES).items()]
    rest = f" and {len(found) - len(shown)} more" * (len(found) > len(shown))
    return [f"Groups of columns: {', '.join(shown)}{rest}"]


def _r_squared(findings: Findings) -> str:
    try:
        whole, columns, others = explained(findings)
    except Exception:  # which the line on failed checks reports
        return ""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    name = "R²" if "²".encode(encoding, "ignore") else "R-squared"
    form = f"z.{2 + (whole > 0.99)}f"
    with_others = f" from the columns alone, and {whole:{form}} with {others}" * bool(others)
    return f"{name} on left-out rows: {columns:{form}}{with_others}." * bool(np.isfinite(whole))


def _selection(probabilities: pd.Series, forced: list[Name]) -> list[str]:
    found = [name for name, p in probabilities.items() if p > 0.5 and name not in forced]
    asked = f"Included on request, and not tested: {', '.join(map(str, forced))}"
    return [f"Selected: {', '.join(map(str, found)) or 'nothing'}", *[asked] * bool(forced)]


def _marked(probabilities: pd.DataFrame, forced: list[Name]) -> pd.DataFrame:
    texts = probabilities.map("{:.3f}".format)
    texts.loc[[name in forced for name in texts.index]] = "forced"
    return texts


def _likeliest(probabilities: pd.Series) -> tuple[np.ndarray, list[str]]:
    """The positions of the columns to show, and a line on the others."""
    values = probabilities.to_numpy()
    possible = np.clip((values >= POSSIBLE).sum(), _FEWEST_ROWS, _MOST_ROWS)
    shown, rest = np.split(np.argsort(-values, kind="stable"), [max(possible, sum(values > 0.5))])
    if len(rest) == 0:
        return shown, []
    others = f"{len(rest):,} more columns have" if len(rest) > 1 else "1 more column has"
    return shown, [f"{others} probability {max(values[rest].max(), 0.001):.3f} or less."]


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis([str(name) for name in table.index])


def _estimates(table: pd.DataFrame, form: str) -> str:
    shown = [
        f"{name} {mean:{form}} ({lower:{form}} to {upper:{form}})"
        for name, mean, lower, upper in table.head(_MOST_TERMS).itertuples()
    ]
    return ", ".join(shown) + f" and {len(table) - len(shown)} more" * (len(table) > len(shown))
