import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from matrices import filled, spd_matrices

from flowsparse import linalg


@given(spd_matrices)
def test_steps_agree_with_dense_elimination(B):
    L = filled(B)
    assert not np.linalg.cholesky(B.toarray())[~L].any()
    below = np.tril(L, -1)
    assert np.array_equal(linalg.elimination_tree(B), np.where(below.any(axis=0), below.argmax(axis=0), -1))
    assert np.array_equal(linalg.column_counts(B), L.sum(axis=0))
    for half in B, sp.tril(B), sp.triu(B):
        assert np.array_equal(linalg.l_struct(half).toarray(), L)


@given(spd_matrices)
def test_postorder_keeps_subtrees_contiguous(B):
    parent = linalg.elimination_tree(B)
    post = linalg.postorder(parent)
    assert sorted(post) == list(range(len(parent)))
    place, subtree = np.argsort(post), [{j} for j in range(len(parent))]
    for j, above in enumerate(parent):
        assert set(post[place[j] + 1 - len(subtree[j]) : place[j] + 1]) == subtree[j]
        if above >= 0:
            subtree[above] |= subtree[j]


@pytest.mark.parametrize("parent", [[0], [1, 0], [5, -1], [-2], [0.5]])
def test_postorder_refuses_what_is_not_an_elimination_tree(parent):
    with pytest.raises(ValueError, match="parent"):
        linalg.postorder(parent)


@given(st.integers(0, 12), st.integers(0, 12), st.integers(0, 10**6))
def test_normal_matrix_matches_the_dense_product(n_rows, n_columns, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < 0.3)
    normal, d = linalg.NormalMatrix(A), rng.normal(size=n_columns)
    assert np.allclose(normal.refill(d).toarray(), A * d @ A.T)
    assert np.array_equal(normal.refill(0).indices, normal.refill(d).indices)
