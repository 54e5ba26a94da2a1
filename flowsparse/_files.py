"""Reading text as people save it, and writing files so that nothing is lost."""

import codecs
import csv
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ._typing import Floats
from .exceptions import FileFormatError

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# From here up a number counts as infinite, since the first product that it entered would overflow.
_HUGE = 1e100
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    start = data[:400].rstrip(b"\0")
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if 4 * start[offset::2].count(0) > len(start):
            return [encoding]
    return ["utf-8", "cp1252"]


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file with "\\n" for every line ending, and without what editors leave at either end."""
    data = Path(path).read_bytes()
    for candidate in [encoding] if encoding else _encodings(data):
        try:
            text = data.decode(candidate)
            break
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is not known") from None
    else:
        raise FileFormatError(os.fspath(path), [(line, f"this is not {candidate} text; pass the file's encoding")])
    text = re.sub(r"\r+\n?|\n", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\0\x1a \n")
    if "\0" in text:
        raise FileFormatError(os.fspath(path), [(text.count("\n", 0, text.index("\0")) + 1, "this is not a text file")])
    return text


class Faults:
    """Collects what is wrong with a file, so that one error can name it all."""

    def __init__(self, path: FilePath) -> None:
        self.path = os.fspath(path)
        self._found: list[tuple[int | None, str]] = []

    def add(self, line: int | None, cause: str) -> None:
        self._found.append((None if line is None else int(line), cause))

    def numbers(self, words: Sequence[str], lines: Any, what: str) -> Floats:
        """Convert a column. A word that is not a finite number is a fault, and stands as 1 meanwhile."""
        try:
            values = np.array(words, dtype=np.float64)
            if np.all(np.abs(values) < _HUGE) and "_" not in "".join(words):
                return values
        except ValueError:
            pass
        values = np.ones(len(words))
        for k, word in enumerate(words):
            try:
                values[k] = to_number(word, what)
            except ValueError as error:
                self.add(lines[k], str(error))
        return values

    @contextmanager
    def at(self, line: int | None) -> Iterator[None]:
        """Take a ValueError in the block as a fault of that line."""
        try:
            yield
        except ValueError as error:
            self.add(line, str(error))

    def check(self) -> None:
        if self._found:
            raise FileFormatError(self.path, sorted(dict.fromkeys(self._found), key=lambda fault: fault[0] or 0))


def to_number(word: str, what: str) -> float:
    if not _NUMBER.fullmatch(word.strip()) or not abs(value := float(word)) < _HUGE:
        raise ValueError(f"{what} is {word[:40]!r}, which is not a finite number")
    return value


@contextmanager
def replacing(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` once the block succeeds. `path` may not be one of `inputs`."""
    target = Path(path)
    if target.exists() and any(Path(source).exists() and target.samefile(source) for source in inputs):
        raise ValueError(f"{target} is an input file, and is never overwritten; choose another name")
    target = target.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist")
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def spreadsheet_text(word: str) -> str:
    """An id as a spreadsheet will keep it: a leading apostrophe stops it being read as a formula, number or date."""
    harmless = re.fullmatch(r"0|[1-9]\d{0,10}", word) or (
        word[:1].isalpha()
        and not re.fullmatch(r"(?i)true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\W*\d+", word)
    )
    return word if harmless else f"'{word}"


def write_csv(
    path: FilePath, header: Sequence[str], blocks: Iterable[Sequence[Any]], inputs: Iterable[FilePath]
) -> None:
    """Write blocks of columns one below another. NaN is written as an empty cell."""
    with replacing(path, inputs) as temporary, temporary.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for block in blocks:
            writer.writerows(zip(*map(_cells, block), strict=True))


def _cells(column: Any) -> Any:
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        return ["" if value != value else f"{value:.12g}" for value in column.tolist()]
    return column
