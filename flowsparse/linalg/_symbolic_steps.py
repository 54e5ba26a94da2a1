"""The steps of the symbolic factorisation, one by one, for users.

Each reads only the pattern of `B`, where an entry in either triangle stands for both.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._runtime.memory import require_memory
from .._utils.arrays import Indices
from .._utils.validation import index_vector, require
from ._ordering import dissection
from ._ordering.choice import order
from ._symbolic import etree
from ._symbolic.csc import as_square, column_indices
from ._symbolic.graph import Graph
from ._symbolic.postorder import postorder as forest_postorder


def _graph(B: Any) -> Graph:
    matrix = as_square(B, "B")
    return Graph.from_pairs(matrix.shape[0], matrix.indices, column_indices(matrix.indptr))


def elimination_tree(B: Any) -> Indices:
    """Return the elimination tree of a symmetric matrix, in its own ordering.

    Parameters
    ----------
    B : sparse matrix or array_like of shape (n, n)

    Returns
    -------
    parent : ndarray of shape (n,)
        The first row below the diagonal in each column of the Cholesky factor, or -1 for a root.
    """
    return etree.elimination_tree(_graph(B))


def postorder(parent: ArrayLike) -> Indices:
    """Return the nodes of an elimination tree with each subtree contiguous and its root last.

    Parameters
    ----------
    parent : array_like of shape (n,)
        As from `elimination_tree`: each parent comes after its child, and a root has -1.

    Returns
    -------
    ndarray of shape (n,)
    """
    parents = index_vector(parent, "parent", np.size(parent), start=-1)
    require((parents < 0) | (parents > np.arange(len(parents))), "parent", parents, "a parent must follow its child")
    return forest_postorder(parents)


def column_counts(B: Any) -> Indices:
    """Count the entries in each column of the Cholesky factor, in time nearly linear in the size of `B`.

    Parameters
    ----------
    B : sparse matrix or array_like of shape (n, n)

    Returns
    -------
    ndarray of shape (n,)
        The counts, the diagonal included, for `B` in its own ordering.
    """
    return order(_graph(B), "natural").counts


def l_struct(B: Any) -> sp.csc_array:
    """Return the pattern of the Cholesky factor of `B` in its own ordering.

    Parameters
    ----------
    B : sparse matrix or array_like of shape (n, n)

    Returns
    -------
    scipy.sparse.csc_array of bool
        Lower triangular, with the diagonal and with sorted rows.
    """
    tree = order(_graph(B), "natural")
    require_memory(13 * tree.nnz, f"a pattern of {tree.nnz:,} entries", "permute B by a fill-reducing ordering")
    indptr, rows = tree.structure()
    return sp.csc_array((np.ones(len(rows), bool), rows, indptr), shape=(tree.graph.n,) * 2)


def nested_dissection(B: Any) -> Indices:
    """Order a symmetric matrix by nested dissection on level structures (George and Liu).

    Parameters
    ----------
    B : sparse matrix or array_like of shape (n, n)

    Returns
    -------
    perm : ndarray of shape (n,)
        In ``B[perm][:, perm]`` each separator follows the parts that it separates.
    """
    return dissection.nested_dissection(_graph(B))
