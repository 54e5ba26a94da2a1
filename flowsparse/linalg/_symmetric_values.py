"""Reading the values of a symmetric matrix through a pattern that was analysed before."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._utils.arrays import Floats
from .._utils.validation import require_choice
from ._symbolic.csc import as_square, column_indices, require_finite

# Mirrored entries may differ by this much of the geometric mean of their diagonal entries.
_ASYMMETRY = 1e-10


class SymmetricPattern:
    """The stored entries of a matrix; `rows` and `columns` are those of the triangle that is factored."""

    def __init__(self, matrix: sp.csc_array, triangle: str) -> None:
        require_choice(triangle, "triangle", ("both", "lower", "upper"))
        self.triangle, self.n = triangle, matrix.shape[0]
        if triangle == "both":
            matrix, mirror = _with_mirror_images(matrix)
        self.indptr, self.indices = matrix.indptr, matrix.indices
        columns = column_indices(self.indptr)
        self._used = np.flatnonzero(self.indices <= columns if triangle == "upper" else self.indices >= columns)
        self._mirror = mirror.take(self._used) if triangle == "both" else None
        self.rows = self.indices.take(self._used)
        self.columns = columns.take(self._used)

    def matrix(self) -> sp.csc_array:
        return sp.csc_array((np.ones(len(self.indices), bool), self.indices, self.indptr), shape=(self.n, self.n))

    def values(self, matrix: Any) -> Floats:
        """The values of `matrix` at `rows` and `columns`."""
        if self._matches(matrix):
            data = matrix.data
            require_finite(data, self.indptr, self.indices, "B")
        else:
            # A product of sparse matrices has the right pattern with its rows unsorted.
            matrix = as_square(matrix, "B")
            data = matrix.data if self._matches(matrix) else self._align(matrix)
        values = data.take(self._used)
        if self._mirror is not None:
            self._require_symmetry(values, data.take(self._mirror))
        return values

    def _matches(self, matrix: Any) -> bool:
        layouts = ("csc", "csr") if self.triangle == "both" else ("csc",)
        return (
            getattr(matrix, "format", None) in layouts
            and matrix.shape == (self.n, self.n)
            and matrix.data.dtype == np.float64
            and matrix.data.shape == self.indices.shape
            and np.array_equal(matrix.indptr, self.indptr)
            and np.array_equal(matrix.indices, self.indices)
        )

    def _align(self, matrix: sp.csc_array) -> Floats:
        """Spread the values of a matrix with another pattern over ours."""
        if matrix.shape[0] != self.n:
            raise ValueError(f"B has shape {matrix.shape}, but the analysis was for {(self.n, self.n)}")
        if self.triangle != "both":
            matrix = (sp.tril if self.triangle == "lower" else sp.triu)(matrix, format="csc")
        matrix.eliminate_zeros()
        ours, theirs = (column_indices(m.indptr).astype(np.int64) * self.n + m.indices for m in (self, matrix))
        places = np.searchsorted(ours, theirs)
        outside = theirs[np.append(ours, -1)[places] != theirs]
        if len(outside):
            column, row = divmod(outside[0], self.n)
            raise ValueError(f"B[{row}, {column}] is outside the pattern that was analysed; call cholesky(B) again")
        data = np.zeros(len(ours))
        data[places] = matrix.data
        return data

    def _require_symmetry(self, values: Floats, mirrored: Floats) -> None:
        if np.array_equal(values, mirrored):
            return
        scale, diagonal = np.zeros(self.n), self.rows == self.columns
        scale[self.rows[diagonal]] = np.sqrt(np.abs(values[diagonal]))
        apart = np.abs(values - mirrored) > _ASYMMETRY * scale[self.rows] * scale[self.columns]
        if apart.any():
            place = np.argmax(apart)
            i, j = self.rows[place], self.columns[place]
            raise ValueError(
                f"B is not symmetric: entries [{i}, {j}] and [{j}, {i}] differ by "
                f"{abs(values[place] - mirrored[place]):.3g}; pass triangle='lower' or 'upper' to read one half"
            )


def _with_mirror_images(matrix: sp.csc_array) -> tuple[sp.csc_array, Any]:
    """Return a matrix whose pattern is symmetric, and the place of each entry's mirror image."""
    places = np.arange(matrix.nnz, dtype=np.int32)
    mirror = sp.csr_array((places, matrix.indices, matrix.indptr), shape=matrix.shape).tocsc()
    if np.array_equal(mirror.indptr, matrix.indptr) and np.array_equal(mirror.indices, matrix.indices):
        return matrix, mirror.data
    mirror.data = np.ones(matrix.nnz)
    return _with_mirror_images(as_square(mirror + mirror.T, "B"))
