import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument.errors import InstrumentError
from instrument.formats import text_files
from instrument.formats.text_files import read_text

TEXT = "name = 'Zoë, 5 µm'\nnext line\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings_read_alike(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@given(st.text(st.characters(categories=["L", "N", "P", "S", "Zs"])))
def test_any_text_survives_a_byte_order_mark(tmp_path_factory, words):
    path = tmp_path_factory.mktemp("text") / "a"
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_bytes(words.encode(encoding))
        assert read_text(path) == words


def test_one_letter_from_a_code_page_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode().replace("µ".encode(), b"\xb5"))
    assert read_text(tmp_path / "a") == TEXT


def test_padding_left_by_instruments_is_dropped(tmp_path):
    (tmp_path / "a").write_bytes(b"Serial: Q12" + bytes(150) + b"\r\n1 2\r\n\x1a")
    assert read_text(tmp_path / "a") == "Serial: Q12\n1 2\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\xd0\xcf\x11\xe0rest", "Excel"),
        (b"{\\rtf1 hello}", "rich-text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0IHDR\1\2\3", "not a text file"),
        (b"400,1\n" + bytes(4096) + b"\n700,2\n", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", "cut short"),
    ],
    ids=["xls", "rtf", "png", "zeroed block", "half a letter"],
)
def test_other_files_are_named(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InstrumentError, match=cause):
        read_text(tmp_path / "a")


def test_an_ending_added_by_notepad_is_pointed_out(tmp_path):
    (tmp_path / "bench.toml.txt").touch()
    with pytest.raises(InstrumentError, match=r"There is a bench\.toml\.txt"):
        read_text(tmp_path / "bench.toml")


def test_a_folder_and_a_huge_file_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InstrumentError, match="is a folder"):
        read_text(tmp_path)
    monkeypatch.setattr(text_files, "MAX_TEXT_BYTES", 4)
    (tmp_path / "a").write_bytes(b"12345")
    with pytest.raises(InstrumentError, match="larger than the limit"):
        read_text(tmp_path / "a")
