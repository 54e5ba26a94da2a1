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
from ...linalg._ordering.amd import minimum_degree
from ...linalg._symbolic.graph import Graph
from ...linalg._symbolic.tree import Tree
from .numbering import Numbering

# From so many junctions on, a core's factor gains less from a shallow tree than it loses by the extra entries.
_WIDE_CORE = 2000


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
    # The last nodes and links are not the network's own. Each such node belongs to one that is.
    owners: Any = ()
    n_added_links: int = 0


class Layout:
    """`node_slots` and `link_slots` say where each of the network's elements is; `signs` is -1 if it is reversed.

    `nodes` and `links` lead back. An added node has the position of its owner there, and one of its own, after the
    ground's, in `node_keys`. A device that is no link of the network has -1.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.n_regulators, self.n_nodes = topology.n_regulators, len(topology.fixed) + 1
        numbering = Numbering(topology)
        rows, columns, anchors = numbering.core()
        self.ground, self.n_core = numbering.ground, numbering.n_core
        self.analysis = _analyse(rows, columns, self.ground)
        self.anchors = self.analysis.position.take(anchors)
        self.nodes, self.node_slots = numbering.number_nodes(self.analysis.order)
        self.tails, self.heads, self.arc_heads = numbering.tails, numbering.heads, numbering.arc_heads
        self.links, self.link_slots, self.signs = numbering.links, numbering.link_slots, numbering.signs
        self.rank_start = numbering.rank_start
        self.node_keys = self.nodes
        if topology.n_added_links:
            self._hide_additions(topology)

    def _hide_additions(self, topology: Topology) -> None:
        n_nodes, n_links = len(topology.fixed) - len(topology.owners), len(topology.ends) - topology.n_added_links
        self.node_slots, self.link_slots = self.node_slots[:n_nodes], self.link_slots[:n_links]
        self.signs, self.links = self.signs[:n_links], np.where(self.links < n_links, self.links, -1)
        own = np.arange(n_nodes)
        self.node_keys = np.r_[own, n_nodes + 1 + np.arange(len(topology.owners)), n_nodes][self.nodes]
        self.nodes = np.r_[own, topology.owners, n_nodes][self.nodes]

    def fits(self, topology: Topology) -> bool:
        pairs: Any = zip(self._topology, topology, strict=True)
        return all(np.array_equal(old, new) for old, new in pairs)


def _analyse(rows: Indices, columns: Indices, ground: int) -> Analysis:
    """The ground comes last."""
    graph = Graph.from_pairs(ground + 1, rows, columns)
    order = minimum_degree(graph, n_last=1, shallow=ground < _WIDE_CORE)
    return Analysis(Tree(graph, order, "amd"), rows, columns)
