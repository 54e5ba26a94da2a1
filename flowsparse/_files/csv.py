"""CSV files as spreadsheets save and open them."""

import csv
import io
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from .._utils.arrays import Floats, Mask
from .._utils.messages import listing
from ..exceptions import FileFormatError
from .faults import Faults
from .safe_io import FilePath, read_text, replacing

_MOST_TITLE_LINES = 30
# What pandas, R, databases and spreadsheets write for an empty cell.
_MISSING = frozenset(("", "NaN", "nan", "NULL", "NA", "#N/A"))
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_limit_lock = threading.Lock()


def column_name(cell: str) -> str:
    return "_".join(cell.lower().split())


def _header_cells(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


@contextmanager
def _cells_up_to(size: int) -> Iterator[None]:
    """Lift the csv module's limit, which the geometry of one long road can pass."""
    with _limit_lock:
        usual = csv.field_size_limit(min(max(size, csv.field_size_limit()), 2**31 - 1))
        try:
            yield
        finally:
            csv.field_size_limit(usual)


class CsvTable:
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
            with _cells_up_to(len(text)):
                for row in reader:
                    self._take(row, header_line + reader.line_num)
        except csv.Error as error:
            self.faults.add(header_line + reader.line_num, f"this is not valid CSV: {error}")
            self.faults.check()

    def _find_header(self, texts: list[str], required: tuple[Sequence[str], ...]) -> int:
        least = list(required)
        for line, text in enumerate(texts, 1):
            for delimiter in ",;\t|":
                names = [column_name(cell) for cell in _header_cells(text, delimiter)]
                lacking = [spellings for spellings in required if set(spellings).isdisjoint(names)]
                if len(lacking) < len(least):
                    least, nearest = lacking, (line, names)
                if not lacking:
                    while not names[-1]:
                        names.pop()
                    self._names, self._delimiter, self._header_line = names, delimiter, line
                    return line
        wanted = ", ".join(spellings[0] for spellings in least)
        if len(least) == len(required):
            raise FileFormatError(self.faults.path, [(None, f"no line names the columns {wanted}")])
        raise FileFormatError(
            self.faults.path, [(nearest[0], f"there is no column {wanted}, only {listing(nearest[1])}")]
        )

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

    def keep(self, wanted: Mask) -> None:
        self._rows, self.lines = list(compress(self._rows, wanted)), list(compress(self.lines, wanted))

    def words(self, *spellings: str, required: bool = False) -> list[str] | None:
        """A column's cells, or None if there is no such column. Unless they are `required`, NA and its like are ""."""
        for name in spellings:
            if self._names.count(name) > 1:
                self.faults.add(self._header_line, f"the column {name} appears twice")
            if name in self._names:
                column = self._names.index(name)
                cells = (row[column].strip() for row in self._rows)
                return list(cells) if required else ["" if cell in _MISSING else cell for cell in cells]
        return None

    def ids(self, *spellings: str, required: bool = False) -> list[str]:
        """Ids without the apostrophe that keeps them text, or the ".0" that a column of numbers gives them."""
        words = self.words(*spellings, required=required) or [""] * len(self)
        return [
            word[1:] if word[:1] == "'" else word[:-2] if word[-2:] == ".0" and word[:-2].isdecimal() else word
            for word in words
        ]

    def distinct_ids(self, name: str) -> list[str]:
        ids, first = self.ids(name, required=True), dict[str, int]()
        broken = [first.setdefault(id, k) != k or not id for k, id in enumerate(ids)]
        self.blame(broken, f"the {name.replace('_', ' ')} {{}} is empty or already used", ids)
        return ids

    @cached_property
    def _has_decimal_commas(self) -> bool:
        cells = (cell.strip() for row in self._rows for cell in row if "," in cell)
        return self._delimiter == ";" and any(map(_DECIMAL_COMMA.fullmatch, cells))

    def numbers(self, *spellings: str, default: float = np.nan) -> Floats:
        """A column of numbers, with `default` where one is missing. Beside semicolons, a comma is a decimal mark."""
        words = self.words(*spellings) or [""] * len(self)
        values = np.full(len(self), default, float)
        if self._has_decimal_commas:
            # A point could be a decimal mark in a column of its own, unless three digits always follow it.
            pointed = [word for word in words if "." in word]
            if any("," in word for word in words) or all(map(_THOUSANDS.fullmatch, pointed)):
                cause = f"the {spellings[0]} has a point, in a file of decimal commas; remove any thousands marks"
                self.blame(["." in word for word in words], cause)
                words = [word.replace(".", "").replace(",", ".") for word in words]
        given = [k for k, word in enumerate(words) if word]
        values[given] = self.faults.numbers(
            [words[k] for k in given], [self.lines[k] for k in given], f"the {spellings[0]}"
        )
        return values

    def blame(self, broken: Any, cause: str, words: Sequence[str] | None = None) -> None:
        """Add a fault for each `broken` row. With `words`, its word goes in the braces of `cause`."""
        for k in np.flatnonzero(broken).tolist():
            self.faults.add(self.lines[k], cause if words is None else cause.format(repr(words[k][:40])))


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
