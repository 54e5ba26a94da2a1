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

    def update(self, weights: Floats, typical: float = 0.0) -> None:
        """Take new weights. `typical` is `Point.compliance`, or 0 if that is not known."""
        self.weights, self.n_updates = weights, self.n_updates + 1

    @abstractmethod
    def solve(self, f: Floats | None, g: Floats, tolerance: Floats | float) -> tuple[Floats, Floats]:
        """Return dx and dy, with errors in `g` of at most `tolerance` if that can be had. No `f` is zero."""


class NetworkSystem(NewtonSystem):
    """``A W A'`` is the Laplacian of the network."""

    def __init__(
        self, constraints: Constraints, network: Incidence, method: str, ordering: str, n_threads: int
    ) -> None:
        super().__init__(constraints)
        self._network = network
        self._laplacian = LaplacianSolver(network.ground + 1, network.tails, network.heads, method, ordering, n_threads)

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

    def update(self, weights: Floats, typical: float = 0.0) -> None:
        super().update(weights)
        self._laplacian.update(weights)

    def solve(self, f: Floats | None, g: Floats, tolerance: Floats | float) -> tuple[Floats, Floats]:
        network = self._network
        side = np.append(g, -g[self._network.grounded].sum())
        if f is not None:
            node_sides(network.tails, network.heads, self.weights, f, side)
        potentials = self._laplacian.solve(side, float(tolerance))
        # Flows come first: shifting to the anchor could round away the differences across heavy arcs.
        force = np.broadcast_to(0.0, len(self.weights)) if f is None else f
        return arc_flows(network.tails, network.heads, self.weights, force, potentials), network.anchor(potentials)
