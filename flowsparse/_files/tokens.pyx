"""Cutting text into words, which stay spans of it until they are wanted as strings or as numbers.

A word is named by its place in `spans`, and a missing one by -1.
"""

import numpy as np

from cpython.unicode cimport PyUnicode_DATA, PyUnicode_KIND, PyUnicode_READ, PyUnicode_Substring
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp

cdef enum:
    WORD, QUOTE, BLANK, COMMENT, NEWLINE

ctypedef fused Letter:
    uint8_t
    uint16_t
    uint32_t

cdef struct Text:
    int width
    void* letters

# The powers of ten that a double holds exactly.
cdef double[23] TENS = [float(10**exponent) for exponent in list(range(23))]


cdef inline Text _letters(str text):
    return Text(PyUnicode_KIND(text), PyUnicode_DATA(text))


cdef inline unsigned _at(Text text, int64_t i, int64_t stop) noexcept:
    return <unsigned>PyUnicode_READ(text.width, text.letters, i) if i < stop else c"\n"


cdef inline int _kind(const unsigned char* kinds, uint32_t letter) noexcept nogil:
    return kinds[letter] if letter < 256 else WORD


cdef (int64_t, int64_t) _scan(const Letter* letters, int64_t i, int64_t stop, const unsigned char* kinds,
                              int64_t* spans, int64_t* starts, int64_t* lines) noexcept nogil:
    """Return the number of words and of rows."""
    cdef int64_t start, n_words = 0, n_rows = 0, line = 0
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


def tokenize(str whole, int64_t start, int64_t stop, str comment, str blanks):
    """Return the spans of the words in ``whole[start:stop]``, where each row starts among them, and its line from 0.

    A word in double quotes may hold blanks. From the `comment` character on, a line is ignored.
    """
    cdef Text text = _letters(whole)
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
        n_words, n_rows = _scan(<uint8_t*>text.letters, start, stop, kinds, &spans[0, 0], &starts[0], &lines[0])
    elif text.width == 2:
        n_words, n_rows = _scan(<uint16_t*>text.letters, start, stop, kinds, &spans[0, 0], &starts[0], &lines[0])
    else:
        n_words, n_rows = _scan(<uint32_t*>text.letters, start, stop, kinds, &spans[0, 0], &starts[0], &lines[0])
    return spans.base[:n_words], starts.base[:n_rows + 1], lines.base[:n_rows]


def strings(str whole, const int64_t[:, ::1] spans, const int64_t[::1] places, default):
    """A run of equal words shares one string, which saves memory and hashing."""
    cdef Text text = _letters(whole)
    cdef char* raw = <char*>text.letters
    cdef int64_t k, start, size, last_start = 0, last_size = -1
    cdef list words = [default] * places.shape[0]
    word = None
    for k in range(places.shape[0]):
        if places[k] >= 0:
            start = spans[places[k], 0]
            size = spans[places[k], 1] - start
            if size != last_size or memcmp(raw + start * text.width, raw + last_start * text.width, size * text.width):
                word = PyUnicode_Substring(whole, start, start + size)
                last_start = start
                last_size = size
            words[k] = word
    return words


cdef double _plain_number(Text text, int64_t i, int64_t stop) noexcept:
    """A decimal whose digits and power of ten are both exact, so that one rounding is right (Clinger); else NaN."""
    cdef uint64_t digits = 0
    cdef int64_t point = -1, first
    cdef int scale = 0, exponent = 0
    cdef unsigned letter = _at(text, i, stop)
    cdef double sign = -1 if letter == c"-" else 1
    cdef bint shrinks
    first = i = i + (letter == c"-" or letter == c"+")
    while i < stop and digits < 1ULL << 53:
        letter = _at(text, i, stop)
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
        shrinks = _at(text, i + 1, stop) == c"-"
        i += 1 + (shrinks or _at(text, i + 1, stop) == c"+")
        if letter | 32 != c"e" or not 0 < stop - i <= 3:
            return NAN
        for i in range(i, stop):
            if not c"0" <= _at(text, i, stop) <= c"9":
                return NAN
            exponent = 10 * exponent + (_at(text, i, stop) - c"0")
        scale += -exponent if shrinks else exponent
    if abs(scale) > 22:
        return NAN
    return sign * (<double>digits * TENS[scale] if scale >= 0 else <double>digits / TENS[-scale])


def numbers(str whole, const int64_t[:, ::1] spans, const int64_t[::1] places):
    """0 for a missing word, and NaN for one that needs a closer look."""
    cdef Text text = _letters(whole)
    cdef double[::1] values = np.zeros(places.shape[0])
    cdef int64_t k
    for k in range(places.shape[0]):
        if places[k] >= 0:
            values[k] = _plain_number(text, spans[places[k], 0], spans[places[k], 1])
    return values.base


def comments(str whole, const int64_t[::1] positions, str mark):
    """What follows `mark` from each position to the end of its line, or None."""
    cdef Text text = _letters(whole)
    cdef int64_t k, start, end, stop = len(whole)
    cdef unsigned letter = ord(mark)
    cdef list found = [None] * positions.shape[0]
    for k in range(positions.shape[0]):
        start = positions[k]
        while _at(text, start, stop) != letter and _at(text, start, stop) != c"\n":
            start += 1
        end = start
        while _at(text, end, stop) != c"\n":
            end += 1
        if start + 1 < end:
            found[k] = whole[start + 1:end].strip() or None
    return found
