"""What is too large is refused before the work."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests.data.files.reading import read_noted
from tests.data.files.test_source import zipped
from tests.data.helpers import prepare
from vrnngp._data import sizes
from vrnngp._data.files import source
from vrnngp._data.reading import prepare as reading

TEXT = b"a,b\n" + b"1,2\n" * 1000


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped, bytes])
def test_an_archive_or_a_stream_is_read_only_up_to_the_limit(pack, monkeypatch):
    monkeypatch.setattr(source, "MAX_UNPACKED", 3000)
    monkeypatch.setattr(source, "_CHUNK", 100)
    assert len(read_noted(pack(TEXT[:404]))[0]) == 100
    with pytest.raises(ValueError, match="the limit for an archive"):
        read_noted(pack(TEXT))


def test_an_endless_stream_is_refused(monkeypatch):
    class Endless(io.RawIOBase):
        def read(self, size):
            return b"1" * size

    monkeypatch.setattr(source, "MAX_UNPACKED", 3000)
    with pytest.raises(ValueError, match="or a stream"):
        vrnngp.read_table(Endless())


@pytest.mark.parametrize("field", [b"1,", b"1 ", b"1\t", b","])
@pytest.mark.parametrize(("above", "line"), [(b"", 1), (TEXT, 1002)])
def test_a_line_of_too_many_fields_is_named(field, above, line):
    with pytest.raises(ValueError, match=f"Line {line} is too long"):
        read_noted(above + field * 5_000_000 + b"\n" + TEXT)


def test_long_lines_of_few_fields_are_read():
    assert read_noted("a,b\n" + f"1,{'x' * 120_000}\n" * 2)[0].shape == (2, 2)


def test_too_many_rows_are_refused_from_text_and_parquet(monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(sizes, "MAX_READ_ROWS", 999)
    for content in (TEXT, pd.DataFrame({"a": range(1000)}).to_parquet()):
        with pytest.raises(ValueError, match=r"has 1,00\d rows; at most 999 can be read"):
            read_noted(content)


def categories(rows, columns):
    labels = pd.Categorical(np.arange(rows) % 100)
    return pd.DataFrame(dict.fromkeys(range(columns), labels)), np.arange(rows) / 7


def test_too_many_encoded_columns_are_refused_before_encoding(monkeypatch):
    monkeypatch.delattr(reading, "_encoding")
    with pytest.raises(ValueError, match="11,880 columns once categories are encoded"):
        prepare(*categories(300, 120))


def test_too_little_memory_is_found_before_encoding(monkeypatch):
    monkeypatch.delattr(reading, "_encoding")
    monkeypatch.setattr(sizes, "available_memory", lambda: 1e8)
    with pytest.raises(ValueError, match=r"needs about 0\.2 GB of memory, and 0\.1 GB"):
        prepare(*categories(2000, 20))
