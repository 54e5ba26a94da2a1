"""The loops over the letters of a text: its line endings, its words, and the numbers that they spell."""

import numpy as np

from cpython.unicode cimport PyUnicode_DATA, PyUnicode_FindChar, PyUnicode_New, PyUnicode_WRITE
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy


cdef extern from "Python.h":
    Py_UCS4 PyUnicode_MAX_CHAR_VALUE(str text)

cdef enum:
    WORD, QUOTE, BLANK, COMMENT, NEWLINE

ctypedef fused Letter:
    uint8_t
    uint16_t
    uint32_t

# The powers of ten that a double holds exactly.
cdef double[23] TENS = [float(10**exponent) for exponent in list(range(23))]


def plain_endings(str whole):
    """The text with "\\n" in place of "\\r\\n" and of any other "\\r"."""
    cdef Text text = letters_of(whole)
    cdef Py_ssize_t start = 0, stop = len(whole), size = stop, end = PyUnicode_FindChar(whole, "\r", 0, stop, 1)
    while end >= 0:
        size -= end + 1 < stop and letter_at(text, end + 1, stop) == c"\n"
        end = PyUnicode_FindChar(whole, "\r", end + 1, stop, 1)
    plain = PyUnicode_New(size, PyUnicode_MAX_CHAR_VALUE(whole))
    cdef char* letters = <char*>PyUnicode_DATA(plain)
    size = 0
    while start < stop:
        end = PyUnicode_FindChar(whole, "\r", start, stop, 1)
        end = stop if end < 0 else end
        memcpy(letters + size * text.width, <char*>text.letters + start * text.width, (end - start) * text.width)
        size, start = size + end - start, end + 1
        if end < stop:
            PyUnicode_WRITE(text.width, letters, size, "\n")
            size, start = size + 1, start + (letter_at(text, start, stop) == c"\n")
    return plain


cdef inline int _kind(const unsigned char* kinds, uint32_t letter) noexcept nogil:
    return kinds[letter] if letter < 256 else WORD


cdef (int64_t, int64_t) _scan(const Letter* letters, int64_t i, int64_t stop, int64_t line,
                              const unsigned char* kinds, int64_t* spans, int64_t* starts,
                              int64_t* lines) noexcept nogil:
    """Return the number of words and of rows."""
    cdef int64_t start, n_words = 0, n_rows = 0
    cdef int kind
    starts[0] = 0
    while i <= stop:
        while i < stop and _kind(kinds, letters[i]) == BLANK:
            i += 1
        kind, start = _kind(kinds, letters[i]) if i < stop else NEWLINE, i
        i += 1
        if kind == WORD:
            while i < stop and _kind(kinds, letters[i]) <= QUOTE:
                i += 1
            spans[2 * n_words], spans[2 * n_words + 1] = start, i
            n_words += 1
        elif kind == NEWLINE:
            if n_words > starts[n_rows]:
                lines[n_rows], starts[n_rows + 1] = line, n_words
                n_rows += 1
            line += 1
        elif kind == COMMENT:
            while i < stop and letters[i] != c"\n":
                i += 1
        else:
            while i < stop and letters[i] != c'"' and letters[i] != c"\n":
                i += 1
            spans[2 * n_words], spans[2 * n_words + 1] = start + 1, i
            n_words += 1
            i += i < stop and letters[i] == c'"'
    return n_words, n_rows


cdef tuple tokenize(str whole, int64_t start, int64_t stop, int64_t line, str comment, str blanks):
    """Return the spans of the words in ``whole[start:stop]``, where each row starts among them, and its line.

    A word in double quotes may hold blanks. From the `comment` character on, a line is ignored.
    """
    cdef Text text = letters_of(whole)
    cdef unsigned char[256] kinds
    cdef int64_t k, n_words, n_rows, most = (stop - start) // 2 + 2
    # Room that is never written takes no memory.
    cdef int64_t[:, ::1] spans = np.empty((most, 2), np.int64)
    cdef int64_t[::1] starts = np.empty(most, np.int64), lines = np.empty(most, np.int64)
    for k in range(256):
        kinds[k] = BLANK if k <= 32 else WORD
    for blank in blanks:
        kinds[ord(blank)] = BLANK
    kinds[ord(comment)], kinds[ord('"')], kinds[ord("\n")] = COMMENT, QUOTE, NEWLINE
    if text.width == 1:
        n_words, n_rows = _scan(<uint8_t*>text.letters, start, stop, line, kinds, &spans[0, 0], &starts[0], &lines[0])
    elif text.width == 2:
        n_words, n_rows = _scan(<uint16_t*>text.letters, start, stop, line, kinds, &spans[0, 0], &starts[0], &lines[0])
    else:
        n_words, n_rows = _scan(<uint32_t*>text.letters, start, stop, line, kinds, &spans[0, 0], &starts[0], &lines[0])
    return spans.base[:n_words], starts.base[:n_rows + 1], lines.base[:n_rows]


cdef double plain_number(Text text, int64_t i, int64_t stop) noexcept:
    """A decimal whose digits and power of ten are both exact, so that one rounding is right (Clinger); else NaN."""
    cdef uint64_t digits = 0
    cdef int64_t point = -1, first
    cdef int scale = 0, exponent = 0
    cdef unsigned letter = letter_at(text, i, stop)
    cdef double sign = -1 if letter == c"-" else 1
    cdef bint shrinks
    first = i = i + (letter == c"-" or letter == c"+")
    while i < stop and digits < 1ULL << 53:
        letter = letter_at(text, i, stop)
        if c"0" <= letter <= c"9":
            digits = 10 * digits + (letter - c"0")
        elif letter == c"." and point < 0:
            point = i
        else:
            break
        i += 1
    if digits >= 1ULL << 53 or not 0 < i - first - (point >= 0) < 100:
        return NAN
    if point >= 0:
        scale = point + 1 - i
    if i < stop:
        shrinks = letter_at(text, i + 1, stop) == c"-"
        i += 1 + (shrinks or letter_at(text, i + 1, stop) == c"+")
        if letter | 32 != c"e" or not 0 < stop - i <= 3:
            return NAN
        for i in range(i, stop):
            if not c"0" <= letter_at(text, i, stop) <= c"9":
                return NAN
            exponent = 10 * exponent + (letter_at(text, i, stop) - c"0")
        scale += -exponent if shrinks else exponent
    if abs(scale) > 22:
        return NAN
    return sign * (<double>digits * TENS[scale] if scale >= 0 else <double>digits / TENS[-scale])
