"""The choice of a fill-reducing ordering."""

import numpy as np
from numpy.typing import ArrayLike

from ..._utils.arrays import Indices
from ..._utils.validation import index_vector, require, require_choice
from .._symbolic.graph import Graph
from .._symbolic.tree import Tree
from .amd import is_slowed_by_hubs, minimum_degree
from .dissection import nested_dissection
from .multilevel import multilevel_dissection

ORDERINGS = ("auto", "amd", "multilevel", "metis", "nested-dissection", "natural")

# Dissection takes about as long per edge or vertex as this many operations of the numeric factorisation.
_DISSECTION_FLOPS = 10_000


def _metis(graph: Graph) -> Indices:
    try:
        import pymetis  # slow to import, and not built for every platform
    except ImportError as error:
        raise ImportError("ordering='metis' needs pymetis: pip install pymetis, or use ordering='auto'") from error
    if graph.n_edges == 0:
        return _natural(graph)
    width = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(np.asarray(graph.indptr, width), np.asarray(graph.indices, width))
    return np.asarray(pymetis.nested_dissection(adjacency, options=pymetis.Options(seed=0))[0], np.int32)


def _natural(graph: Graph) -> Indices:
    return np.arange(graph.n, dtype=np.int32)


_METHODS = {"amd": minimum_degree, "metis": _metis, "nested-dissection": nested_dissection, "natural": _natural}


def _permutation(values: ArrayLike, n: int) -> Indices:
    perm = index_vector(values, "ordering", n)
    if len(perm) != n:
        raise ValueError(f"ordering has {len(perm)} entries, but the matrix has {n} columns")
    require(np.bincount(perm, minlength=n)[perm] == 1, "ordering", perm, "a permutation holds each column once")
    return perm


def order(graph: Graph, ordering: str | ArrayLike, n_threads: int = 1) -> Tree:
    """Order `graph` as a user asked. The result does not depend on `n_threads`."""
    if not isinstance(ordering, str):
        return Tree(graph, _permutation(ordering, graph.n), "given")
    require_choice(ordering, "ordering", ORDERINGS)
    if ordering == "auto" and is_slowed_by_hubs(graph):
        ordering = "multilevel"
    if ordering == "auto":
        return _improve(graph, Tree(graph, minimum_degree(graph), "amd"), n_threads)
    perm = multilevel_dissection(graph, n_threads) if ordering == "multilevel" else _METHODS[ordering](graph)
    return Tree(graph, perm, ordering)


def order_grid(graph: Graph, n_threads: int) -> Tree:
    """For a graph whose levels are good separators."""
    return Tree(graph, multilevel_dissection(graph, n_threads, quick=True), "multilevel")


def _improve(graph: Graph, tree: Tree, n_threads: int) -> Tree:
    """Try dissection as well, if the work that `tree` predicts would pay for it."""
    if tree.flops <= _DISSECTION_FLOPS * (graph.n_edges + graph.n):
        return tree
    perm = multilevel_dissection(graph, n_threads, tree.flops)
    return tree if perm is None else min(tree, Tree(graph, perm, "multilevel"), key=lambda found: found.flops)
