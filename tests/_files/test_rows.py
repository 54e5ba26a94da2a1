"""The words and numbers of a text file, against Python's own."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsparse._files.faults import Faults
from flowsparse._files.rows import Rows


def split(text):
    return Rows.split(Faults("file"), text, 0, len(text), 1, comment=";")


@settings(max_examples=300)
@given(
    st.lists(
        st.from_regex(r"[+-]?0{0,25}[0-9]{0,19}\.?[0-9]{0,24}([eE][+-]?[0-9]{0,3})?", fullmatch=True)
        | st.text("1.e-+_x", max_size=6),
        max_size=20,
    )
)
def test_damaged_and_whole_numbers_are_read_as_float_reads_them(words):
    words = [word for word in words if word]
    rows = split("\n".join(words))
    values, refused = rows.numbers(0, "value"), rows.faults.lines()
    for line, (word, value) in enumerate(zip(words, values, strict=True), 1):
        try:
            expected = float(word.replace("_", "x"))
        except ValueError:
            expected = np.inf
        assert line in refused if abs(expected) >= 1e100 else (value == expected and line not in refused)


@settings(max_examples=300)
@given(st.text("ab \t\n;éж😀", max_size=40))
def test_damaged_text_of_any_width_is_cut_as_split_cuts_it(text):
    parts = [line.partition(";") for line in text.split("\n")]
    expected = [(k, part[0].split(), part[2].strip() or None) for k, part in enumerate(parts, 1) if part[0].split()]
    rows = split(text)
    assert [(*row, comment) for row, comment in zip(rows, rows.comments(";"), strict=True)] == expected
    assert rows.words(1, None) == [[*words, None][1] for _, words, _ in expected]
