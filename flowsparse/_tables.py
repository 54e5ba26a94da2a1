"""CSV files as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._files import Faults, FilePath, read_text
from ._typing import Floats
from .exceptions import FileFormatError

_MOST_TITLE_LINES = 30
_MISSING = ("", "NaN", "NULL")


def _name(cell: str) -> str:
    return "_".join(cell.lower().split())


class Table:
    """The rows under the first line that names all of `required`, each of which lists the spellings of one column."""

    def __init__(self, path: FilePath, encoding: str | None, *required: Sequence[str]) -> None:
        self.faults, text = Faults(path), read_text(path, encoding)
        texts = text.split("\n", _MOST_TITLE_LINES)
        header_line = self._find_header(texts[:_MOST_TITLE_LINES], required)
        self._rows: list[list[str]] = []
        self.lines: list[int] = []
        body = io.StringIO("\n".join(texts[header_line:]))
        reader = csv.reader(body, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                self._take(row, header_line + reader.line_num)
        except csv.Error as error:
            self.faults.add(header_line + reader.line_num, f"this is not valid CSV: {error}")

    def _find_header(self, texts: list[str], required: tuple[Sequence[str], ...]) -> int:
        for line, text in enumerate(texts, 1):
            for delimiter in ",;\t|":
                names = [_name(cell.strip().strip('"')) for cell in text.split(delimiter)]
                if all(set(spellings) & set(names) for spellings in required):
                    while not names[-1]:
                        names.pop()
                    self._names, self._delimiter, self._header_line = names, delimiter, line
                    return line
        wanted = ", ".join(spellings[0] for spellings in required)
        raise FileFormatError(self.faults.path, [(None, f"no line names the columns {wanted}")])

    def _take(self, row: list[str], line: int) -> None:
        width = len(self._names)
        if not "".join(row).strip():
            return
        if len(row) < width or "".join(row[width:]).strip():
            self.faults.add(line, f"this row has {len(row)} cells, but the header has {width}")
        else:
            self._rows.append(row)
            self.lines.append(line)

    def __len__(self) -> int:
        return len(self._rows)

    def words(self, *spellings: str) -> list[str] | None:
        """A column's cells, with "" for those that are missing; None if there is no such column."""
        for name in spellings:
            if self._names.count(name) > 1:
                self.faults.add(self._header_line, f"the column {name} appears twice")
            if name in self._names:
                column = self._names.index(name)
                cells = (row[column].strip() for row in self._rows)
                return ["" if cell in _MISSING else cell for cell in cells]
        return None

    def ids(self, *spellings: str) -> list[str]:
        """Ids without the apostrophe that keeps them text, or the ".0" that a column of numbers gives them."""
        words = self.words(*spellings) or [""] * len(self)
        return [
            word[1:] if word[:1] == "'" else word[:-2] if word[-2:] == ".0" and word[:-2].isdecimal() else word
            for word in words
        ]

    def numbers(self, *spellings: str, default: float = np.nan) -> Floats:
        """A column of numbers, with `default` where one is missing. Beside semicolons, a comma is a decimal mark."""
        words, values = self.words(*spellings) or [""] * len(self), np.full(len(self), default, float)
        if self._delimiter == ";":
            commas = any("," in word for word in words)
            doubtful = [commas and "." in word for word in words]
            self.blame(
                doubtful, f"the {spellings[0]} has a point, in a column of decimal commas; remove any thousands marks"
            )
            words = [word.replace(".", "").replace(",", ".") if commas else word for word in words]
        given = [k for k, word in enumerate(words) if word]
        values[given] = self.faults.numbers(
            [words[k] for k in given], [self.lines[k] for k in given], f"the {spellings[0]}"
        )
        return values

    def blame(self, broken: Any, cause: str, words: Sequence[str] | None = None) -> None:
        """Add a fault for each `broken` row. With `words`, its word goes in the braces of `cause`."""
        for k in np.flatnonzero(broken).tolist():
            self.faults.add(self.lines[k], cause if words is None else cause.format(repr(words[k][:40])))


def typed_ids(words: Sequence[str]) -> Any:
    """Integers if all the ids are written as integers are, and otherwise strings."""
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", word) for word in set(words))
    return np.array([int(word) for word in words], np.int64) if whole else np.array(words, str)
