import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import font_manager

import vrnngp
from tests import samples
from vrnngp._results.canvas import legible

NAMES = ["<script>alert(1)</script>", r"cost in $ or $\oops", "x" * 90 + " end", "_\x1b[31m"]


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture(scope="module")
def awkward():
    X, y = samples.small()
    return vrnngp.fit(X.set_axis(NAMES, axis=1), y.rename("<b>$y$"), **samples.SHORT)


def test_inclusion_bars_are_the_probabilities(fit):
    ax = fit.plot_inclusion(top=3)
    expected = fit.inclusion_probabilities.nlargest(3)
    assert [bar.get_width() for bar in ax.patches] == expected.tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == expected.index.tolist()


def test_traces_have_a_line_for_each_chain(paper_fit):
    titles = [ax.get_title("left") for ax in paper_fit.plot_trace()]
    assert titles == ["set size", "gamma", "sigma2", "rho"]
    fit = vrnngp.fit(*samples.small(), remainder=False, **samples.SHORT)
    axes = fit.plot_trace()
    assert [ax.get_title("left") for ax in axes] == ["set size", "sigma2"]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in axes[0].lines], fit._run.draws["active"].sum(-1)
    )


def test_chain_plot_shows_each_chains_sets(fit):
    axes = fit.plot_chains(top=2)
    np.testing.assert_array_equal(
        axes[3].images[0].get_array(), fit._run.draws["active"][3, :, :2].T
    )


def test_effects_and_surfaces_of_numbers_and_levels(mixed_fit):
    _, given = plt.subplots()
    assert mixed_fit.plot_effect("dose", ax=given) is given
    np.testing.assert_array_equal(given.lines[0].get_ydata(), mixed_fit.effect("dose")["mean"])
    ax = mixed_fit.plot_effect("site")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["north", "south", "west"]
    cells = mixed_fit.plot_surface("dose", "site").collections[0].get_array()
    assert cells.shape == (3, 32)
    assert (cells.argmax(0) == 1).all()
    with pytest.raises(ValueError, match="'batch' is constant"):
        mixed_fit.plot_effect("batch")


def test_predicted_against_observed(fit):
    X, y = samples.small(10, 1)
    np.testing.assert_allclose(fit.plot_predictions(X, y).lines[0].get_data(), [y, fit.predict(X)])


def test_awkward_names_stay_text(awkward):
    labels = [label.get_text() for label in awkward.plot_inclusion().get_yticklabels()]
    assert any(label.endswith(" end") and len(label) <= 36 for label in labels)
    assert awkward.plot_surface(*NAMES[:2]).get_ylabel() == r"cost in \$ or \$\oops"
    page = awkward._repr_html_()
    assert "<script>" not in page
    assert "<b>" not in page
    assert "&lt;script&gt;" in page
    assert "\x1b" not in repr(awkward)


def labelled(text):
    ax = plt.subplots()[1]
    ax.set_yticks([0], [text])
    ax.set_xlabel(text)
    return ax


def test_a_font_of_the_machine_draws_what_the_usual_one_lacks():
    """Among matplotlib's own fonts, only STIX has this hiragana."""
    with warnings.catch_warnings(action="error"):
        ax = legible(labelled("\u306e"))
        ax.figure.canvas.draw()
    assert ax.xaxis.label.get_fontfamily()[0] == plt.rcParams["font.family"][0]
    with pytest.warns(UserWarning, match="Glyph 12398"):
        labelled("\u306e").figure.canvas.draw()
    plt.close("all")


def test_a_font_to_install_is_named(monkeypatch):
    usual = [font for font in font_manager.fontManager.ttflist if font.name == "DejaVu Sans"]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", usual)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with pytest.warns(UserWarning, match="No font.*\u6e29.*Noto Sans CJK"):
        legible(labelled("\u6e29\u5ea6"))
    plt.close("all")
