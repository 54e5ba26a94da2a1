"""The rows of a text file, read column by column, with each fault tied to its line."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._files import Faults
from ._tokens import pick, tokenize
from ._typing import Floats, Offsets


class Rows:
    """Row ``k`` is `lengths[k]` of `words` from `starts[k]` on, and comes from the line `lines[k]`."""

    def __init__(self, faults: Faults, words: list[str], starts: Any, lengths: Any, lines: Any) -> None:
        self.faults, self._words = faults, words
        self._starts, self.lengths, self.lines = (
            np.ascontiguousarray(part, np.int64) for part in (starts, lengths, lines)
        )

    @classmethod
    def split(cls, text: str, first_line: int, faults: Faults, *, comment: str, blanks: str = "") -> "Rows":
        words, starts, lines = tokenize(text, comment, blanks)
        return cls(faults, words, starts[:-1], np.diff(starts), lines + first_line)

    @classmethod
    def join(cls, faults: Faults, parts: list["Rows"]) -> "Rows":
        words: list[str] = []
        arrays: list[Any] = [np.empty((3, 0), np.int64)]
        for part in parts:
            arrays.append([part._starts + len(words), part.lengths, part.lines])
            words += part._words
        return cls(faults, words, *np.concatenate(arrays, axis=1))

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, k: int) -> list[str]:
        return self._words[self._starts[k] : self._starts[k] + self.lengths[k]]

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        return ((line, self.row(k)) for k, line in enumerate(self.lines.tolist()))

    def select(self, keep: Any) -> "Rows":
        keep = np.asarray(keep, bool)
        return Rows(self.faults, self._words, self._starts[keep], self.lengths[keep], self.lines[keep])

    def in_pairs(self) -> "Rows":
        """Every two words as a row of their own."""
        counts = self.lengths // 2
        starts = np.repeat(self._starts - 2 * (np.cumsum(counts) - counts), counts) + 2 * np.arange(counts.sum())
        return Rows(self.faults, self._words, starts, np.full(len(starts), 2), np.repeat(self.lines, counts))

    def blame(self, broken: Any, cause: str, column: int | None = None) -> None:
        """Add a fault for each `broken` row. With a `column`, its word goes in the braces of `cause`."""
        for k in np.flatnonzero(broken).tolist():
            self.faults.add(self.lines[k], cause if column is None else cause.format(repr(self.row(k)[column][:40])))

    def complete(self, *columns: str) -> "Rows":
        """The rows that have all these columns; each of the others is a fault."""
        for k, name in enumerate(columns):
            self.blame(self.lengths == k, f"this row is cut short: it has no {name}")
        return self.select(self.lengths >= len(columns))

    def words(self, column: int, default: str = "") -> list[str]:
        return pick(self._words, self._starts, self.lengths, column, default)

    def numbers(self, column: int, what: str) -> Floats:
        """A column of numbers, in which a row that is too short has 0."""
        return self.faults.numbers(self.words(column, "0"), self.lines, f"the {what}")

    def integers(self, column: int, what: str) -> Offsets:
        values = self.numbers(column, what)
        whole = (values % 1 == 0) & (np.abs(values) < 2**53)
        self.blame(~whole, f"the {what} is {{}}, which is not a whole number", column)
        return np.where(whole, values, 1).astype(np.int64)
