"""Cutting text into rows of words in one pass, with no list for each row."""

import numpy as np

from libc.stdint cimport int64_t

cdef enum:
    WORD, BLANK, COMMENT, QUOTE, NEWLINE


def tokenize(str text, str comment, str blanks):
    """Return all the words, where each row that has any starts among them, and its line counted from 0.

    A word in double quotes may hold blanks. From the `comment` character on, a line is ignored.
    """
    cdef unsigned char[128] kinds
    cdef Py_UCS4 letter
    cdef Py_ssize_t i = 0, start, n = len(text), n_rows = 0, line = 0
    cdef int64_t[::1] starts = np.zeros(text.count("\n") + 2, np.int64), lines = np.zeros_like(starts)
    cdef list words = []
    cdef int kind
    for start in range(128):
        kinds[start] = BLANK if start <= 32 or chr(start) in blanks else WORD
    kinds[ord(comment)], kinds[ord('"')], kinds[ord("\n")] = COMMENT, QUOTE, NEWLINE
    while i <= n:
        letter = text[i] if i < n else u"\n"
        kind, start = kinds[<int>letter] if letter < 128 else WORD, i
        i += 1
        if kind == NEWLINE:
            if len(words) > starts[n_rows]:
                lines[n_rows], starts[n_rows + 1] = line, len(words)
                n_rows += 1
            line += 1
        elif kind == COMMENT:
            while i < n and text[i] != u"\n":
                i += 1
        elif kind == QUOTE:
            while i < n and text[i] != u'"' and text[i] != u"\n":
                i += 1
            words.append(text[start + 1:i])
            i += i < n and text[i] == u'"'
        elif kind == WORD:
            while i < n and (text[i] >= 128 or kinds[<int>text[i]] == WORD or kinds[<int>text[i]] == QUOTE):
                i += 1
            words.append(text[start:i])
    return words, starts.base[:n_rows + 1], lines.base[:n_rows]


def pick(list words, const int64_t[::1] starts, const int64_t[::1] lengths, Py_ssize_t column, default):
    """One word from each row."""
    cdef Py_ssize_t k
    return [words[starts[k] + column] if 0 <= column < lengths[k] else default for k in range(starts.shape[0])]
