"""The loops over the characters of a text: its words, and the numbers and keywords they spell."""

import numpy as np

from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t

cdef enum:
    BLANK, WORD, QUOTE, COMMENT, NEWLINE

ctypedef fused Char:
    uint8_t
    uint16_t
    uint32_t

# From here up a number counts as infinite, since the first product that it entered would overflow.
HUGE = 1e100
# A double holds every integer below this. An exponent is read no further either, since any such is out of range.
cdef int64_t EXACT_LIMIT = 1LL << 53
# The powers of ten that a double holds exactly.
cdef double[23] POWERS_OF_TEN = [float(10**exponent) for exponent in list(range(23))]


cdef inline int _kind(const unsigned char* kinds, uint32_t ch) noexcept nogil:
    return kinds[ch] if ch < 256 else WORD


cdef (int64_t, int64_t) _scan(const Char* chars, int64_t i, int64_t stop, int64_t line,
                              const unsigned char* kinds, int64_t* spans, int64_t* starts,
                              int64_t* lines) noexcept nogil:
    """Return the number of words and of rows."""
    cdef int64_t n_edges = 0, n_rows = 0
    cdef int kind, before
    starts[0] = 0
    while i <= stop:
        # Branch-free, as word lengths are unpredictable. `spans` gets each start and end, so an odd count is mid-word.
        kind = before = n_edges & 1
        while i < stop and (kind := _kind(kinds, chars[i])) <= WORD:
            spans[n_edges] = i
            n_edges, before, i = n_edges + (kind ^ before), kind, i + 1
        kind = kind if i < stop else NEWLINE
        if kind != QUOTE:
            spans[n_edges] = i
            n_edges += n_edges & 1
        i += 1
        if kind == NEWLINE:
            if n_edges // 2 > starts[n_rows]:
                lines[n_rows], starts[n_rows + 1] = line, n_edges // 2
                n_rows += 1
            line += 1
        elif kind == COMMENT:
            while i < stop and chars[i] != c"\n":
                i += 1
        elif not n_edges & 1:
            spans[n_edges] = i
            while i < stop and chars[i] != c'"' and chars[i] != c"\n":
                i += 1
            spans[n_edges + 1] = i
            n_edges += 2
            i += i < stop and chars[i] == c'"'
    return n_edges // 2, n_rows


cdef tuple tokenize(str whole, int64_t start, int64_t stop, int64_t line, str comment, str blanks):
    """Return the spans of the words in ``whole[start:stop]``, where each row starts among them, and its line.

    A word in double quotes may hold blanks. From the `comment` character on, a line is ignored.
    """
    cdef Text text = chars_of(whole)
    cdef unsigned char[256] kinds
    cdef int64_t k, n_words, n_rows, most = (stop - start) // 2 + 2
    # Sized for the worst case; pages that are never written take no memory.
    room = np.empty((2, most, 2), np.int64)
    cdef int64_t[:, ::1] spans = room[0]
    cdef int64_t[::1] starts = room[1].ravel()[:most], lines = room[1].ravel()[most:]
    for k in range(256):
        kinds[k] = BLANK if k <= 32 else WORD
    for blank in blanks:
        kinds[ord(blank)] = BLANK
    kinds[ord(comment)], kinds[ord('"')], kinds[ord("\n")] = COMMENT, QUOTE, NEWLINE
    if text.width == 1:
        n_words, n_rows = _scan(<uint8_t*>text.chars, start, stop, line, kinds, &spans[0, 0], &starts[0], &lines[0])
    elif text.width == 2:
        n_words, n_rows = _scan(<uint16_t*>text.chars, start, stop, line, kinds, &spans[0, 0], &starts[0], &lines[0])
    else:
        n_words, n_rows = _scan(<uint32_t*>text.chars, start, stop, line, kinds, &spans[0, 0], &starts[0], &lines[0])
    return spans.base[:n_words], starts.base[:n_rows + 1], lines.base[:n_rows]


cdef inline int64_t _with_digit(int64_t value, unsigned ch) noexcept:
    return 10 * value + (ch - c"0") if value < EXACT_LIMIT else value


cdef double number_in(str whole, int64_t start, int64_t stop) except? -1:
    """The decimal that a span spells in ASCII, with an exponent or without; NaN for anything else, or a huge one."""
    cdef Text text = chars_of(whole)
    cdef int64_t digits = 0, exponent = 0, scale = 0, point = -1
    cdef unsigned ch = char_at(text, start, stop)
    cdef double value, sign = -1 if ch == c"-" else 1
    cdef int64_t first = start + (ch == c"-" or ch == c"+"), i = first
    cdef bint negative_exponent
    while i < stop:
        ch = char_at(text, i, stop)
        if c"0" <= ch <= c"9":
            digits = _with_digit(digits, ch)
        elif ch == c"." and point < 0:
            point = i
        else:
            break
        i += 1
    if i - first == (point >= 0):
        return NAN
    if point >= 0:
        scale = point + 1 - i
    if i < stop:
        negative_exponent = char_at(text, i + 1, stop) == c"-"
        i += 1 + (negative_exponent or char_at(text, i + 1, stop) == c"+")
        if ch | 32 != c"e" or i >= stop:
            return NAN
        for i in range(i, stop):
            if not c"0" <= char_at(text, i, stop) <= c"9":
                return NAN
            exponent = _with_digit(exponent, char_at(text, i, stop))
        scale += -exponent if negative_exponent else exponent
    if digits < EXACT_LIMIT and -22 <= scale <= 22:
        # The digits and the power of ten are both exact, so one rounding is right (Clinger).
        return sign * (<double>digits * POWERS_OF_TEN[scale] if scale >= 0 else <double>digits / POWERS_OF_TEN[-scale])
    value = float(whole[start:stop])
    return value if fabs(value) < HUGE else NAN


def to_number(word, what):
    cdef str plain = str(word.strip())
    cdef double value = number_in(plain, 0, len(plain))
    if isnan(value):
        raise ValueError(f"{what} is {word[:40]!r}, which is not a finite number")
    return value


def keyword(str word not None, choices, what):
    """The choice that a word starts with, whatever its case."""
    cdef str upper = word.upper()
    for choice in choices:
        if upper.startswith(choice):
            return choice
    raise ValueError(f"{what} is {word[:40]!r}, but must be one of {', '.join(choices)}")
