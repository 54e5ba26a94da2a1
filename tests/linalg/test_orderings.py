import importlib.util
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from matrices import filled, mesh, spd_matrices
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from flowsparse import linalg
from flowsparse.linalg._ordering.amd import minimum_degree
from flowsparse.linalg._symbolic.etree import levels
from flowsparse.linalg._symbolic.graph import Graph
from flowsparse.linalg._symbolic.tree import Tree

METIS = pytest.param("metis", marks=pytest.mark.skipif(not importlib.util.find_spec("pymetis"), reason="needs pymetis"))


def pattern(n, tails, heads):
    return sp.coo_array((np.ones(len(tails)), (tails, heads)), shape=(n, n))


def tetrahedra(n):
    corners = Delaunay(np.random.default_rng(0).random((n, 3))).simplices
    return pattern(n, np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel())


def random_graph(n, n_edges, seed, skew=1):
    """The greater the skew, the more edges meet at a few hubs."""
    rng = np.random.default_rng(seed)
    return pattern(n, rng.integers(0, n, n_edges), (n * rng.random(n_edges) ** skew).astype(int))


@pytest.mark.parametrize("ordering", ["auto", "amd", "multilevel", METIS, "nested-dissection", "natural"])
@given(spd_matrices)
def test_analysis_counts_the_fill_of_its_permutation(ordering, B):
    symbolic = linalg.analyze(B, ordering=ordering)
    assert sorted(symbolic.perm) == list(range(B.shape[0]))
    assert symbolic.nnz == filled(B[symbolic.perm][:, symbolic.perm]).sum()


@pytest.mark.parametrize("ordering", ["amd", "multilevel", METIS, "nested-dissection"])
def test_orderings_halve_the_fill_of_a_mesh(ordering):
    B = mesh(60, 60)
    assert linalg.analyze(B, ordering=ordering).nnz < 0.5 * linalg.analyze(B, ordering="natural").nnz


def test_minimum_degree_fills_neither_a_tree_nor_an_arrow():
    n = 2000
    for parents in (np.random.default_rng(0).random(n - 1) * np.arange(1, n)).astype(int), np.zeros(n - 1, int):
        B = sp.coo_array((np.ones(n - 1), (np.arange(1, n), parents)), shape=(n, n))
        assert linalg.analyze(B, ordering="amd").nnz == 2 * n - 1


@pytest.mark.parametrize("seed", range(5))
def test_a_shallow_ordering_trades_little_fill_for_much_height(seed):
    """On a ring with a few chords, whose last vertex must stay last."""
    n, rng = 400, np.random.default_rng(seed)
    ends = np.hstack([[np.arange(n), np.roll(np.arange(n), 1)], rng.integers(n, size=(2, 5))]).astype(np.int32)
    graph = Graph.from_pairs(n, *ends)
    plain, shallow = (Tree(graph, minimum_degree(graph, n_last=1, shallow=flag), "amd") for flag in (False, True))
    assert sorted(shallow.perm) == list(range(n)) and shallow.perm[-1] == plain.perm[-1] == n - 1
    assert shallow.nnz <= 1.05 * plain.nnz and levels(shallow.parent)[1] < levels(plain.parent)[1] / 2


def test_dissection_numbers_the_separator_last():
    B = mesh(21, 21)
    rest = linalg.nested_dissection(B)[:-21]
    assert np.bincount(connected_components(B[rest][:, rest])[1]).tolist() == [210, 210]


def test_auto_dissects_only_heavy_factors_that_have_small_separators():
    assert linalg.analyze(mesh(100, 100)).ordering == "amd"
    assert linalg.analyze(random_graph(4000, 12_000, 0)).ordering == "amd"
    assert linalg.analyze(mesh(25, 25, 25)).ordering == "multilevel"


def test_without_pymetis_auto_is_the_same_and_metis_says_what_to_install(monkeypatch):
    B = mesh(25, 25, 25)
    perm = linalg.analyze(B).perm
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert np.array_equal(linalg.analyze(B).perm, perm)
    for matrix in B, np.eye(2):
        with pytest.raises(ImportError, match="pip install pymetis"):
            linalg.analyze(matrix, ordering="metis")


@pytest.mark.parametrize("B", [mesh(120, 120), mesh(20, 20, 20), tetrahedra(5000)], ids=["2d", "3d", "irregular"])
def test_multilevel_fills_about_as_little_as_metis(B):
    pytest.importorskip("pymetis")
    assert linalg.analyze(B, ordering="multilevel").nnz < 1.08 * linalg.analyze(B, ordering="metis").nnz


@given(st.integers(201, 4000), st.sampled_from([0, 0.3, 1, 2, 8]), st.sampled_from([1, 3, 30]), st.integers(0, 10**6))
def test_multilevel_gives_one_permutation_on_any_number_of_threads(n, edges_each, skew, seed):
    B = random_graph(n, int(edges_each * n), seed, skew)
    serial, threaded = (linalg.analyze(B, ordering="multilevel", n_threads=count).perm for count in (1, 3))
    assert np.array_equal(np.sort(serial), np.arange(n)) and np.array_equal(serial, threaded)


@pytest.mark.parametrize(
    "B",
    [
        np.empty((0, 0)),
        np.ones((300, 300)),
        sp.block_diag([sp.coo_array(np.ones((210, 210)))] * 3),
        sp.block_diag([mesh(2)] * 200 + [np.ones((5, 5))] + [mesh(1)] * 300),
        pattern(5000, np.arange(5000), np.zeros(5000, int)),
        pattern(5000, np.arange(5000), np.arange(5000) % 10),
    ],
    ids=["empty", "clique", "cliques", "crumbs", "star", "stars"],
)
def test_multilevel_adds_no_fill_where_none_is_needed(B):
    whole = sp.csc_array(B) + sp.csc_array(B).T + sp.eye_array(B.shape[0])
    assert linalg.analyze(B, ordering="multilevel").nnz == sp.tril(whole).nnz


def test_hubs_that_would_slow_minimum_degree_are_left_to_dissection():
    n, n_hubs = 60_000, 28
    each = np.arange(n_hubs, n)
    B = pattern(n, np.r_[each, each], np.r_[each - 1, each % n_hubs])
    symbolic = linalg.analyze(B + B.T)
    assert symbolic.ordering == "multilevel" and symbolic.nnz < (n_hubs + 6) * n
