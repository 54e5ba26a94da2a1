import importlib.util
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from matrices import filled, mesh, spd_matrices
from scipy.sparse.csgraph import connected_components

from flowsparse import linalg

METIS = pytest.param("metis", marks=pytest.mark.skipif(not importlib.util.find_spec("pymetis"), reason="needs pymetis"))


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


@pytest.mark.parametrize("ordering", ["auto", "amd", METIS, "nested-dissection", "natural"])
@given(spd_matrices)
def test_analysis_counts_the_fill_of_its_permutation(ordering, B):
    symbolic = linalg.analyze(B, ordering=ordering)
    assert sorted(symbolic.perm) == list(range(B.shape[0]))
    assert symbolic.nnz == filled(B[symbolic.perm][:, symbolic.perm]).sum()


@pytest.mark.parametrize("ordering", ["amd", METIS, "nested-dissection"])
def test_orderings_halve_the_fill_of_a_mesh(ordering):
    B = mesh(60, 60)
    assert linalg.analyze(B, ordering=ordering).nnz < 0.5 * linalg.analyze(B, ordering="natural").nnz


def test_minimum_degree_fills_neither_a_tree_nor_an_arrow():
    n = 2000
    for parents in (np.random.default_rng(0).random(n - 1) * np.arange(1, n)).astype(int), np.zeros(n - 1, int):
        B = sp.coo_array((np.ones(n - 1), (np.arange(1, n), parents)), shape=(n, n))
        assert linalg.analyze(B, ordering="amd").nnz == 2 * n - 1


def test_dissection_numbers_the_separator_last():
    B = mesh(21, 21)
    rest = linalg.nested_dissection(B)[:-21]
    assert np.bincount(connected_components(B[rest][:, rest])[1]).tolist() == [210, 210]


def test_auto_takes_metis_only_for_heavy_factors():
    assert linalg.analyze(mesh(100, 100)).ordering == "amd"
    pytest.importorskip("pymetis")
    assert linalg.analyze(mesh(30, 30, 30)).ordering == "metis"


def test_without_pymetis_auto_works_and_metis_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    B = mesh(30, 30, 30)
    assert linalg.analyze(B).flops < linalg.analyze(B, ordering="amd").flops
    for matrix in B, np.eye(2):
        with pytest.raises(ImportError, match="pip install pymetis"):
            linalg.analyze(matrix, ordering="metis")


@given(st.integers(0, 12), st.integers(0, 12), st.integers(0, 10**6))
def test_normal_matrix_matches_the_dense_product(n_rows, n_columns, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < 0.3)
    normal, d = linalg.NormalMatrix(A), rng.normal(size=n_columns)
    assert np.allclose(normal.refill(d).toarray(), A * d @ A.T)
    assert np.array_equal(normal.refill(0).indices, normal.refill(d).indices)
