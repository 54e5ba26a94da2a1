"""The choice of a fill-reducing ordering."""

import numpy as np
from numpy.typing import ArrayLike

from ..._utils.arrays import Indices
from ..._utils.validation import index_vector, require, require_choice
from .._symbolic.graph import Graph
from .._symbolic.tree import Tree
from .amd import minimum_degree
from .dissection import nested_dissection

ORDERINGS = ("auto", "amd", "metis", "nested-dissection", "natural")

# METIS takes about as long per edge as this many operations of the numeric factorisation.
_METIS_FLOPS_PER_EDGE = 20_000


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


def order(graph: Graph, ordering: str | ArrayLike) -> Tree:
    """Order `graph` as a user asked."""
    if not isinstance(ordering, str):
        return Tree(graph, _permutation(ordering, graph.n), "given")
    require_choice(ordering, "ordering", ORDERINGS)
    if ordering != "auto":
        return Tree(graph, _METHODS[ordering](graph), ordering)
    return _improve(graph, order(graph, "amd"))


def _improve(graph: Graph, tree: Tree) -> Tree:
    """Try METIS as well, if the work that `tree` predicts would pay for it."""
    if tree.flops <= _METIS_FLOPS_PER_EDGE * (graph.n_edges + graph.n):
        return tree
    try:
        dissected = order(graph, "metis")
    except ImportError:
        dissected = order(graph, "nested-dissection")
    return min(tree, dissected, key=lambda candidate: candidate.flops)
