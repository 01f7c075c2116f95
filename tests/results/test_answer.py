"""The printed answer: effects, shapes, and where they are drawn."""

from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from vrnngp._results import display, findings
from vrnngp._results.explain import partial
from vrnngp._results.explain.pairs import agreement
from vrnngp._results.explain.profiles import beside, shape_of
from vrnngp._results.report.phrases import rounded

GRID = np.linspace(-1, 1, 7)


def test_an_effect_is_the_contrast_between_the_quartiles(fit):
    """Only the few warped draws are not exact in both."""
    X, summary = samples.small()[0], fit.summary()
    for name in "ab":
        low, high = X[name].quantile([0.25, 0.75])
        mean, lower, upper = fit.contrast({name: low}, {name: high})
        own = summary.loc[name]
        assert own["effect"] == pytest.approx(mean, abs=0.15 * (upper - lower))
        assert 0.6 < (own["effect_upper"] - own["effect_lower"]) / (upper - lower) < 1.6
    inert = np.where(summary["probability"][2:] < 0.1, "none", "unclear")
    assert summary["shape"].tolist() == ["wavy", "rising", *inert]
    assert list(summary)[:3] == ["probability", "mcse", "selected"]


def test_a_category_goes_from_its_lowest_level_to_its_highest(mixed_fit):
    site, batch = (mixed_fit.summary().loc[name] for name in ("site", "batch"))
    assert site["effect"] == pytest.approx(3, abs=0.3)
    assert site["shape"].startswith("south > ")
    assert batch[["effect", "effect_lower", "effect_upper", "shape"]].tolist() == [0, 0, 0, "none"]


def test_the_answer_leads_with_effects_and_ends_with_trust(fit):
    text = repr(fit)
    order = ["Selected: a, b", "effect", "wavy", "rising", "on left-out rows: 0.9", fit.verdict]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert "beta" not in text
    assert "e-" not in str(fit.importance()) + str(fit.interactions())


def test_a_fault_in_the_effects_loses_nothing(fit):
    with patch.object(findings, "profiles", side_effect=ZeroDivisionError):
        text = repr(vrnngp.Fit(fit._run))
    assert all(words in text for words in ("Selected: a, b", "could not be computed", fit.verdict))


def test_a_whole_shows_each_part_and_each_note_once(mixed_fit):
    parts = {"<whether>": mixed_fit._findings, "amount": mixed_fit._findings}
    whole = findings.Whole("y", "two_part", mixed_fit.inclusion_probabilities, parts)
    text = display.as_text(whole)
    assert text.count("Selected: dose, site") == 3
    assert text.count("Constant columns") == 1
    assert "<whether>" not in display.as_html(whole)


@pytest.mark.parametrize(
    ("curve", "word"),
    [
        (GRID, "rising"),
        (-np.exp(GRID / 3), "falling"),
        (np.minimum(GRID, 0), "rising, levels off"),
        (-np.exp(3 * GRID), "falling, steepens"),
        (GRID**2, "valley"),
        (-((GRID - 0.3) ** 2), "peak"),
        (np.sin(4 * GRID), "wavy"),
    ],
)
def test_a_shape_is_named_only_if_the_paths_agree(curve, word):
    noise = np.random.default_rng(0).standard_normal((400, len(GRID)))
    assert shape_of(GRID, curve + 0.01 * noise) == word
    assert shape_of(GRID, curve + 100 * noise) == "unclear"


@pytest.mark.parametrize(
    ("shape", "change", "word"),
    [
        ("rising, steepens", 0.2, "rising, steepens"),
        ("rising, steepens", -0.2, "flat in the middle"),
        ("falling", 0.2, "flat in the middle"),
        ("falling", 3, "wavy"),
        ("valley", -3, "valley"),
    ],
)
def test_a_shape_never_names_a_direction_that_the_effect_lacks(shape, change, word):
    assert beside(shape, change + np.linspace(-1.7, 1.7, 100)) == word


def test_the_summary_gives_the_ends_of_each_effect_at_any_level(mixed_fit):
    usual, narrow = mixed_fit.summary(), mixed_fit.summary(level=0.5)
    ends = usual[["effect_from", "effect_to"]]
    quartiles = samples.mixed()[0]["dose"].quantile([0.25, 0.75])
    assert ends.loc["dose"].tolist() == pytest.approx(quartiles.tolist())
    assert ends.loc["site", "effect_to"] == "south"
    assert ends.loc["batch"].isna().all()
    for name in "dose", "site":
        low, high = ends.loc[name]
        expected = mixed_fit.contrast({name: low}, {name: high}, level=0.5)
        width = usual.loc[name, "effect_upper"] - usual.loc[name, "effect_lower"]
        found = narrow.loc[name, ["effect", "effect_lower", "effect_upper"]].tolist()
        assert found == pytest.approx(expected.tolist(), abs=0.15 * width)
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        mixed_fit.summary(90)


@pytest.mark.parametrize(
    ("values", "spread", "texts"),
    [
        ([0.1523, -0.0001], 0.2, ["+0.15", "0"]),
        ([123456.0], 4000, ["+123500"]),
        ([3.14159e-12], 1e-13, ["+3.14e-12"]),
        ([0.0, np.inf], 0.0, ["+0", "+inf"]),
    ],
)
def test_numbers_have_the_digits_that_their_interval_supports(values, spread, texts):
    assert rounded(values, spread, "+") == texts


def test_stretches_leave_out_holes_and_lone_rows():
    x = np.concatenate([np.linspace(0, 1, 30), np.linspace(3, 4, 30), [50]])
    assert partial.stretches(x).tolist() == [[0, 1], [3, 4]]
    assert partial.stretches(np.repeat([1.0, 2, 3], 4)).tolist() == [[1, 1], [2, 2], [3, 3]]
    assert partial.stretches(np.append(np.zeros(50), 1)).tolist() == [[0, 0], [1, 1]]


def test_yes_and_no_are_pooled():
    x = np.linspace(0, 1, 200)
    errors = np.resize([-0.5, 0.5], 200)
    places, heights = partial.dots(x, errors, np.array([0.0, 1]), np.array([0.0, 2]), pooled=True)
    assert len(places) == 10
    np.testing.assert_allclose(heights, 2 * places, atol=1e-9)


def test_partial_residuals_hug_the_curve_that_raw_rows_do_not(mixed_fit):
    """The site moves rows by 3, and the noise by 0.1."""
    ax = mixed_fit.plot_effect("dose")
    x, y = ax.collections[-1].get_offsets().T
    assert len(x) == 40
    assert pd.Series(y - np.sin(2 * x)).std() < 0.3
    plt.close(ax.figure)


def test_arviz_holds_the_odds_that_the_probabilities_average(mixed_fit):
    chances = mixed_fit.to_arviz(False).sample_stats["inclusion"].mean(["chain", "draw"])
    assert chances["column"].values.tolist() == list(samples.mixed()[0])
    np.testing.assert_allclose(chances, mixed_fit.inclusion_probabilities, atol=1e-6)


@pytest.mark.parametrize(("common", "expected"), [(0, 0), (1, 0.5), (3, 0.9)])
def test_agreement_is_the_part_of_an_interaction_that_paths_share(fit, common, expected):
    def path(size):
        def function(points):
            return 5 * points.T[:1] + size * points[:, 0] * points[:, 1]

        function.columns = np.arange(4)
        return function

    paths = [path(common + own) for own in (-1, 1) * 15]
    assert agreement(fit._run.table, paths, 0, 1) == pytest.approx(expected, abs=0.02)
