"""Scales for the rows and columns of a general A."""

import numpy as np
import scipy.sparse as sp

from ..._utils.arrays import Floats, Indices
from ...linalg._symbolic.csc import column_indices

# The geometric means are taken until no scale moves by more than this logarithm, and Ruiz's passes until every
# largest entry is within this many octaves of 1; each at most so often.
_SETTLED, _MEAN_PASSES = 0.05, 30
_BALANCED, _RUIZ_PASSES = 0.5, 10
# With the user's units, none is more than this multiple of the one at this percentile.
_WIDEST, _PERCENTILE = 1e2, 10


def _geometric_scales(rows: Indices, columns: Indices, logs: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Scales that bring each row's and column's geometric mean near 1."""
    per_row = np.maximum(np.bincount(rows, minlength=shape[0]), 1)
    per_column = np.maximum(np.bincount(columns, minlength=shape[1]), 1)
    row_log, column_log = np.zeros(shape[0]), np.zeros(shape[1])
    for _ in range(_MEAN_PASSES):
        previous = row_log
        row_log = -np.bincount(rows, logs + column_log[columns], shape[0]) / per_row
        column_log = -np.bincount(columns, logs + row_log[rows], shape[1]) / per_column
        if np.abs(row_log - previous).max(initial=0) < _SETTLED:
            break
    return np.exp(row_log), np.exp(column_log)


def equilibrate(A: sp.csc_array, keep_units: bool) -> tuple[Floats, Floats]:
    """Powers of two that bring the largest entry of each row and column near 1 (Ruiz), so scaling loses no digit.

    Many scalings do that. Starting from the geometric means finds the same one in any units, but is misled by
    entries that are truly tiny; `keep_units` starts from the user's.
    """
    columns, size = column_indices(A.indptr), np.abs(A.data)
    if keep_units:
        row_scale, unit = np.ones(A.shape[0]), np.ones(A.shape[1])
    else:
        row_scale, unit = _geometric_scales(A.indices, columns, np.log(size), A.shape)

    def largest(groups: Indices, n_groups: int) -> Floats:
        result = np.zeros(n_groups)
        np.maximum.at(result, groups, size * row_scale[A.indices] * unit[columns])
        return np.where(result > 0, result, 1)

    for _ in range(_RUIZ_PASSES):
        in_row = largest(A.indices, A.shape[0])
        in_column = largest(columns, A.shape[1])
        if np.abs(np.log2(np.r_[in_row, in_column])).max(initial=0) < _BALANCED:
            break
        row_scale /= np.sqrt(in_row)
        unit /= np.sqrt(in_column)
    if keep_units and len(unit):
        # A column of nothing but tiny entries has little to do with the rows, and no unit follows from them.
        unit = np.minimum(unit, _WIDEST * np.percentile(unit, _PERCENTILE))
    return np.exp2(np.round(np.log2(row_scale))), np.exp2(np.round(np.log2(unit)))
