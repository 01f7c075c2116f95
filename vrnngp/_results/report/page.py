"""The page. It has no script, and its policy forbids the browser every request."""

import math
import os
from collections.abc import Mapping
from importlib import resources

from vrnngp._results.decisions.sensitivity import FITTED
from vrnngp._results.display import rounded
from vrnngp._results.findings import LEVEL, POSSIBLE, Findings, Whole
from vrnngp._results.report import charts, words
from vrnngp._results.report.content import Content, Curve, Extreme, content_of
from vrnngp._results.report.markup import Html, join, name, shortened, table, tag
from vrnngp._saving import storage

_MOST_DRIVERS, _MOST_PAIRS, _MOST_OUTLIERS, _MOST_COLUMNS, _MOST_NOTES = 50, 10, 25, 1000, 50
_SMALL_PAIR = 0.002
_INTERVAL = f"{LEVEL:.0%} credible interval"
_HEAD = Html(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def write(answer: Findings | Whole, path: str | os.PathLike) -> None:
    storage.check_writable(path)
    if isinstance(answer, Whole):
        text = render_whole(answer, {part: content_of(f) for part, f in answer.parts.items()})
    else:
        text = render(content_of(answer))
    storage.write(path, text.encode())


def render(content: Content) -> str:
    return _page(content.target, _sections(content))


def render_whole(whole: Whole, parts: Mapping[str, Content]) -> str:
    """The answer for the target, and then each part's own report."""
    ranked = whole.probabilities.sort_values(ascending=False, kind="stable")
    each = [ranked, *(content.columns["probability"] for content in parts.values())]
    rows = [
        [name(column), *(words.chance(column, p.get(column, 0), whole.forced) for p in each)]
        for column in ranked.index[ranked >= POSSIBLE][:_MOST_DRIVERS]
    ]
    doubted = [part for part, content in parts.items() if not words.trust(content).passed]
    doubt = [tag("strong", "Do not rely on this answer yet.")]
    doubt.append(tag("p", "See the checks of ", words.names(doubted or [""]), " below."))
    kind = whole.outcome.replace("_", "-")
    body = [
        tag("div", *doubt, class_="trust doubt") if doubted else Html(),
        words.lead(whole.target, whole.probabilities, whole.forced),
        _aside(
            f"This {kind} target is fitted in {len(parts)} independent parts. A column drives it "
            "if it drives any of them."
        ),
        table(["Column", "Any part", *parts], rows, "settings") if rows else Html(),
    ]
    for part, content in parts.items():
        body += [tag("h2", "Part: ", name(part), class_="part"), *_sections(content)]
    return _page(whole.target, body)


def _page(target: object, body: list[Html]) -> str:
    style = Html(resources.files(__package__).joinpath("style.css").read_text("utf-8"))
    title = tag("title", f"What drives {shortened(target, 120)}?")
    head = tag("head", _HEAD, title, tag("style", style))
    main = tag("main", join([tag("h1", "What drives ", name(target), "?"), *body], "\n"))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', main), lang='en')}\n"


def _sections(content: Content) -> list[Html]:
    sections = {
        "How much each driver matters": _importance(content),
        "What each driver does": _effects(content),
        "Which columns act together": _interactions(content),
        "Why the highest and lowest rows are so": _extremes(content),
        "How much the prior matters": _priors(content),
        "Checks": _checks(content),
        "Outlying rows": _outliers(content),
        "Method": _method(content),
    }
    return [
        _aside(f"{content.num_rows:,} rows, {len(content.columns):,} candidate columns"),
        tag("section", *_answer(content), class_="answer"),
        *(tag("section", tag("h2", title), *parts) for title, parts in sections.items() if parts),
    ]


def _answer(content: Content) -> list[Html]:
    """A doubt comes before the answer that it is about."""
    passed, headline, reasons = words.trust(content)
    lines = [tag("p", shortened(reason, 2000)) for reason in reasons]
    box = tag("div", tag("strong", headline), *lines, class_="trust" if passed else "trust doubt")
    caveat = _aside("A driver helps to predict, given the other columns. It need not be a cause.")
    return [words.answer(content), box, caveat] if passed else [box, words.answer(content), caveat]


def _importance(content: Content) -> list[Html]:
    ranked = content.columns.sort_values("probability", ascending=False, kind="stable")
    rows = [
        [
            name(column),
            words.chance(column, p, content.forced, 3),
            f"{error:.3f}",
            words.share_of(*share),
        ]
        for column, p, error, *share in ranked.head(_MOST_COLUMNS).itertuples()
    ]
    title = "Every column" if len(rows) == len(ranked) else f"The {len(rows):,} likeliest columns"
    heads = ["Column", "Probability", "Its error", "Share"]
    every = tag("details", tag("summary", title), table(heads, rows, "numbers"))
    if not content.drivers:
        return [tag("p", "No column is more likely than not to be a driver."), every]
    rows = [
        [
            words.label(d.names),
            words.chance(d.names[0], d.probability, content.forced),
            _share(*d.share),
        ]
        for d in content.drivers[:_MOST_DRIVERS]
    ]
    meaning = _aside(
        f"Each driver's share in the variation that the model explains, with its {_INTERVAL}, "
        "if the columns varied independently. What two drivers do together counts for both, so "
        "the shares can add up to more than 100%."
    )
    return [meaning, table(["Driver", "Probability", "Share"], rows, "shares"), every]


def _effects(content: Content) -> list[Html]:
    if not content.curves:
        return []
    limits = charts.response_range(content.curves)
    some = len(content.curves) < len(content.drivers)
    meaning = _aside(
        "Blue shows ",
        name(content.response, 300),
        f", averaged over the table with one column set to each value, and its {_INTERVAL}. "
        "It is drawn only where the table has rows. Grey dots are ",
        "averages of neighbouring rows" if content.pooled else "those rows",
        ", with the other columns' effects taken out (partial residuals).",
        " Rows that give only a limit have no dot, so the dots lean to one side." * content.limits,
        f" These are the {len(content.curves)} largest drivers." * some,
    )
    return [meaning, tag("div", *(_figure(c, limits) for c in content.curves), class_="figures")]


def _figure(curve: Curve, limits: tuple[float, float]) -> Html:
    first, *others = curve.names
    caption = [tag("strong", name(first))]
    if others:
        caption.append(join([", with ", words.names(others, 5), " moving along"]))
    if len(curve.variable.levels or ()) > len(curve.grid):
        caption.append(join([f" (its {len(curve.grid)} commonest levels)"]))
    chart = charts.effect(curve, limits, f"The average effect of {shortened(first, 120)}")
    return tag("figure", tag("figcaption", *caption), chart)


def _interactions(content: Content) -> list[Html]:
    if not content.drivers:
        return []
    pairs = content.pairs[content.pairs["mean"] >= _SMALL_PAIR].head(_MOST_PAIRS)
    if pairs.empty:
        return [tag("p", f"No pair's share is estimated at {_SMALL_PAIR:.1%} or more.")]
    rows = [
        [
            join([name(first), " with ", name(second)]),
            "yes" if i in content.clear_pairs.index else "no",
            _share(*share),
        ]
        for i, first, second, *share in pairs.itertuples()
    ]
    meaning = _aside(
        "The share of the explained variation that needs both columns. What is unknown adds to "
        "every share, so a pair that is not clear may simply add up. Effects that multiply, or "
        "that level off as a probability does, count as acting together."
    )
    return [meaning, table(["Pair", "Clear", "Share"], rows, "shares")]


def _extremes(content: Content) -> list[Html]:
    if not content.extremes:
        return []
    sizes = [abs(v) for row in content.extremes for v in (row.rest, *dict(row.reasons).values())]
    meaning = _aside(
        "Each column's contribution to the row's prediction of ",
        name(content.response, 300),
        " (its Shapley value). They add up to the difference from the average prediction, ",
        f"{rounded([content.extremes[0].baseline], max(sizes) / 3)[0]}.",
    )
    figures = (_extreme(row, max(sizes) or 1) for row in content.extremes)
    return [meaning, tag("div", *figures, class_="figures rows")]


def _extreme(row: Extreme, largest: float) -> Html:
    reasons = [*((name(column), value) for column, value in row.reasons), ("all else", row.rest)]
    texts = rounded([value for _, value in reasons], largest / 3, "+")
    lines = [
        [label, text, charts.signed_bar(value / largest)]
        for (label, value), text in zip(reasons, texts, strict=True)
    ]
    values = f": observed {row.observed:.6g}, predicted {rounded([row.predicted], largest / 3)[0]}"
    caption = tag("figcaption", tag("strong", "Row ", name(row.label)), values)
    return tag("figure", caption, table(["Column", "Adds", ""], lines, "reasons"))


def _priors(content: Content) -> list[Html]:
    priors = content.priors[content.priors.max(axis=1) >= POSSIBLE]
    if priors.empty or priors.shape[1] < 2:
        return []
    priors = priors.sort_values(FITTED, ascending=False, kind="stable").head(_MOST_DRIVERS)
    rows = [
        [
            name(column),
            *("?" if math.isnan(p) else f"{p:.2f}" for p in row),
            tag("span", "depends on the prior" * words.wavers(row), class_="failed"),
        ]
        for column, row in priors.iterrows()
    ]
    meaning = _aside(
        "Each probability, had the prior expected fewer or more drivers. A column whose "
        "probability crosses 0.5 is not settled by the data.",
        " A ? is one that these draws cannot tell." * bool(priors.isna().any(axis=None)),
    )
    heads = ["Column", *(str(label).capitalize() for label in priors), ""]
    return [meaning, tag("div", table(heads, rows, "priors"), class_="wide")]


def _checks(content: Content) -> list[Html]:
    rows = [["Convergence", _result(content.converged), shortened(content.verdict, 2000)]]
    for check, row in content.checks.iterrows():
        details = f"{words.check_value(content, check)} {shortened(row['advice'], 2000)}"
        rows.append([check.replace("_", " ").capitalize(), _result(row["passed"]), details])
    parts = [table(["Check", "Result", "Details"], rows, "checks")]
    predicted, place, errors = content.residuals
    along = {"by its prediction": predicted, "by its place in the table": place}
    figures = [
        tag(
            "figure",
            tag("figcaption", text := f"A row's error, {by}"),
            charts.residuals(x, errors, text),
        )
        for by, x in along.items()
    ]
    meaning = _aside(
        "Each row is predicted from the others, and its error is shown in standard deviations, up "
        "to 5. If all is well, the errors form an even band."
    )
    parts += [tag("h3", "Residuals"), meaning, tag("div", *figures, class_="figures")]
    if content.notes:
        notes = [tag("li", shortened(note, 2000)) for note in content.notes[:_MOST_NOTES]]
        parts += [tag("h3", "Notes on the table"), tag("ul", *notes)]
    return parts


def _outliers(content: Content) -> list[Html]:
    if content.outliers is None:
        return [tag("p", "This fit's model does not look for outliers.")]
    if (count := len(content.outliers)) == 0:
        return [tag("p", "No row is likely to be an outlier.")]
    shown = content.outliers[["value", "probability"]].head(_MOST_OUTLIERS)
    rows = [[name(row), f"{value:.6g}", f"{p:.2f}"] for row, value, p in shown.itertuples()]
    meaning = _aside(
        f"In {count:,} row{'s' * (count > 1)}, ",
        name(content.target),
        " is far from what the other rows suggest. The fit gives such values little weight; check "
        "them for mistakes.",
        f" These are the {len(rows)} clearest." * (len(rows) < count),
    )
    return [meaning, table(["Row", "Value", "Probability"], rows, "numbers")]


def _method(content: Content) -> list[Html]:
    rows = [[key, name(value, 300)] for key, value in content.settings.items()]
    versions = ", ".join(f"{library} {version}" for library, version in content.versions.items())
    return [
        tag("p", shortened(content.method, 5000), class_="method"),
        *(tag("p", shortened(line, 2000)) for line in content.model),
        tag("details", tag("summary", "Settings"), table(["Setting", "Value"], rows, "settings")),
        _aside(f"This report was made with {versions}."),
    ]


def _share(mean: float, lower: float, upper: float) -> Html:
    return join([charts.bar(mean, lower, upper), words.share_of(mean, lower, upper)])


def _result(passed: bool) -> Html:
    word = "passed" if passed else "failed"
    return tag("span", word, class_=word)


def _aside(*children: object) -> Html:
    return tag("p", *children, class_="aside")
