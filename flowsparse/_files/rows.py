"""The rows of a text file, read column by column, with each fault tied to its line."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.arrays import Floats, Mask, Offsets
from . import tokens
from .faults import Faults

# The position of a word in every row, or in each. -1 stands for none.
Place = int | Offsets


@dataclass(eq=False, slots=True)
class Rows:
    """Row ``k`` is `lengths[k]` words from `starts[k]` on, and comes from the line `lines[k]`.

    Each word is one of the `spans` of `text`.
    """

    faults: Faults
    text: str
    spans: Offsets
    starts: Offsets
    lengths: Offsets
    lines: Offsets

    @classmethod
    def split(
        cls, faults: Faults, text: str, start: int, stop: int, first_line: int, *, comment: str, blanks: str = ""
    ) -> "Rows":
        spans, starts, lines = tokens.tokenize(text, start, stop, comment, blanks)
        return cls(faults, text, spans, starts[:-1], starts[1:] - starts[:-1], lines + first_line)

    @classmethod
    def join(cls, parts: list["Rows"]) -> "Rows":
        """One or more parts of the same text, one below another."""
        if len(parts) == 1:
            return parts[0]
        shifts = np.cumsum([0] + [len(part.spans) for part in parts[:-1]])
        return cls(
            parts[0].faults,
            parts[0].text,
            np.concatenate([part.spans for part in parts]),
            np.concatenate([part.starts + shift for part, shift in zip(parts, shifts, strict=True)]),
            np.concatenate([part.lengths for part in parts]),
            np.concatenate([part.lines for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, k: int) -> list[str]:
        return self._strings(np.arange(self.starts[k], self.starts[k] + self.lengths[k]))

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        words = self._strings(np.arange(len(self.spans)))
        for line, start, length in zip(self.lines.tolist(), self.starts.tolist(), self.lengths.tolist(), strict=True):
            yield line, words[start : start + length]

    def select(self, keep: Any) -> "Rows":
        keep = np.asarray(keep, bool)
        return Rows(self.faults, self.text, self.spans, self.starts[keep], self.lengths[keep], self.lines[keep])

    def regroup(self, size: int, skip: int = 0) -> "Rows":
        """After the first `skip` words of each row, every `size` words as a row of their own."""
        counts = (self.lengths - skip) // size
        firsts = self.starts + skip - size * (np.cumsum(counts) - counts)
        starts = np.repeat(firsts, counts) + size * np.arange(counts.sum())
        lengths = np.full(len(starts), size)
        return Rows(self.faults, self.text, self.spans, starts, lengths, np.repeat(self.lines, counts))

    def blame(self, broken: Mask, cause: str, column: int | None = None) -> None:
        """Add a fault for each `broken` row. With a `column`, its word goes in the braces of `cause`."""
        for k in broken.nonzero()[0].tolist():
            self.faults.add(self.lines[k], cause if column is None else cause.format(repr(self.row(k)[column][:40])))

    def complete(self, *columns: str) -> "Rows":
        """The rows that have all these columns; each of the others is a fault."""
        whole = self.lengths >= len(columns)
        if whole.all():
            return self
        for k, name in enumerate(columns):
            self.blame(self.lengths == k, f"this row is cut short: it has no {name}")
        return self.select(whole)

    def _places(self, column: Place) -> Offsets:
        return np.where((column >= 0) & (column < self.lengths), self.starts + column, -1)

    def _strings(self, places: Offsets, default: Any = "") -> list[Any]:
        return tokens.strings(self.text, self.spans, places, default)

    def words(self, column: Place, default: Any = "") -> list[Any]:
        return self._strings(self._places(column), default)

    def matches(self, column: int, keyword: str) -> Mask:
        """Where a column holds an upper-case keyword, in any case."""
        places = self._places(column)
        found = (places >= 0) & (self.spans[places, 1] - self.spans[places, 0] == len(keyword))
        found[found] = [word.upper() == keyword for word in self._strings(places[found])]
        return found

    def numbers(self, column: Place, what: str) -> Floats:
        """A column of numbers, in which a row that is too short has 0."""
        places = self._places(column)
        values = tokens.numbers(self.text, self.spans, places)
        unusual = np.isnan(values)
        if unusual.any():
            values[unusual] = self.faults.numbers(self._strings(places[unusual]), self.lines[unusual], f"the {what}")
        return values

    def integers(self, column: int, what: str) -> Offsets:
        values = self.numbers(column, what)
        whole = (values % 1 == 0) & (np.abs(values) < 2**53)
        self.blame(~whole, f"the {what} is {{}}, which is not a whole number", column)
        return np.where(whole, values, 1).astype(np.int64)

    def comments(self, mark: str) -> list[str | None]:
        """The comment that ends each row."""
        return tokens.comments(self.text, self.spans[self.starts + self.lengths - 1, 1], mark)
