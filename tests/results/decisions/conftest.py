import warnings
from functools import cache

import pytest

import vrnngp
from tests.samples import ROOT
from tests.saved import format2


@pytest.fixture(scope="package")
def saved():
    """(fit, X) by name. These cover outcomes, presets and kinds of column, and need no sweep."""

    @cache
    def load(name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = vrnngp.load(ROOT / "tests" / "saved" / f"format2_{name}.nc")
        return fit, format2.table(name)[0]

    return load
