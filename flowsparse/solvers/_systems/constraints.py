"""What depends on A alone: whether it is a network, and the scales of its rows and columns."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._utils.arrays import Floats, Indices, Mask
from ...linalg._symbolic.components import first_vertices
from ...linalg._symbolic.csc import column_indices
from ...linalg._symbolic.indexing import take
from .equilibrate import equilibrate


class Constraints:
    """``diag(row_scale) @ A @ diag(unit)`` is equilibrated, so ``x / unit`` and ``t * unit`` are comparable."""

    def __init__(self, A: sp.csc_array, keep_units: bool = False) -> None:
        self.A, self.AT = A, A.T
        self.n_rows, self.n_variables = A.shape
        self.network = Incidence.recognise(A)
        self.row_scale: Any
        self.unit: Any
        self.row_scale, self.unit = (1.0, 1.0) if self.network else equilibrate(A, keep_units)

    @cached_property
    def magnitudes(self) -> sp.csc_array:
        return abs(self.A)


class Incidence:
    """The arcs of an incidence matrix. A column with one entry is an arc to the ground, the last node."""

    def __init__(self, n_rows: int, tails: Indices, heads: Indices) -> None:
        self.ground, self.tails, self.heads = n_rows, tails, heads
        # Each connected part is named by its first node.
        self.part = first_vertices(n_rows + 1, tails, heads)
        self.grounded = np.flatnonzero(self.part[:-1] == self.part[-1])
        self._anchor = self.part[:-1].copy()
        self._anchor[self.grounded] = n_rows

    @classmethod
    def recognise(cls, A: sp.csc_array) -> "Incidence | None":
        columns, entering = column_indices(A.indptr), A.data > 0
        if not np.all(np.abs(A.data) == 1) or np.diff(A.indptr).max(initial=0) > 2:
            return None
        ends = np.full((2, A.shape[1]), A.shape[0], np.int32)
        ends.ravel()[entering * A.shape[1] + columns] = A.indices
        return cls(A.shape[0], *ends) if np.count_nonzero(ends < A.shape[0]) == A.nnz else None

    def parts(self, used: Mask) -> Indices:
        """`part`, if only some arcs are used."""
        return self.part if used.all() else first_vertices(self.ground + 1, self.tails[used], self.heads[used])

    def spread(self, demand: Floats, shares: Floats, parts: Indices) -> Floats:
        """Demands, the ground's included, that sum to zero in each of `parts`.

        What they did not sum to zero by, if only rounding, goes to the ground, or else to each node by its share.
        """
        side = np.append(demand, 0)
        if not parts[:-1].any() and parts[-1]:
            side[:-1] -= shares * (demand.sum() / (shares.sum() or 1))
            return side
        left, total = np.bincount(parts, side), np.bincount(parts, np.append(shares, 0))
        side[-1], left[parts[-1]] = -left[parts[-1]], 0
        side[:-1] -= shares / np.where(total > 0, total, 1)[parts[:-1]] * left[parts[:-1]]
        return side

    def balance(self, demand: Floats) -> Floats:
        """Let each part's anchor make up what its demands do not sum to zero by: the transpose of `anchor`."""
        return demand - np.bincount(self._anchor, demand, self.ground + 1)[:-1]

    def anchor(self, potentials: Floats) -> Floats:
        """Shift potentials, the ground's included, to zero at the ground or else at the first node of each part."""
        return potentials[:-1] - take(potentials, self._anchor)

    def at_anchors(self, values: Floats) -> Floats:
        """For each node the value at its part's first node, or 0 if the part is grounded."""
        return take(np.append(values, 0), self._anchor)
