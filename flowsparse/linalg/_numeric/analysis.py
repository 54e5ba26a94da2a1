"""From an ordered pattern to the layout of its factor."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ..._runtime.memory import require_memory
from ..._runtime.threads import serial_blas
from ..._utils.arrays import Floats, Indices
from ..._utils.validation import MOST_INDICES
from .._symbolic.amalgamate import amalgamate
from .._symbolic.etree import levels, relabel
from .._symbolic.indexing import group_by, invert, offsets, take
from .._symbolic.postorder import postorder
from .._symbolic.reach import row_reach
from .._symbolic.tree import Tree
from .columns import ColumnLayout
from .factorization import Factorization, Layout
from .supernodal import SupernodalLayout

# Up to this many operations per column, the column code beats the supernodal one.
_COLUMN_FLOPS = 100


class Analysis:
    """The layout of the factor of a symmetric matrix given as pairs of a row and a column.

    Each code renumbers the columns in a way that suits it and leaves L the same: `order` lists the original
    columns in that numbering, and `position` is its inverse.
    """

    def __init__(self, tree: Tree, rows: Indices, columns: Indices, method: str = "auto") -> None:
        if method == "auto":
            lean = tree.flops <= min(_COLUMN_FLOPS * tree.graph.n, MOST_INDICES)
            method = "column" if lean else "supernodal"
        elif method == "column" and tree.nnz >= MOST_INDICES:
            raise MemoryError(f"a factor of {tree.nnz:,} entries needs method='supernodal'")
        n_bytes = 28 * tree.nnz + 6 * tree.flops if method == "column" else 8 * tree.nnz
        require_memory(n_bytes, f"a factor of {tree.nnz:,} entries", "try another ordering or an iterative solver")
        self.tree, self.method = tree, method if tree.nnz else "column"
        self.layout: Layout = (self._by_columns if self.method == "column" else self._by_supernodes)(rows, columns)

    def _renumber(self, order: Indices) -> None:
        self.order = take(self.tree.perm, order)
        self.position = invert(self.order)

    def _by_columns(self, rows: Indices, columns: Indices) -> Layout:
        tree = self.tree
        (level, n_levels), (by_length, _) = levels(tree.parent), group_by(tree.counts, tree.graph.n + 1)
        order, level_start = group_by(take(level, by_length), n_levels)
        order = take(by_length, order)
        self._renumber(order)
        indptr, column = offsets(take(tree.counts, order) - 1), invert(order)
        below = row_reach(tree.graph, order, column, relabel(tree.parent, column), indptr, False)
        entries = take(self.position, rows), take(self.position, columns)
        return ColumnLayout(indptr.astype(np.int32), below, level_start, *entries)

    def _by_supernodes(self, rows: Indices, columns: Indices) -> Layout:
        tree = self.tree
        node, parent, heights = amalgamate(tree.parent, tree.counts)
        post = postorder(parent)
        rank = invert(post)
        node = take(rank, node)
        order, first_columns = group_by(node, len(post))
        self._renumber(order)
        indptr = offsets(take(heights, post))
        pattern = row_reach(tree.graph, order, node, relabel(parent, rank), indptr, True)
        return SupernodalLayout(first_columns, indptr, pattern, take(self.position, rows), take(self.position, columns))

    def blas(self) -> AbstractContextManager[None]:
        """The context in which to run this layout's kernels."""
        return serial_blas() if self.method == "supernodal" else nullcontext()

    def solve(self, numeric: Factorization, b: Floats) -> Floats:
        """Solve for a vector or for the columns of a matrix, in the original numbering."""
        if b.ndim == 2:
            x = np.ascontiguousarray(b[self.order])
            numeric.solve_in_place(x)
            return x[self.position]
        x = take(np.ascontiguousarray(b), self.order)
        numeric.solve_in_place(x[:, None])
        return take(x, self.position)
