"""The report of a shared fit, and of its content with other answers put in."""

import re
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests import samples
from tests.data.helpers import prepare_table
from vrnngp._results import effects
from vrnngp._results.findings import Findings, Whole
from vrnngp._results.report import charts, method, page
from vrnngp._results.report.content import Driver, _curve, content_of


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data * (self.lasttag != "style")


@pytest.fixture(scope="module")
def content(mixed_fit):
    return content_of(mixed_fit._findings)


def text_of(content, **changes):
    return Parsed(page.render(replace(content, **changes))).text


def test_the_file_stands_alone_and_leads_with_the_answer(mixed_fit, tmp_path):
    mixed_fit.report(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    parsed = Parsed(html)
    assert not {"script", "link", "img", "iframe"} & set(parsed.tags)
    assert not {"src", "href"} & parsed.attributes
    assert not re.search(r"url\(|@import|https?:|nan\b", html)
    assert parsed.tags.count("svg") == len(mixed_fit.selected) + 2  # and two of residuals
    order = ["site almost certainly", "dose almost", "How much", "partial", "Checks", "numpy"]
    places = [parsed.text.index(words) for words in order]
    assert places == sorted(places)


def test_a_path_that_cannot_be_written(fit, tmp_path):
    with pytest.raises(ValueError, match="does not exist"):
        fit.report(tmp_path / "absent" / "report.html")


def test_names_stay_text(content):
    odd = "<b id=\"x\">R&D</b> 'µ'"
    curve = content.curves[0]._replace(names=(odd, odd), grid=np.array(["<u>", "a", "b"], object))
    html = page.render(
        replace(
            content,
            target=odd,
            response=odd,
            columns=content.columns.rename(index={"age": odd}),
            drivers=[content.drivers[0]._replace(names=(odd, 3))],
            curves=[curve],
            pairs=pd.DataFrame([[odd, odd, 0.2, 0.1, 0.3]], columns=content.pairs.columns),
            verdict=odd,
            checks=content.checks.assign(passed=False, advice=odd),
            notes=[odd],
            model=[odd],
            method=odd,
            extremes=[content.extremes[0]._replace(label=odd, reasons=[(odd, 1.0)])],
            priors=content.priors.rename(index={"dose": odd}),
            outliers=pd.DataFrame({"value": 1.0, "probability": 1.0}, [odd]),
            settings={"always_include": odd},
        )
    )
    parsed = Parsed(html)
    assert "id" not in parsed.attributes
    assert "u" not in parsed.tags
    assert f"At least one of {odd} or 3 almost certainly matters" in parsed.text


def test_a_doubt_comes_before_the_answer(content):
    good = replace(content, converged=True, checks=content.checks.assign(passed=True))
    assert "passed its checks" in text_of(good)
    failed = text_of(good, checks=content.checks.assign(passed=False, advice="Set groups."))
    assert failed.index("may be wrong") < failed.index("Set groups.") < failed.index("found among")
    stuck = text_of(good, converged=False, verdict="Draw more.")
    assert stuck.index("Do not rely") < stuck.index("Draw more.") < stuck.index("found among")
    assert "passed its checks" not in failed + stuck


def test_the_report_counts_the_selected_columns_whatever_stands_in_for_them(mixed_fit):
    findings = Findings(mixed_fit._run)
    vars(findings).update(vars(mixed_fit._findings), shared_evidence=[(("dose", "age"), 1.0)])
    text = text_of(content_of(findings))
    assert "2 drivers of response were found among 5 columns: dose and site." in text
    assert "dose and age stand in for each other" in text


def test_a_small_but_clear_pair_is_named_and_none_is_denied(content):
    pairs = pd.DataFrame([["dose", "site", 0.009, 0.004, 0.03]], columns=content.pairs.columns)
    assert "other: dose with site (0.9%)" in text_of(content, pairs=pairs, clear_pairs=pairs)
    assert "unlikely to exceed 3%" in text_of(content, pairs=pairs, clear_pairs=pairs[:0])


def test_a_driver_that_depends_on_the_prior_is_marked(content):
    priors = 1.0 * content.priors.gt(0.5).mul(0).add(content.priors["fitted"] > 0.5, axis=0)
    assert "depends on the prior" not in text_of(content, priors=priors)
    priors.iloc[0, :2] = np.nan, 0.3
    text = text_of(content, priors=priors)
    assert text.count("depends on the prior") == 2
    assert "fewer drivers gives 0.30" in text


def test_the_extreme_rows_are_explained(content):
    y = samples.mixed()[1]
    assert [row.label for row in content.extremes] == [*y.nlargest(2).index, *y.nsmallest(2).index]
    for row in content.extremes:
        assert row.predicted == pytest.approx(row.observed, abs=0.5)
        total = row.baseline + sum(dict(row.reasons).values()) + row.rest
        assert total == pytest.approx(row.predicted)
    assert content.extremes[0].reasons[0][0] == "site"


def test_the_method_is_the_one_that_ran(fit, paper_fit):
    usual, published = (method.paragraph(f._findings) for f in (fit, paper_fit))
    assert all(words in usual for words in ("revision", "outliers", f"4 chains of {fit.num_draws}"))
    assert all(words in published for words in ("as published", "3 nearest", "reference prior"))
    assert "outliers" not in published


def test_a_whole_doubts_what_a_part_doubts(content, mixed_fit):
    whole = Whole("y", "two_part", mixed_fit.inclusion_probabilities, {})
    good = replace(content, converged=True, checks=content.checks.assign(passed=True))
    parts = {"whether": good, "<u>": replace(good, converged=False)}
    parsed = Parsed(page.render_whole(whole, parts))
    assert parsed.text.index("See the checks of <u>") < parsed.text.index("Part: whether")
    assert "Do not rely" not in page.render_whole(whole, {"whether": good})


def test_nothing_selected(content):
    columns = content.columns.assign(probability=[0.3, 0, 0.01, 0, 0])
    text = text_of(content, drivers=[], curves=[], columns=columns)
    assert "No column was found to drive response." in text
    assert "not ruled out: dose (probability 0.30)" in text


def test_the_size_is_bounded(content):
    names = [f"{'température ' * 40}{j}" for j in range(3000)]
    large = replace(
        content,
        columns=pd.DataFrame(0.6, names, content.columns.columns),
        drivers=[Driver(tuple(names[j : j + 30]), 1.0, np.ones(3)) for j in range(0, 3000, 30)],
        outliers=pd.DataFrame({"value": 1.0, "probability": 1.0}, names),
    )
    assert len(page.render(large).encode()) < 1e6


def test_a_wild_value_does_not_flatten_the_curves(content):
    curve = content.curves[0]
    wild = curve._replace(y=np.append(curve.y[1:], -999))
    assert charts.response_range([wild])[0] > -3


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
def test_curves_of_dates_gaps_and_sets(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 40)
    X = pd.DataFrame(
        {
            "day": pd.date_range("2024-01-01", periods=40),
            "gappy": np.where(np.arange(40) < 5, np.nan, x),
            "x": x,
            "mirror": -x,
        }
    )

    table = prepare_table(X, x, "impute", "keep", ())
    findings = SimpleNamespace(table=table, encoding=table.encoding, residuals=0 * x, pooled=False)
    findings.effects = pd.DataFrame({"shape": ["rising"] * 4})
    # The response is the last column.
    monkeypatch.setattr(effects, "averaged", lambda _, rows, *rest: np.tile(rows.X[:, -1], (3, 1)))
    assert "2024-01-20" in Parsed(charts.effect(_curve(findings, ("day",)), (0, 1), "")).text
    np.testing.assert_allclose(np.sort(_curve(findings, ("gappy",)).x), np.sort(x[5:]), atol=1e-8)
    both = _curve(findings, ("x", "mirror"))
    np.testing.assert_allclose(both.response[0], (x.mean() - both.grid) / x.std(ddof=1), atol=1e-6)


def test_a_failed_report_leaves_the_old_one(fit, tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr("os.fsync", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit.report(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
