"""The report of a shared fit, and of its answer with other findings put in."""

import re
from copy import copy
from html.parser import HTMLParser
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.data.helpers import prepare_table
from vrnngp._results import effects
from vrnngp._results.findings import Findings, Whole
from vrnngp._results.report import charts, page
from vrnngp._results.report.answer import Answer, Driver, Selection, WholeAnswer

ODD = "<b lang=\"x\" onclick='y'>R&D</b> 'µ' {{ 6 * 7 }}"


class Parsed(HTMLParser):
    """``text`` has white space as a browser shows it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self._texts = [], [], []
        self.feed(html)
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self._texts.append(data * (self.cdata_elem != "style"))


@pytest.fixture(scope="module")
def answer(mixed_fit):
    """With all its parts computed, which its copies then share."""
    page.render(found := Answer(mixed_fit._findings))
    return changed(found, converged=True, checks=found.checks.assign(passed=True))


def changed(answer, **changes):
    vars(other := copy(answer)).update(changes)
    return other


def text_of(answer, **changes):
    return Parsed(page.render(changed(answer, **changes))).text


def test_the_file_stands_alone_and_leads_with_the_answer(mixed_fit, tmp_path):
    mixed_fit.report(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    parsed = Parsed(html)
    assert html.lstrip().startswith("<!DOCTYPE html>")
    assert not {"script", "link", "img", "image", "iframe"} & set(parsed.tags)
    links = [value for name, value in parsed.attributes if name.endswith(("src", "href"))]
    assert all(link.startswith("#") for link in links)
    assert not re.search(r"url\((?!#)|@import|https?:|nan\b", re.sub(r'xmlns\S*"', "", html))
    assert parsed.tags.count("svg") == len(mixed_fit.selected) + 2  # and two of residuals
    order = ["site almost certainly", "dose almost", "How much", "partial", "Checks", "numpy"]
    places = [parsed.text.index(words) for words in order]
    assert places == sorted(places)


def test_the_users_figures_and_style_play_no_part(mixed_fit, answer):
    figures = plt.get_fignums()
    with plt.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        assert charts.of_residuals(mixed_fit._findings) == answer.residual_charts
        assert plt.rcParams["text.usetex"]
    assert plt.get_fignums() == figures


def test_every_view_states_the_same_effects(mixed_fit, answer):
    views = repr(mixed_fit), Parsed(mixed_fit._repr_html_()).text, text_of(answer)
    assert list(answer.effects) == ["dose", "site"]
    for change, size, interval, _ in answer.effects.values():
        assert all(words in view for view in views for words in (change, size, interval))


def test_a_path_that_cannot_be_written(fit, tmp_path):
    with pytest.raises(ValueError, match="does not exist"):
        fit.report(tmp_path / "absent" / "report.html")


def assert_only_text(parsed):
    assert "onclick" not in dict(parsed.attributes)
    assert "u" not in parsed.tags
    assert ODD in parsed.text


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
@pytest.mark.filterwarnings("error:Glyph")
def test_the_tables_names_stay_text(tmp_path):
    X, y = samples.mixed()
    X = X.replace({"north": "</svg><u>", "west": "温度 $\\x$"}).rename(columns={"dose": ODD})
    labels = [f"<u>{i}" for i in range(len(y))]
    X, y = X.set_axis(labels), y.set_axis(labels).rename("</title><u>\x1b")
    fit = vrnngp.fit(X, y, **samples.SHORT)
    fit.report(tmp_path / "report.html")
    for html in (tmp_path / "report.html").read_text("utf-8"), fit._repr_html_():
        assert_only_text(Parsed(html))
        assert "\x1b" not in html
    assert "温度 $\\x$" in Parsed(charts.of_effects(fit._findings, [("site",)])[0].svg).text


def test_findings_stay_text(answer):
    other = changed(
        answer,
        drivers=[answer.drivers[0]._replace(names=(ODD, 3))],
        effect_charts=[answer.effect_charts[0]._replace(names=(ODD, ODD))],
        pairs=pd.DataFrame([[ODD, ODD, 0.2, 0.1, 0.3, 1.0]], columns=answer.pairs.columns),
        verdict=ODD,
        checks=answer.checks.assign(passed=False, advice=ODD),
        notes=[ODD],
        model=[ODD],
        outliers=pd.DataFrame({"value": 1.0, "probability": 1.0}, [ODD]),
        settings={"always_include": ODD},
    )
    assert_only_text(parsed := Parsed(page.render(other)))
    assert f"At least one of {ODD} or 3 almost certainly matters" in parsed.text
    assert "columns: dose and site; at least one of <b" in parsed.text


def test_a_doubt_comes_before_the_answer(answer):
    assert "passed its checks" in text_of(answer)
    failed = text_of(answer, checks=answer.checks.assign(passed=False, advice="Set groups."))
    assert failed.index("may be wrong") < failed.index("Set groups.") < failed.index("found among")
    stuck = text_of(answer, converged=False, verdict="Draw more.")
    assert stuck.index("Do not rely") < stuck.index("Draw more.") < stuck.index("found among")
    assert "passed its checks" not in failed + stuck


def test_the_report_counts_the_selected_columns_whatever_stands_in_for_them(mixed_fit):
    findings = Findings(mixed_fit._run)
    vars(findings).update(vars(mixed_fit._findings), shared_evidence=[(("age", "dose"), 1.0)])
    text = text_of(Answer(findings))
    assert "2 drivers of response were found among 5 columns: dose and site." in text
    assert "dose and age stand in for each other" in text


def test_a_small_but_clear_pair_is_named_and_none_is_denied(answer):
    pairs = pd.DataFrame([["dose", "site", 0.009, 0.004, 0.03, 0.95]], columns=answer.pairs.columns)
    assert "other: dose with site (0.9%)." in text_of(answer, pairs=pairs)
    assert "unlikely to exceed 3%" in text_of(answer, pairs=pairs.assign(probability=0.2))


def test_a_driver_that_depends_on_the_prior_is_marked(answer):
    priors = 1.0 * answer.priors.gt(0.5).mul(0).add(answer.priors["fitted"] > 0.5, axis=0)
    assert "depends on the prior" not in text_of(answer, priors=priors)
    priors.iloc[0, :2] = np.nan, 0.3
    text = text_of(answer, priors=priors)
    assert text.count("depends on the prior") == 2
    assert "fewer drivers gives 0.30" in text


def test_the_extreme_rows_are_explained(answer):
    y = samples.mixed()[1]
    assert [row.label for row in answer.extremes] == [*y.nlargest(2).index, *y.nsmallest(2).index]
    for row in answer.extremes:
        assert row.predicted == pytest.approx(row.observed, abs=0.5)
        assert row.baseline + sum(row.reasons.values()) + row.rest == pytest.approx(row.predicted)
    assert next(iter(answer.extremes[0].reasons)) == "site"


def test_the_method_is_the_one_that_ran(fit, paper_fit):
    texts = (text_of(Answer(each._findings)) for each in (fit, paper_fit))
    usual, published = (re.search("Drivers of y were.*credible intervals", t)[0] for t in texts)
    assert all(words in usual for words in ("revision", "outliers", f"4 chains of {fit.num_draws}"))
    assert all(words in published for words in ("as published", "3 nearest", "reference prior"))
    assert "outliers" not in published


def test_a_whole_doubts_what_a_part_doubts(answer, mixed_fit):
    whole = WholeAnswer(Whole("y", "two_part", mixed_fit.inclusion_probabilities, {}))
    text = text_of(whole, parts={"whether": answer, "<u>": changed(answer, converged=False)})
    assert text.index("See the checks of <u>") < text.index("Part: whether")
    assert "Do not rely" not in text_of(whole, parts={"whether": answer})


def test_nothing_selected(answer):
    probabilities = pd.Series([0.3, 0, 0.01, 0, 0], list(answer.probabilities))
    text = text_of(answer, **vars(Selection("response", probabilities, [])), drivers=[])
    assert "No column was found to drive response." in text
    assert "not ruled out: dose (probability 0.30)" in text


def test_the_size_is_bounded(answer):
    names = [f"{'température ' * 40}{j}" for j in range(3000)]
    large = changed(
        answer,
        **vars(Selection("y", pd.Series(0.6, names), [])),
        columns=pd.DataFrame(0.6, names, answer.columns.columns),
        drivers=[Driver(tuple(names[j : j + 30]), 1.0, np.ones(3)) for j in range(0, 3000, 30)],
        outliers=pd.DataFrame({"value": 1.0, "probability": 1.0}, names),
    )
    assert len(page.render(large).encode()) < 1e6


def test_effects_share_a_scale_that_a_wild_value_does_not_stretch(mixed_fit, monkeypatch):
    findings = copy(mixed_fit._findings)
    findings.residuals = np.append(findings.residuals[1:], -999)
    monkeypatch.setattr(charts, "_svg", lambda ax: ax.get_ylim())
    first, second = (chart.svg for chart in charts.of_effects(findings, [("dose",), ("site",)]))
    assert first == second
    assert first[0] > -3


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
def test_curves_of_dates_gaps_holes_and_sets(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 40)
    X = pd.DataFrame(
        {
            "day": pd.date_range("2024-01-01", periods=40),
            "gappy": np.where(np.arange(40) < 5, np.nan, x),
            "split": x + 4 * (np.arange(40) % 2),
            "x": x,
            "mirror": -x,
        }
    )

    table = prepare_table(X, x, "impute", "keep", ())
    findings = SimpleNamespace(table=table, encoding=table.encoding, residuals=0 * x, pooled=False)
    findings.effects = pd.DataFrame({"shape": ["rising"] * 5})
    # The response is the last column.
    monkeypatch.setattr(effects, "averaged", lambda _, rows, *rest: np.tile(rows.X[:, -1], (3, 1)))
    assert "2024-Feb" in Parsed(charts.of_effects(findings, [("day",)])[0].svg).text
    both = charts.curve(findings, ("x", "mirror"))
    np.testing.assert_allclose(both["mean"], (x.mean() - both.index) / x.std(ddof=1), atol=1e-6)

    monkeypatch.setattr(charts, "_svg", lambda ax: ax)
    gappy, split = (chart.svg for chart in charts.of_effects(findings, [("gappy",), ("split",)]))
    dots = gappy.collections[-1].get_offsets()[:, 0]
    np.testing.assert_allclose(np.sort(dots), np.sort(x[5:]), atol=1e-8)
    places, heights = split.lines[0].get_xydata().T
    assert np.isnan(heights).tolist() == ((places > 1) & (places < 4)).tolist()
    assert np.isnan(heights).any()


def test_a_failed_report_leaves_the_old_one(fit, tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr("os.fsync", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit.report(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
