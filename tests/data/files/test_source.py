"""Archives, open files and standard input."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
from xopen import xopen

import vrnngp
from tests.data.files.reading import columns, read_noted

TEXT, EXPECTED = "größe,y\n1.5,2\n", {"größe": [1.5], "y": [2]}


def zipped(content, names=("table.csv", "__MACOSX/._table.csv")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_archives_are_unpacked_and_cut_ones_refused(pack):
    packed = pack(TEXT.encode("utf-16"))
    assert columns(packed) == EXPECTED
    with pytest.raises(ValueError, match="archive"):
        read_noted(packed[:-12])


def test_zstandard_is_unpacked(tmp_path):
    with xopen(tmp_path / "table.csv", "w", threads=0, format="zst") as file:
        file.write(TEXT)
    assert vrnngp.read_table(tmp_path / "table.csv").to_dict("list") == EXPECTED


def test_an_archive_of_several_files_is_refused():
    with pytest.raises(ValueError, match="2 files: 'a', 'b'"):
        read_noted(zipped(TEXT, "ab"))


def test_standard_input_is_read_as_bytes(monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode())), "ascii")
    monkeypatch.setattr("sys.stdin", piped)
    assert vrnngp.read_table("-").to_dict("list") == EXPECTED


def test_a_file_opened_as_text_is_not_decoded_again():
    assert vrnngp.read_table(io.StringIO(TEXT), encoding="cp1252").to_dict("list") == EXPECTED


def test_the_content_decides_the_format_and_not_the_name(tmp_path):
    (tmp_path / "export.xls").write_text("PAR1\tPAR2\n1\t2\n")
    assert list(vrnngp.read_table(tmp_path / "export.xls")) == ["PAR1", "PAR2"]


def test_something_that_is_no_file_is_refused():
    with pytest.raises(ValueError, match="path or an open file, not a list"):
        vrnngp.read_table([1, 2])
