"""The report of a shared fit, and of its content with other answers put in."""

import re
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from vrnngp._data.table import prepare_table
from vrnngp._results import effects
from vrnngp._results.report import charts, page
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
    assert parsed.tags.count("svg") == len(mixed_fit.selected)
    order = ["site almost certainly", "dose almost", "How much", "south", "Checks", "numpy"]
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
    # The response is the last column.
    monkeypatch.setattr(effects, "averaged", lambda _, rows, *rest: np.tile(rows.X[:, -1], (3, 1)))
    assert "2024-01-20" in Parsed(charts.effect(_curve(findings, ("day",)), (0, 1), "")).text
    np.testing.assert_allclose(np.sort(_curve(findings, ("gappy",)).x), np.sort(x[5:]), atol=1e-8)
    both = _curve(findings, ("x", "mirror"))
    np.testing.assert_allclose(both.response[0], (x.mean() - both.grid) / x.std(ddof=1), atol=1e-6)
