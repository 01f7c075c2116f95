"""The examples in the manual run, and the manual covers what is public."""

import doctest
import re
from dataclasses import fields

import matplotlib.pyplot as plt
import pytest

import vrnngp
from tests.samples import ROOT
from vrnngp import _kernel
from vrnngp._run.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec("\n".join(examples(page)), namespace)
    plt.close("all")
    assert "fit" not in namespace or {"x1", "x2"} <= set(namespace["fit"].selected)


def test_the_kernels_docstring_example():
    assert doctest.testmod(_kernel)[:2] == (0, 6)


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), (page.name, link)


def test_every_setting_and_public_name_is_documented():
    settings, api = ((ROOT / "docs" / f"{p}.md").read_text("utf-8") for p in ("settings", "api"))
    assert [f.name for f in fields(Settings) if f"`{f.name}`" not in settings] == []
    public = [name for name in [*dir(vrnngp), *dir(vrnngp.Fit)] if not name.startswith("_")]
    assert [name for name in public if name not in api] == []
