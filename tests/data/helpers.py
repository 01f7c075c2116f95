"""Tables that are read as they are, unless a test asks for more."""

import warnings

from vrnngp._data.completion import independent
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.source import Source
from vrnngp._data.reading import prepare as reading
from vrnngp._support.messages import DataWarning

PLAIN = {
    "outcome": "continuous",
    "noise": "normal",
    "target_transform": "none",
    "target_bounds": None,
    "input_transform": "none",
    "cyclic": None,
}


def prepare_table(X, y, missing="error", repeated_rows="auto", categorical=(), **options):
    if isinstance(options.get("adjust_for"), str):
        options["adjust_for"] = [options["adjust_for"]]
    settings = TableSettings(missing, repeated_rows, categorical, **PLAIN | options)
    return reading.prepare_table(Source.of(X, settings.na_values), y, settings)


def prepare(*arguments, **options):
    """Without its notes' warnings, and with any other as an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        return prepare_table(*arguments, **options)


def notes(*arguments, **options):
    return " ".join(map(str, prepare(*arguments, **options).notes))


def completed(table, rng):
    """The rows as if nothing were missing: each gap is drawn given the rest of its row."""
    return table.completer.draw(table.as_rows(), table.gaps, independent(rng, 1)).rows(0)
