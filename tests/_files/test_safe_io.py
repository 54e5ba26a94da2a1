"""Bytes become the text that was saved, whatever the encoding and however little there is of it."""

import io

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from flowsparse import FileFormatError
from flowsparse._files.safe_io import _plain_endings, read_source

WESTERN = "a1,;[=\t\x0c\x1bé€Ã©“ß"


def read(data):
    return read_source(io.BytesIO(data))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be"])
@given(text=st.text(WESTERN + "ж水😀", max_size=12), padding=st.sampled_from(["", "\x1a", "\0" * 50]))
def test_unicode(encoding, text, padding):
    assert read(f"id{text}{padding}".encode(encoding))[0] == f"id{text}"


@settings(max_examples=300)
@given(st.text(WESTERN, min_size=1, max_size=12))
@example("a,é\n1,ß2")
@example("café")
@example("…€")
@example("# coding: koi8-r\n€")
def test_windows_1252_unless_it_is_valid_utf_8(text):
    data = text.encode("cp1252")
    assume("\ufffd" in data.decode("utf-8", "replace"))
    assert read(data) == (text, "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_come_after_ten_megabytes(encoding):
    text = "1 2 3\n" * 2_000_000 + "€"
    assert read(text.encode(encoding)) == (text, encoding)


def test_another_code_page_keeps_its_bytes_with_a_warning():
    data = "id\nŤ".encode("cp1250")
    with pytest.warns(UserWarning, match="line 2: .* read as Latin-1"):
        text, encoding = read(data)
    assert text.encode(encoding) == data


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\xef\xbb\xbfid\ncaf\xe9", "line 2: this is not utf-8"),
        ("id\nx".encode("utf-16")[:-1], "line 2: this is not utf-16"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x8d", "not a text file"),
    ],
)
def test_damaged_text_is_refused(data, cause):
    with pytest.raises(FileFormatError, match=cause):
        read(data)


@given(text=st.text("aé \r\n", max_size=12) | st.text("ж\r\n", max_size=6))
def test_mixed_line_endings_are_read_as_python_reads_them(text):
    text = "\r\n" + text  # so that it is not taken for a file with two returns on every line
    assert _plain_endings(text) == io.StringIO(text, newline=None).read()


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_line_endings(ending):
    assert read("a\n\nж\nb\n".replace("\n", ending).encode())[0] == "a\n\nж\nb"
