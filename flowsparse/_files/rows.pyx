"""The rows of a text file, read column by column, with each fault tied to its line.

Words stay spans of the text until they are wanted as strings, as numbers or as positions. A `column` is the position
of a word in every row, or an array with that in each; -1 stands for none.
"""

import numpy as np

cimport cython
from cpython.dict cimport PyDict_GetItemWithError
from cpython.object cimport PyObject
from cpython.unicode cimport PyUnicode_Substring
from libc.math cimport isnan
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from flowsparse._files.tokens cimport Text, letter_at, letters_of, plain_number, tokenize

cdef object empty = np.empty, INT32 = np.dtype(np.int32), INT64 = np.dtype(np.int64), OBJECT = np.dtype(object)


@cython.final
cdef class Rows:
    """Row ``k`` is `lengths[k]` words from `starts[k]` on, and comes from the line `lines[k]`.

    Each word is one of the `spans` of `text`. Rows are made only by `split` and from other rows, so that every span
    is known to lie in the text.
    """

    cdef readonly object faults, spans, starts, lengths, lines
    cdef readonly str text
    cdef const int64_t[:, ::1] span
    cdef const int64_t[::1] start, length, line
    cdef Py_ssize_t size

    def __init__(self):
        raise TypeError("rows come from Rows.split")

    @staticmethod
    def split(faults, str text not None, int64_t start, int64_t stop, int64_t first_line, *, str comment not None,
              str blanks not None = ""):
        if not 0 <= start <= stop <= len(text):
            raise IndexError(f"a text of {len(text)} letters has none from {start} to {stop}")
        cdef Rows rows = Rows.__new__(Rows)
        rows.spans, starts, lines = tokenize(text, start, stop, first_line, comment, blanks)
        rows.faults, rows.text, rows.span = faults, text, rows.spans
        return rows.others(starts[:len(lines)], starts[1:] - starts[:len(lines)], lines)

    @staticmethod
    def join(list parts):
        """One or more parts of one split, one below another."""
        cdef Rows part, first = parts[0]
        cdef list filled = []
        for part in parts:
            if part.spans is not first.spans:
                raise ValueError("only parts of one split can be joined")
            if part.size:
                filled.append(part)
        if len(filled) < 2:
            return filled[0] if filled else first
        starts, lengths, lines = zip(*[(part.starts, part.lengths, part.lines) for part in filled])
        return first.others(np.concatenate(starts), np.concatenate(lengths), np.concatenate(lines))

    cdef Rows blank(self):
        cdef Rows rows = Rows.__new__(Rows)
        rows.faults, rows.text, rows.spans, rows.span = self.faults, self.text, self.spans, self.span
        return rows

    cdef Rows others(self, starts, lengths, lines):
        cdef Rows rows = self.blank()
        rows.starts, rows.lengths, rows.lines, rows.size = starts, lengths, lines, len(lines)
        rows.start, rows.length, rows.line = starts, lengths, lines
        return rows

    cdef Rows run(self, Py_ssize_t first, Py_ssize_t stop):
        cdef Rows rows = self.blank()
        rows.starts, rows.lengths = self.starts[first:stop], self.lengths[first:stop]
        rows.lines, rows.size = self.lines[first:stop], stop - first
        rows.start, rows.length, rows.line = self.start[first:stop], self.length[first:stop], self.line[first:stop]
        return rows

    cdef Py_ssize_t count_up_to(self, int64_t position) noexcept:
        cdef Py_ssize_t middle, low = 0, high = self.size
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.span[self.start[middle], 0] <= position else (low, middle)
        return low

    def between(self, int64_t after, int64_t until):
        """The rows that start after one position in the text, and at another or before it."""
        return self.run(self.count_up_to(after), self.count_up_to(max(after, until)))

    def reporting_to(self, faults):
        """The same rows, whose faults are gathered elsewhere."""
        cdef Rows rows = self.run(0, self.size)
        rows.faults = faults
        return rows

    def __len__(self):
        return self.size

    cdef inline str word(self, int64_t place):
        return PyUnicode_Substring(self.text, self.span[place, 0], self.span[place, 1])

    cpdef list row(self, Py_ssize_t k):
        cdef int64_t place
        if not 0 <= k < self.size:
            raise IndexError(f"there is no row {k} among {self.size}")
        return [self.word(place) for place in range(self.start[k], self.start[k] + self.length[k])]

    def __iter__(self):
        cdef Py_ssize_t k
        for k in range(self.size):
            yield self.line[k], self.row(k)

    def select(self, keep):
        cdef const unsigned char[::1] kept = np.ascontiguousarray(keep, bool)
        cdef Py_ssize_t k, n = 0
        if kept.shape[0] != self.size:
            raise IndexError(f"{kept.shape[0]} flags cannot choose among {self.size} rows")
        for k in range(self.size):
            n += kept[k] != 0
        if n == self.size or not n:
            return self.run(0, n)
        parts = empty((3, n), INT64)
        cdef int64_t[:, ::1] new = parts
        n = 0
        for k in range(self.size):
            if kept[k]:
                new[0, n], new[1, n], new[2, n] = self.start[k], self.length[k], self.line[k]
                n += 1
        return self.others(parts[0], parts[1], parts[2])

    def regroup(self, size_t size, size_t skip=0):
        """After the first `skip` words of each row, every `size` words as a row of their own."""
        cdef Py_ssize_t k, j, n = 0
        if not size:
            raise ValueError("a row needs a word")
        for k in range(self.size):
            n += (self.length[k] - min(skip, <size_t>self.length[k])) // size
        parts = empty((3, n), INT64)
        cdef int64_t[:, ::1] new = parts
        n = 0
        for k in range(self.size):
            for j in range(<Py_ssize_t>((self.length[k] - min(skip, <size_t>self.length[k])) // size)):
                new[0, n], new[1, n], new[2, n] = self.start[k] + skip + j * size, size, self.line[k]
                n += 1
        return self.others(parts[0], parts[1], parts[2])

    def blame(self, broken, str cause, column=None):
        """Add a fault for each `broken` row. With a `column`, its word goes in the braces of `cause`."""
        for k in broken.nonzero()[0].tolist():
            self.faults.add(self.lines[k], cause if column is None else cause.format(repr(self.row(k)[column][:40])))

    def complete(self, *columns):
        """The rows that have all these columns; each of the others is a fault."""
        cdef Py_ssize_t k, needed = len(columns)
        cdef bint whole = True
        for k in range(self.size):
            if self.length[k] < needed:
                whole = False
                self.faults.add(self.line[k], f"this row is cut short: it has no {columns[self.length[k]]}")
        return self if whole else self.select(self.lengths >= needed)

    def words(self, column, default=""):
        cdef _Cells cells = _cells(self, column)
        cdef Py_ssize_t k
        return [cells.word() if cells.move(k) else default for k in range(self.size)]

    def names(self, column, default=None, tuple blanks=()):
        """An array of words, with `default` for those that are missing or among the `blanks`."""
        cdef _Cells cells = _cells(self, column)
        cdef Py_ssize_t k
        names = empty(self.size, OBJECT)
        cdef object[::1] found = names
        name = None
        for k in range(self.size):
            if not cells.move(k):
                found[k] = default
                continue
            if cells.is_new():
                name = default if cells.last in blanks else cells.last
            found[k] = name
        return names

    def positions(self, column, dict index not None):
        """What `index` holds for each word, or -1."""
        cdef _Cells cells = _cells(self, column)
        cdef Py_ssize_t k
        cdef PyObject* known
        positions = empty(self.size, INT32)
        cdef int[::1] found = positions
        for k in range(self.size):
            known = PyDict_GetItemWithError(index, cells.word() if cells.move(k) else "")
            found[k] = -1 if known == NULL else <object>known
        return positions

    def distinct(self, column, default=""):
        """Each word once, with the first row that has it; and the position of each row's word among those."""
        cdef _Cells cells = _cells(self, column)
        cdef dict firsts = {}, index = {}
        cdef Py_ssize_t k
        cdef int owner = 0
        owners = empty(self.size, INT32)
        cdef int[::1] found = owners
        last = firsts
        for k in range(self.size):
            word = cells.word() if cells.move(k) else default
            if word is not last:
                last, owner = word, index.setdefault(word, len(index))
                if owner == len(firsts):
                    firsts[word] = k
            found[k] = owner
        return firsts, owners

    def matches(self, column, str keyword not None):
        """Where a column holds an upper-case keyword, in any case."""
        cdef _Cells cells = _cells(self, column)
        cdef Py_ssize_t k
        matches = empty(self.size, bool)
        cdef unsigned char[::1] found = matches
        for k in range(self.size):
            found[k] = cells.move(k) and cells.stop - cells.start == len(keyword) and cells.word().upper() == keyword
        return matches

    def numbers(self, column, what, double unit=1):
        """A column of numbers times their `unit`, in which a row that is too short has 0."""
        cdef _Cells cells = _cells(self, column)
        cdef Py_ssize_t k
        cdef list unusual = [], words = []
        values = empty(self.size)
        cdef double[::1] found = values
        for k in range(self.size):
            found[k] = plain_number(cells.text, cells.start, cells.stop) * unit if cells.move(k) else 0
            if isnan(found[k]):
                unusual.append(k)
                words.append(cells.word())
        if unusual:
            rows = np.array(unusual)
            values[rows] = self.faults.numbers(words, self.lines[rows], f"the {what}") * unit
        return values

    def integers(self, column, what):
        values = self.numbers(column, what)
        whole = (values % 1 == 0) & (np.abs(values) < 2.0**53)
        self.blame(~whole, f"the {what} is {{}}, which is not a whole number", column)
        return np.where(whole, values, 1).astype(np.int64)

    def comments(self, Py_UCS4 mark):
        """The comment that ends each row, or None."""
        cdef Text text = letters_of(self.text)
        cdef int64_t k, start, end, stop = len(self.text)
        cdef list found = [None] * self.size
        for k in range(self.size):
            start = self.span[self.start[k] + self.length[k] - 1, 1]
            while letter_at(text, start, stop) != <unsigned>mark and letter_at(text, start, stop) != c"\n":
                start += 1
            end = start
            while letter_at(text, end, stop) != c"\n":
                end += 1
            while start + 1 < end and letter_at(text, end - 1, stop) == c" ":
                end -= 1
            if start + 1 < end:
                found[k] = self.text[start + 1:end].strip() or None
        return found

    def line_above(self, Py_ssize_t k):
        """The line of the text that comes before that of a row."""
        cdef int64_t first = self.starts[k]
        end = self.text.rfind("\n", 0, self.span[first, 0])
        return self.text[self.text.rfind("\n", 0, end) + 1:end] if end >= 0 else ""


@cython.final
cdef class _Cells:
    """A column, on one row at a time."""

    cdef Rows rows
    cdef Text text
    cdef bint varies
    cdef int64_t common
    cdef const int64_t[::1] own
    # The span of the present word, and that of the `last` one that became a string.
    cdef int64_t start, stop, last_start, last_size
    cdef str last

    cdef inline bint move(self, Py_ssize_t k) noexcept:
        """Return whether that row has a word here."""
        cdef int64_t column = self.own[k] if self.varies else self.common
        if not 0 <= column < self.rows.length[k]:
            return False
        column += self.rows.start[k]
        self.start, self.stop = self.rows.span[column, 0], self.rows.span[column, 1]
        return True

    cdef inline bint is_new(self) except -1:
        """Make the word `last`. A run of equal words shares one string, which saves memory and hashing."""
        cdef const char* raw = <char*>self.text.letters
        cdef int64_t size = self.stop - self.start, width = self.text.width
        if size == self.last_size and not memcmp(raw + self.start * width, raw + self.last_start * width, size * width):
            return False
        self.last = PyUnicode_Substring(self.rows.text, self.start, self.stop)
        self.last_start, self.last_size = self.start, size
        return True

    cdef inline str word(self):
        self.is_new()
        return self.last


cdef _Cells _cells(Rows rows, column):
    cdef _Cells cells = _Cells.__new__(_Cells)
    cells.rows, cells.last_size, cells.varies = rows, -1, isinstance(column, np.ndarray)
    cells.text = letters_of(rows.text)
    if cells.varies:
        cells.own = np.ascontiguousarray(column, INT64)
        if cells.own.shape[0] != rows.size:
            raise IndexError(f"{cells.own.shape[0]} columns were given for {rows.size} rows")
    else:
        cells.common = column
    return cells
