"""The elimination tree of a graph under an ordering, and what it predicts."""

from functools import cached_property

import numpy as np

from ..._utils.arrays import Indices, Offsets
from .counts import column_counts, totals
from .etree import elimination_tree
from .graph import Graph
from .indexing import invert, offsets, take
from .postorder import postorder, subtrees
from .reach import holds_cliques, row_reach


class Tree:
    """`graph`, `parent` and `counts` are numbered by position in `perm`; `name` says where that came from."""

    def __init__(self, graph: Graph, perm: Indices, name: str) -> None:
        self.name, self.perm, self.graph = name, perm, graph.induced(perm)
        self.parent = elimination_tree(self.graph)
        self.counts = column_counts(self.graph, self.parent, postorder(self.parent))
        self.nnz, self.flops = totals(self.counts)

    def structure(self) -> tuple[Offsets, Indices]:
        """The pattern of L in compressed columns, the diagonal included."""
        indptr, each = offsets(self.counts), np.arange(self.graph.n, dtype=np.int32)
        return indptr, row_reach(self.graph, each, each, self.parent, indptr, True)

    @cached_property
    def _places(self) -> tuple[Indices, Indices, Indices]:
        return invert(self.perm), *subtrees(self.parent)

    def holds_cliques(self, indptr: Indices, members: Indices) -> bool:
        """Whether L has an entry for each pair within each list of vertices, which have their original numbers."""
        position, first, last = self._places
        return holds_cliques(self.graph, first, last, indptr, take(position, members))
