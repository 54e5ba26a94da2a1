"""The Newton system of a network."""

from typing import Self

import numpy as np

from ..._utils.arrays import Floats
from ...linalg._iterative.laplacian import LaplacianSolver
from ...linalg._numeric.analysis import Analysis
from .arcs import arc_flows, node_sides
from .constraints import Constraints, Incidence
from .system import NewtonSystem


class NetworkSystem(NewtonSystem):
    """``A W A'`` is the Laplacian of the network.

    Its factor leaves the rounding of each part's demands at whichever node comes last. If that could swamp the node's
    own flows, ask for `ties`: an edge to the ground from each part's busiest node, which then takes it.
    """

    def __init__(
        self, constraints: Constraints, network: Incidence, method: str, ordering: str, n_threads: int, ties: bool
    ) -> None:
        super().__init__(constraints)
        self._network, self._ties = network, ties
        nodes = np.arange(network.ground * ties, dtype=np.int32)
        ends = np.r_[network.tails, nodes], np.r_[network.heads, np.full_like(nodes, network.ground)]
        self._laplacian = LaplacianSolver(network.ground + 1, *ends, method, ordering, n_threads, ties)

    @property
    def name(self) -> str:
        return self._laplacian.name

    @property
    def analysis(self) -> Analysis | None:
        return self._laplacian.analysis

    def fork(self, n_threads: int) -> Self:
        other = super().fork(n_threads)
        other._laplacian = self._laplacian.fork(n_threads)
        return other

    def reset(self, n_threads: int) -> None:
        super().reset(n_threads)
        self._laplacian.reset()
        self._laplacian.n_threads = n_threads

    def update(self, weights: Floats, typical: Floats | float = 0.0) -> None:
        super().update(weights)
        self._parts, self._shares = self._network.parts(weights > 0), np.broadcast_to(typical, self._network.ground)
        if self._ties:
            order = np.argsort(-self._shares)
            busiest = order[np.unique(self._parts[order], return_index=True)[1]]
            busiest = busiest[self._parts[busiest] != self._parts[-1]]
            ties = np.zeros(len(order))
            ties[busiest] = (self.constraints.magnitudes @ weights)[busiest]
            weights = np.r_[weights, ties]
        self._laplacian.update(weights)

    def solve(self, f: Floats | None, g: Floats, tolerance: Floats | float) -> tuple[Floats, Floats]:
        network = self._network
        side = network.spread(g, self._shares, self._parts)
        if f is not None:
            node_sides(network.tails, network.heads, self.weights, f, side)
        potentials = self._laplacian.solve(side, np.append(np.broadcast_to(tolerance, len(g)), np.inf))
        # Flows come first: shifting to the anchor could round away the differences across heavy arcs.
        force = np.broadcast_to(0.0, len(self.weights)) if f is None else f
        return arc_flows(network.tails, network.heads, self.weights, force, potentials), network.anchor(potentials)
