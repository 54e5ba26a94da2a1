"""Updates that are kept beside a factor, and not written into it (Goldfarb and Scheinberg's product form).

With ``L p = w``, adding ``w w'`` to ``L D L'`` gives ``L (D + p p') L'``. The middle is ``M E M'``, with a unit lower
triangle M. If t_j is 1 plus the sum of ``p_i^2 / d_i`` over i < j, then ``e_j = d_j + p_j^2 / t_j``, and the inverse of
M has ``-p_i p_j / (t_i d_j)`` in row i and column j. So a solve with M is one running sum, over the few columns where
p is not zero.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._utils.arrays import Floats, Offsets
from .analysis import Analysis
from .triangular import Triangular

# Each column adds to the time of a solve, and so many cost as much as the factor of a mesh does.
_MOST_COLUMNS = 32
# A column with more entries may fill the factor beyond memory, which should be said at once.
_MOST_ENTRIES = 64
# A solve can lose as many digits as a column adds to the determinant. One that is written into the factor loses none.
_MOST_GROWTH = 1e3


class _Middle(NamedTuple):
    """One M: its `columns`, and ``p / d`` and ``p / t`` at them."""

    columns: Offsets
    by_pivot: Floats
    by_sum: Floats

    def forward(self, x: Floats) -> None:
        x[self.columns[1:]] -= self.by_sum[1:] * np.cumsum(self.by_pivot[:-1] * x[self.columns[:-1]], axis=0)

    def backward(self, x: Floats) -> None:
        x[self.columns[:-1]] -= self.by_pivot[:-1] * np.cumsum((self.by_sum * x[self.columns])[:0:-1], axis=0)[::-1]


class ProductForm(NamedTuple):
    """The factor of the matrix of `base` plus ``C @ C.T`` for each of the `changes`. It never alters the base.

    `diagonal` has its pivots, in the layout's numbering.
    """

    base: Triangular
    diagonal: Floats
    changes: tuple[sp.csc_array, ...] = ()
    middles: tuple[_Middle, ...] = ()

    @classmethod
    def of(cls, base: Triangular) -> "ProductForm":
        return cls(base, np.asarray(base.numeric.pivots))

    def pivots(self) -> Floats:
        return self.diagonal[self.base.analysis.position[self.base.analysis.tree.perm]]

    def written(self, analysis: Analysis) -> Triangular:
        """The same factor in one piece, by an `analysis` with room for the changes."""
        triangular = Triangular(analysis, self.base.numeric.n_threads)
        triangular.copy_from(self.base)
        triangular.modify(sp.hstack(self.changes, format="csc"), 1)
        return triangular

    def plus(self, C: sp.csc_array) -> "ProductForm | None":
        """None if C is too large in any way to be kept so."""
        if len(self.middles) + C.shape[1] > _MOST_COLUMNS or np.diff(C.indptr).max() > _MOST_ENTRIES:
            return None
        pivots, middles = self.diagonal.copy(), list(self.middles)
        sides = np.zeros(C.shape)
        sides[self.base.analysis.position[C.indices], np.arange(C.shape[1]).repeat(np.diff(C.indptr))] = C.data
        with np.errstate(all="ignore"), self.base.analysis.blas():
            self._forward(sides)
            for k in range(C.shape[1]):
                columns = np.flatnonzero(sides[:, k] != 0)
                p, d = sides[columns, k], pivots[columns]
                t = np.cumsum(np.r_[1, p * (p / d)])
                pivots[columns] = d * (t[1:] / t[:-1])
                if not (t[-1] <= _MOST_GROWTH and np.isfinite(pivots[columns]).all()):
                    return None
                middles.append(_Middle(columns, (p / d)[:, None], (p / t[:-1])[:, None]))
                middles[-1].forward(sides[:, k + 1 :])
        return ProductForm(self.base, pivots, (*self.changes, C), tuple(middles))

    def _forward(self, x: Floats) -> None:
        self.base.numeric.substitute(x, True)
        x *= np.asarray(self.base.numeric.pivots)[:, None]
        for middle in self.middles:
            middle.forward(x)

    def solve(self, b: Floats) -> Floats:
        x = np.ascontiguousarray(b[self.base.analysis.order])
        sides = x if x.ndim == 2 else x[:, None]
        self._forward(sides)
        sides /= self.diagonal[:, None]
        for middle in reversed(self.middles):
            middle.backward(sides)
        self.base.numeric.substitute(sides, False)
        return x[self.base.analysis.position]
