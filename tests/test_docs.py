"""The examples in the manual run, and the manual covers what is public."""

import copy
import doctest
import re
import shlex
from dataclasses import fields
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import pytest

import vrnngp
from tests.samples import ROOT
from vrnngp import _kernel
from vrnngp._cli import main
from vrnngp._plan.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language="python"):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def run(page):
    namespace = {}
    exec("\n".join(examples(page)), namespace)
    plt.close("all")
    if page.name == "README.md":
        assert "abdom" in namespace["fit"].selected
        assert "abdom" in Path("body_fat.html").read_text("utf-8")
    else:
        assert "fit" not in namespace or {"x1", "x2"} <= set(namespace["fit"].selected)


@pytest.fixture(scope="module")
def short_fit():
    """`vrnngp.fit` with short chains. Pages that make the same call share its fit."""
    fits, fit = {}, vrnngp.fit

    def shared(*arguments, **settings):
        if not settings:  # the pages rely on a plain fit to converge
            settings = {"max_samples": 2000}
        settings = {"num_chains": 2, "num_warmup": 40, "num_samples": 40} | settings
        if {"executor", "checkpoint"} & set(settings):
            return fit(*arguments, **settings)
        call = joblib.hash((arguments, settings))
        if call not in fits:
            fits[call] = fit(*arguments, **settings)
        return copy.copy(fits[call])

    return shared


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, short_fit):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(vrnngp, "fit", short_fit)
    run(page)


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run_at_full_length(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_command_lines_example(tmp_path, monkeypatch, short_fit):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(vrnngp, "fit", short_fit)
    (block,) = examples(ROOT / "docs" / "cli.md", "sh")
    (*_, make_table), *commands = map(shlex.split, block.splitlines())
    exec(make_table)
    for _, *arguments in commands:
        assert main(arguments) in (0, 3), arguments  # short chains need not converge


@pytest.mark.validate
def test_the_kernels_docstring_example():
    assert doctest.testmod(_kernel)[:2] == (0, 6)


def anchors(page):
    """Those that GitHub and MkDocs make of the headings, and those written by hand."""
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))
    headings = re.findall(r"(?m)^#+ (.+)", text)
    made = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    return made | set(re.findall(r'<a id="(.+?)"', text))


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), (path, anchor)


def test_the_readme_and_the_site_list_every_page():
    readme, site = ((ROOT / name).read_text("utf-8") for name in ("README.md", "mkdocs.yml"))
    for page in PAGES[1:]:
        assert f"](docs/{page.name})" in readme
        assert page.name in site


def test_every_setting_and_public_name_is_documented():
    settings, api = ((ROOT / "docs" / f"{p}.md").read_text("utf-8") for p in ("settings", "api"))
    assert [f.name for f in fields(Settings) if f"`{f.name}`" not in settings] == []
    public = [name for name in [*dir(vrnngp), *dir(vrnngp.Fit)] if not name.startswith("_")]
    assert [name for name in public if name not in api] == []
