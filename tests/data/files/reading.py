"""Read a file's content, without a file."""

import io
import warnings

import vrnngp


def read_noted(content, **options):
    """The table, and the notes on it as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vrnngp.DataWarning)
        raw = content.encode() if isinstance(content, str) else content
        table = vrnngp.read_table(io.BytesIO(raw), **options)
    return table, "\n".join(str(warning.message) for warning in caught)


def columns(content, **options):
    """The table as lists, with None for gaps."""
    table = read_noted(content, **options)[0].astype(object)
    return table.where(table.notna(), None).to_dict("list")
