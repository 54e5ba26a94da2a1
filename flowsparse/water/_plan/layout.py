"""The numbering in which the kernels work. It depends only on the topology, and on which links are devices.

Pipes come in three runs: the devices, the chains rank by rank (the first pipe of every chain, longest chain first,
then every second pipe, and so on), and the trees from their roots outward. The devices and the first rank are the
arcs of the core. Nodes come as the core's junctions in the order of the factor, the ground, the sources, and then
one node for each further pipe: the one before it in a chain, or after it in a tree.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import Indices, Mask
from ...linalg._numeric.analysis import Analysis
from ...linalg._ordering.choice import order
from ...linalg._symbolic.components import first_vertices
from ...linalg._symbolic.graph import Graph
from ...linalg._symbolic.tree import Tree
from .skeleton import Skeleton


class Topology(NamedTuple):
    """All that a layout depends on."""

    ends: Indices
    # The links that are devices, and the nodes with a fixed head.
    special: Mask
    fixed: Mask
    # Nodes that stay in the core, beside those that are fixed or at the end of a device.
    kept: Mask
    # The nodes of the devices that follow the special links and lead to the ground.
    outlets: Indices
    n_regulators: int


class Layout:
    """`node_slots` and `link_slots` say where each of the network's elements is; `signs` is -1 if it is reversed."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        ends, special, fixed, kept, outlets, self.n_regulators = topology
        n = len(fixed)
        devices, plain = np.flatnonzero(special), np.flatnonzero(~special)
        kept = kept | fixed
        kept[ends[devices]] = kept[outlets] = True
        skeleton = Skeleton(ends[plain], kept)
        chained, far_ends, rank_sizes = _by_rank(skeleton.chains, skeleton.lengths)
        pipes = np.concatenate([chained, skeleton.trees[::-1]])
        n_devices = len(devices) + len(outlets)
        self.rank_start = (n_devices + np.cumsum([0, *rank_sizes])).astype(np.int32)
        # In the network's numbering, with n for the ground.
        node_at, ground = ends[plain].ravel(), np.full(len(outlets), n)
        tails = np.concatenate([ends[devices, 0], outlets, node_at[pipes]])
        heads = np.concatenate([ends[devices, 1], ground, node_at[pipes ^ 1]])
        arc_heads = np.concatenate([heads[:n_devices], node_at[far_ends]])

        junctions = np.flatnonzero(skeleton.kept & ~fixed)
        sources = np.flatnonzero(fixed)
        vertex = np.full(n + 1, len(junctions), np.int32)
        vertex[junctions] = np.arange(len(junctions))
        self._analyse(vertex[tails[: len(arc_heads)]], vertex[arc_heads], len(junctions), n_devices)
        self.ground = len(junctions)
        self.n_core = len(junctions) + 1 + len(sources)
        self.n_nodes = n + 1
        outer = tails[len(arc_heads) : self.rank_start[-1]], heads[self.rank_start[-1] :]
        self.nodes = np.concatenate([junctions[self.analysis.order[:-1]], [n], sources, *outer])
        slots = np.empty(n + 1, np.int32)
        slots[self.nodes] = np.arange(n + 1)
        self.node_slots = slots[:-1]
        self.tails = slots[tails]
        self.heads = slots[heads]
        self.arc_heads = slots[arc_heads]

        self.links = np.concatenate([devices, np.full(len(outlets), -1), plain[pipes >> 1]])
        self.link_slots = np.empty(len(ends), np.int32)
        self.signs = np.ones(len(ends))
        self.link_slots[self.links[self.links >= 0]] = np.flatnonzero(self.links >= 0)
        self.signs[plain[pipes[pipes & 1 == 1] >> 1]] = -1

    def fits(self, topology: Topology) -> bool:
        pairs: Any = zip(self._topology, topology, strict=True)
        return all(np.array_equal(old, new) for old, new in pairs)

    def _analyse(self, tails: Indices, heads: Indices, ground: int, n_devices: int) -> None:
        """Analyse the core's Laplacian, with an edge to the ground from each node that may be held or pinned."""
        inner = (tails < ground) & (heads < ground)
        anchored = first_vertices(ground + 1, tails[inner], heads[inner]) == np.arange(ground + 1)
        anchored[tails[:n_devices]] = anchored[heads[:n_devices]] = True
        anchors = np.flatnonzero(anchored[:-1]).astype(np.int32)
        rows = np.concatenate([tails, anchors])
        columns = np.concatenate([heads, np.full_like(anchors, ground)])
        graph = Graph.from_pairs(ground + 1, rows, columns)
        perm = order(graph.induced(np.arange(ground, dtype=np.int32)), "amd").perm
        self.analysis = Analysis(Tree(graph, np.append(perm, np.int32(ground)), "amd"), rows, columns)
        self.anchors = self.analysis.position[anchors]


def _by_rank(chains: Indices, lengths: Indices) -> tuple[Any, Any, list[int]]:
    """The pipes rank by rank, the far end of each chain, and the size of each rank."""
    stops = np.cumsum(lengths)
    longest_first = np.argsort(-lengths.astype(np.int8), kind="stable")
    starts = (stops - lengths)[longest_first]
    sizes = [int(np.sum(lengths > rank)) for rank in range(lengths.max(initial=1))]
    pipes = chains[np.concatenate([starts[:size] + rank for rank, size in enumerate(sizes)])]
    return pipes, chains[stops[longest_first] - 1] ^ 1, sizes
