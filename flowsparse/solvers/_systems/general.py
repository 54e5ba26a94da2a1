"""The Newton system of a general A, by a quasi-definite factor.

Most variables are eliminated into ``A W A'``. Two kinds stay as rows of their own: those with dense columns, which
would fill that matrix, and free ones without curvature, whose weights would swamp it. That gives

    K = [[A_e W_e A_e', A_k], [A_k', -H_k]]

which is factored with a little regularisation. Refinement against K itself then removes its effect.
"""

from typing import Self

import numpy as np
import scipy.sparse as sp

from ..._utils.arrays import Floats, Mask, largest
from ...linalg import NormalMatrix
from ...linalg._numeric.analysis import Analysis
from ...linalg._numeric.factorization import Pivoting
from ...linalg._ordering.choice import order
from ...linalg._symbolic.graph import Graph
from .constraints import Constraints
from .system import NewtonSystem

# Added to each row's diagonal entry: a share of that entry, and a share of what its kept columns could give it.
_RELATIVE_SHIFT, _KEPT_SHIFT = 1e-15, 1e-10
_MOST_REFINEMENTS = 12
# A refinement is dropped if it explains less than this share of the error, or moves y this many times further than
# the solution does: what is left is then the rounding of dependent rows.
_WORTHWHILE, _RUNAWAY = 0.1, 1e3
# Refinement aims for this share of the solution's size, but gains at most the second share on the tolerance.
_ACCURACY, _OVERACHIEVE = 1e-8, 1e-4
# A kept variable that is held still has this share of the largest weight, and a row that is this multiple.
_HELD_WEIGHT, _HELD_ROW = 1e-40, 1e20
# Less than this is as good as zero, and has no reciprocal that could be computed with.
_TINY = 1e-290


def dense_columns(A: sp.csc_array) -> Mask:
    counts = np.diff(A.indptr)
    return counts > max(40, min(np.sqrt(A.shape[0]), 10 * np.median(counts) if len(counts) else 0))


class GeneralSystem(NewtonSystem):
    name = "cholesky"

    def __init__(self, constraints: Constraints, flat: Mask, ordering: str, n_threads: int) -> None:
        super().__init__(constraints)
        self._n_rows = n_rows = constraints.n_rows
        self._row_scale = np.broadcast_to(constraints.row_scale, n_rows)
        self._unit = np.broadcast_to(constraints.unit, constraints.n_variables)
        scaled = sp.csc_array(sp.diags_array(self._row_scale) @ constraints.A @ sp.diags_array(self._unit))
        kept = flat | dense_columns(scaled)
        self._kept, self._gone = np.flatnonzero(kept), np.flatnonzero(~kept)
        self._A, self._AT = scaled, scaled.T
        self._normal = NormalMatrix(scaled[:, self._gone])
        border = scaled[:, self._kept].tocoo()
        self._border = border.data
        self._border_squares = sp.csr_array(border.multiply(border))
        n, own = n_rows + len(self._kept), n_rows + np.arange(len(self._kept))
        rows = np.r_[self._normal._rows, n_rows + border.col, own].astype(np.int32)
        columns = np.r_[self._normal._columns, border.row, own].astype(np.int32)
        self._diagonal = np.flatnonzero(rows == columns)
        self._analysis = Analysis(order(Graph.from_pairs(n, rows, columns), ordering), rows, columns)
        self._numeric = self._analysis.layout.allocate(Pivoting.SIGNED, n_threads)

    @property
    def analysis(self) -> Analysis:
        return self._analysis

    def fork(self, n_threads: int) -> Self:
        other = super().fork(n_threads)
        other._numeric = self._analysis.layout.allocate(Pivoting.SIGNED, n_threads)
        return other

    def reset(self, n_threads: int) -> None:
        super().reset(n_threads)
        self._numeric.n_threads = n_threads

    def update(self, weights: Floats, typical: Floats | float = 0.0) -> None:
        super().update(weights)
        self._scaled_weights = scaled = weights / self._unit**2
        typical = typical * self._row_scale
        heaviest = scaled.max(initial=0) or 1
        self._curvature = 1 / np.maximum(scaled[self._kept], _HELD_WEIGHT * heaviest)
        entries = np.r_[self._normal._lower(scaled[self._gone]), self._border, -self._curvature]
        diagonal = entries[self._diagonal]
        own = diagonal[: self._n_rows]
        # A row that is eliminated before its kept variables adds 1 / shift to their pivots, which must not drown
        # their own curvature, nor the typical one that they meet through the other rows.
        kept = 1 / self._curvature
        give = np.maximum(_RELATIVE_SHIFT * kept, _KEPT_SHIFT * np.minimum(kept, largest(typical) or np.inf))
        shift = _RELATIVE_SHIFT * np.maximum(own, typical) + self._border_squares @ give
        # A row in which no variable can move keeps its multiplier.
        shift[shift < _TINY] = _HELD_ROW * heaviest
        entries[self._diagonal[: self._n_rows]] += shift
        floors = np.r_[shift, -self._curvature] / 2
        np.asarray(self._numeric.floors)[:] = floors[self._analysis.order]
        self._numeric.update(entries)

    def _correction(self, residual: Floats) -> tuple[Floats, Floats, Floats]:
        """Solve with the factor. Return dx, dy, and what K itself makes of that solution."""
        z = self._analysis.solve(self._numeric, residual)
        pull = self._AT @ z[: self._n_rows]
        dx = self._scaled_weights * pull
        dx[self._kept] = z[self._n_rows :]
        return (
            dx,
            z[: self._n_rows],
            np.concatenate([self._A @ dx, pull[self._kept] - self._curvature * z[self._n_rows :]]),
        )

    def solve(self, f: Floats | None, g: Floats, tolerance: Floats | float) -> tuple[Floats, Floats]:
        force = np.zeros(len(self._unit)) if f is None else f * self._unit
        dx = self._scaled_weights * force
        dx[self._kept] = 0
        residual = np.concatenate([g * self._row_scale - self._A @ dx, -force[self._kept]])
        step_x, dy, image = self._correction(residual)
        allowed = tolerance * self._row_scale
        cost_size = max(largest(force[self._kept]), largest(self._AT @ dy))
        flow_size = max(largest(residual[: self._n_rows]), largest(step_x))
        rows = np.clip(_ACCURACY * flow_size, _OVERACHIEVE * allowed, allowed)
        goal = np.maximum(np.concatenate([rows, np.full(len(self._kept), _ACCURACY * cost_size)]), _TINY)
        dx, dy = self._refine(dx + step_x, dy, (residual - image) / goal, goal)
        return dx * self._unit, dy * self._row_scale

    def _refine(self, dx: Floats, dy: Floats, error: Floats, goal: Floats) -> tuple[Floats, Floats]:
        """Generalised conjugate residuals, since plain refinement crawls where K has eigenvalues below the shift."""
        steps: list[tuple[Floats, Floats, Floats]] = []
        while largest(error) > 1 and len(steps) < _MOST_REFINEMENTS:
            step_x, step_y, image = self._correction(error * goal)
            image /= goal
            for old_x, old_y, old_image in steps:
                share = image @ old_image
                step_x = step_x - share * old_x
                step_y = step_y - share * old_y
                image = image - share * old_image
            length = np.linalg.norm(image)
            step_x, step_y, image = step_x / length, step_y / length, image / length
            share = error @ image
            worthwhile = abs(share) > _WORTHWHILE * np.linalg.norm(error)
            if not (worthwhile and abs(share) * largest(step_y) <= _RUNAWAY * largest(dy)):
                break
            dx = dx + share * step_x
            dy = dy + share * step_y
            error = error - share * image
            steps.append((step_x, step_y, image))
        return dx, dy
