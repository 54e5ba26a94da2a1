"""The elimination tree of a graph under an ordering, and what it predicts."""

import numpy as np

from ..._utils.arrays import Indices, Offsets
from .counts import column_counts
from .etree import elimination_tree
from .graph import Graph
from .postorder import postorder
from .reach import row_reach


def offsets(counts: Indices) -> Offsets:
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


class Tree:
    """`graph`, `parent` and `counts` are numbered by position in `perm`; `name` says where that came from."""

    def __init__(self, graph: Graph, perm: Indices, name: str) -> None:
        self.name, self.perm, self.graph = name, perm, graph.induced(perm)
        self.parent = elimination_tree(self.graph)
        self.counts = column_counts(self.graph, self.parent, postorder(self.parent))
        self.nnz = int(self.counts.sum(dtype=np.int64))
        self.flops = float(np.square(self.counts, dtype=np.float64).sum())

    def structure(self) -> tuple[Offsets, Indices]:
        """The pattern of L in compressed columns, the diagonal included."""
        indptr = offsets(self.counts)
        return indptr, row_reach(self.graph, np.arange(self.graph.n, dtype=np.int32), self.parent, indptr)
