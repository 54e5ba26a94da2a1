"""What depends on A alone: whether it is a network, and the scales of its rows and columns."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._utils.arrays import Floats, Indices
from ...linalg._symbolic.components import first_vertices
from .structure import arc_ends, equilibrate


class Constraints:
    """``diag(row_scale) @ A @ diag(unit)`` is equilibrated, so ``x / unit`` and ``t * unit`` are comparable."""

    def __init__(self, A: sp.csc_array, rows: sp.csr_array, keep_units: bool = False) -> None:
        self.A, self.rows = A, rows
        self.n_rows, self.n_variables = A.shape
        ends = arc_ends(A)
        self.network = Incidence(self.n_rows, *ends) if ends else None
        if ends:
            self.row_scale, self.unit = np.ones(self.n_rows), np.ones(self.n_variables)
        else:
            self.row_scale, self.unit = equilibrate(A, rows, keep_units)
        self.inverse_unit = self.unit if ends else 1 / self.unit

    @cached_property
    def AT(self) -> sp.csr_array:
        return self.A.T


class Incidence:
    """The arcs of an incidence matrix. A column with one entry is an arc to the ground, the last node."""

    def __init__(self, n_rows: int, tails: Indices, heads: Indices) -> None:
        self.ground, self.tails, self.heads = n_rows, tails, heads
        # Each connected part is named by its first node. Its potentials are measured from there, or from the ground.
        self.part = first_vertices(n_rows + 1, tails, heads)
        self.anchors = self.part[:-1].copy()
        self.anchors[self.anchors == self.part[-1]] = n_rows

    def balance(self, demand: Floats) -> Floats:
        """Let each part's anchor make up what its demands do not sum to zero by."""
        return demand - np.bincount(self.anchors, demand, self.ground + 1)[:-1]
