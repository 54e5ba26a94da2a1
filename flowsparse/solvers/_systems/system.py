"""The one Newton system: ``H dx - A' dy = f`` and ``A dx = g``, with H diagonal.

H is given by its inverse, the weights, so that a weight of zero holds a variable still.
"""

import copy
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from .._typing import Floats
from ..linalg._analysis import Analysis
from ..linalg._laplacian import LaplacianSolver
from ._constraints import Constraints, Incidence
from ._passes import arc_flows, node_sides


class NewtonSystem(ABC):
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.n_updates = constraints, 0
        self.weights = np.empty(0)

    @property
    @abstractmethod
    def name(self) -> str:
        """The linear solver now in use."""

    @property
    @abstractmethod
    def analysis(self) -> Analysis | None:
        """The layout of the factor, if one is in use."""

    def fork(self, n_threads: int) -> Self:
        """A system with numeric state of its own, on the same analysis."""
        return copy.copy(self)

    def reset(self, n_threads: int) -> None:
        """Start a solve, which must not depend on those before it."""
        self.n_updates = 0

    def update(self, weights: Floats, typical: Floats | float = 0.0) -> None:
        """Take new weights. `typical` is `Point.compliance`, or 0 if that is not known."""
        self.weights, self.n_updates = weights, self.n_updates + 1

    @abstractmethod
    def solve(self, f: Floats | None, g: Floats, tolerance: Floats | float) -> tuple[Floats, Floats]:
        """Return dx and dy, with errors in `g` of at most `tolerance` if that can be had. No `f` is zero."""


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
