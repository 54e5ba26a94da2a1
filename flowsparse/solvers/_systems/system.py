"""The one Newton system: ``H dx - A' dy = f`` and ``A dx = g``, with H diagonal.

H is given by its inverse, the weights, so that a weight of zero holds a variable still.
"""

import copy
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from ..._utils.arrays import Floats
from ...linalg._numeric.analysis import Analysis
from .constraints import Constraints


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
