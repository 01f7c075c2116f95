"""Tables prepared without their warnings."""

import warnings

from vrnngp._data.table import prepare_table
from vrnngp._support.messages import DataWarning


def prepare(X, y, missing="error", repeated_rows="auto", categorical=(), **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        return prepare_table(X, y, missing, repeated_rows, categorical, **options)


def notes(*arguments, **options):
    return " ".join(prepare(*arguments, **options).notes)
