"""The table of ids, against a dict."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsparse._files.index import Index

WORDS = st.text("ab\0éж😀", max_size=14)


@settings(max_examples=100)
@given(st.lists(WORDS, unique=True, max_size=40), st.lists(WORDS, max_size=5))
def test_damaged_ids_are_found_as_in_a_dict(words, others):
    index, expected = Index(words), {word: k for k, word in enumerate(words)}
    for each in index, index.copy(), pickle.loads(pickle.dumps(index)):
        assert dict(each) == expected and list(each) == words and len(each) == len(words)
        assert [word in each for word in others] == [word in expected for word in others]


def test_a_copy_grows_by_itself():
    index = Index(["a"])
    copy = index.copy()
    copy.extend(map(str, range(5000)))
    assert [copy[str(k)] for k in range(5000)] == list(range(1, 5001)) and list(index) == ["a"] and "0" not in index


def test_only_new_strings_are_ids():
    index = Index([np.str_("1")])
    assert index["1"] == index[np.str_("1")] == 0 and not any(thing in index for thing in (1, b"1", None, ["1"]))
    for word in "1", 2:
        with pytest.raises(ValueError, match="not a string, or is there already"):
            index.extend([word])
