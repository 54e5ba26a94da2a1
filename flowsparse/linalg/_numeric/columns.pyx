"""Column factorisation, for factors with little fill. It is left-looking, but for a Laplacian.

Such columns hold two or three entries, so a loop over one column costs more in mispredicted branches than in
arithmetic. Instead the columns are numbered level by level up the elimination tree, every cmod is listed in
advance, and each level is a few flat loops. Within a level they are sorted by length, for the loops of `columns.h`:
the solves, and the right-looking elimination of a Laplacian.
"""

import numpy as np

cimport cython
from libc.string cimport memset

from flowsparse.linalg._numeric.factorization cimport LAPLACIAN, SIGNED, find_row, floored, reciprocal
from flowsparse.linalg._numeric.vectors cimport fs_add
from flowsparse.linalg._symbolic.indexing cimport filled

from flowsparse.linalg._symbolic.indexing import group_by


cdef extern from "linalg/_numeric/one_lane.h" nogil:
    void fs_eliminate_one(const fs_columns* factor, double* side)
    void fs_forward_one(const fs_columns* factor, fs_sweep sweep, double* x)
    void fs_backward_one(const fs_columns* factor, fs_sweep sweep, const double* source, double* x)


cdef int[::1] _append(const int[::1] values, int last):
    cdef int[::1] result = filled(values.shape[0] + 1, last)
    result[:values.shape[0]] = values
    return result


@cython.final
cdef class ColumnLayout(Layout):
    """The schedule for a factor with a given pattern.

    Parameters
    ----------
    indptr, rows
        The pattern of L strictly below the diagonal, rows sorted.
    level_start
        Where each level of mutually independent columns starts, and where the last one ends. Columns after that
        are updated but not eliminated: they end up holding the Schur complement.
    entry_rows, entry_columns
        The pairs, in either triangle, that the values passed to `factor` belong to. Repeats are summed.
    """

    def __init__(self, const int[::1] indptr, rows, const int[::1] level_start, entry_rows, entry_columns):
        self.n, self.size, self.n_levels = indptr.shape[0] - 1, len(rows), level_start.shape[0] - 1
        self.n_pivots = level_start[self.n_levels]
        # A spare entry gives even an empty pattern an address.
        self.indptr, self.rows, self.level_start = indptr, _append(rows, 0), _append(level_start, self.n)
        cdef int[::1] columns = filled(self.size + 1, 0)
        cdef int j, p
        for j in range(self.n):
            for p in range(indptr[j], indptr[j + 1]):
                columns[p] = j
                self.n_updates += p - indptr[j] if j < self.n_pivots else 0
        self.columns, self.slots = columns, self.positions(entry_rows, entry_columns)
        self.schedule = self.targets = None

    cdef plan(self, bint laplacian):
        """List the updates in the form that this kind of factor needs, unless that has been done.

        Several threads may get here at once. A list is tested for, put in place and filled without giving up the GIL,
        so it is never seen unfinished, and never replaced.
        """
        cdef int[::1] by_row, row_start, place, room
        cdef int64_t[::1] update_start
        if laplacian and self.targets is None:
            room = np.empty(self.n_updates + 1, np.int32)
            if self.targets is None:
                self.targets = room
                self.list_targets()
        elif not laplacian and self.schedule is None:
            by_row, row_start = group_by(self.rows[:self.indptr[self.n_pivots]], self.n)
            place, update_start = np.empty(self.n, np.int32), np.zeros(self.n_levels + 2, np.int64)
            room = np.empty(3 * (self.n_updates + 1), np.int32)
            if self.schedule is None:
                self.schedule, self.update_start = room, update_start
                self.list_updates(by_row, row_start, place)

    cdef void list_updates(self, const int[::1] by_row, const int[::1] row_start, int[::1] place) noexcept nogil:
        """List cmod(k, j) entry by entry, for each column k and each earlier column j that has an entry in row k."""
        cdef Update* updates = <Update*>&self.schedule[0]
        cdef int64_t size = 0
        cdef int level, k, p, q, r
        for level in range(self.n_levels + 1):
            for k in range(self.level_start[level], self.level_start[level + 1]):
                for p in range(self.indptr[k], self.indptr[k + 1]):
                    place[self.rows[p]] = p
                for r in range(row_start[k], row_start[k + 1]):
                    p = by_row[r]
                    for q in range(p + 1, self.indptr[self.columns[p] + 1]):
                        updates[size] = Update(place[self.rows[q]], q, p)
                        size += 1
            self.update_start[level + 1] = size

    cdef void list_targets(self) noexcept nogil:
        """For each pair of entries in a column, the entry of a later column that their product is taken from."""
        cdef const int* rows = &self.rows[0]
        cdef int64_t size = 0
        cdef int j, p, q
        for j in range(self.n_pivots):
            for p in range(self.indptr[j], self.indptr[j + 1]):
                for q in range(p + 1, self.indptr[j + 1]):
                    self.targets[size] = find_row(rows, self.indptr[rows[p]], self.indptr[rows[p] + 1], rows[q])
                    size += 1

    cdef fs_columns view(self, double* values, double* inverse_pivots) noexcept:
        """A Laplacian's factor in these arrays, or any other but for its elimination."""
        cdef const int* targets = NULL
        if self.targets is not None:
            targets = &self.targets[0]
        return fs_columns(self.n_pivots, &self.indptr[0], &self.rows[0], targets, values, inverse_pivots)

    cdef int[::1] ancestors(self, const int[::1] columns):
        """Those columns and all above them in the elimination tree, in order. Numbers from `n` on are passed over."""
        cdef int[::1] marks = filled(self.n + 1, False)
        cdef int j, k, size = 0
        for k in range(columns.shape[0]):
            j = columns[k]
            while j < self.n and not marks[j]:
                marks[j], j = True, self.rows[self.indptr[j]] if self.indptr[j] < self.indptr[j + 1] else self.n
        for j in range(self.n):
            if marks[j]:
                marks[size], size = j, size + 1
        return marks[:size]

    def positions(self, const int[::1] rows, const int[::1] columns):
        """As `Layout.positions`; the diagonal follows the other entries."""
        cdef int[::1] slots = np.empty(rows.shape[0], np.int32)
        cdef int p, i, j
        with nogil:
            for p in range(rows.shape[0]):
                i, j = max(rows[p], columns[p]), min(rows[p], columns[p])
                slots[p] = self.size + j if i == j else find_row(&self.rows[0], self.indptr[j], self.indptr[j + 1], i)
        return slots.base

    def allocate(self, pivoting, n_threads):
        return ColumnFactorization(self, pivoting, n_threads)


@cython.final
cdef class ColumnFactorization(Factorization):
    """`unscaled` holds L D below the diagonal, and then the diagonal. A Laplacian is factored in `values` alone."""

    def __init__(self, ColumnLayout layout, pivoting, n_threads):
        Factorization.__init__(self, layout, pivoting, n_threads)
        layout.plan(self.pivoting == LAPLACIAN)
        self.layout, self.unscaled = layout, np.zeros(layout.size + layout.n + 1)
        self.pivots = self.unscaled[layout.size:layout.size + layout.n]
        if self.pivoting == LAPLACIAN:
            self.values = self.unscaled
        self.columns = layout.view(&self.values[0], &self.inverse_pivots[0] if layout.n else NULL)
        self.every = fs_sweep(layout.n_pivots, NULL)

    cdef inline void assemble(self, const double* entries) noexcept nogil:
        cdef double* unscaled = &self.unscaled[0]
        cdef int p
        memset(unscaled, 0, self.unscaled.shape[0] * sizeof(double))
        for p in range(self.layout.slots.shape[0]):
            unscaled[self.layout.slots[p]] += entries[p]

    cdef void eliminate(self, const double* entries, double* side) noexcept nogil:
        """Factor a Laplacian, and take any `side` forward in the same pass."""
        self.assemble(entries)
        fs_eliminate_one(&self.columns, side)

    cdef int factor(self, const double* entries) noexcept nogil:
        cdef int level
        if self.pivoting == LAPLACIAN:
            self.eliminate(entries, NULL)
            return 0
        self.assemble(entries)
        for level in range(self.layout.n_levels):
            self.cmod(level)
            self.cdiv(level)
        self.cmod(self.layout.n_levels)
        return 0

    cdef inline void cmod(self, int level) noexcept nogil:
        """Subtract from the columns of a level what the earlier columns contribute."""
        cdef const Update* updates = <Update*>&self.layout.schedule[0]
        cdef const double* values = &self.values[0]
        cdef double* unscaled = &self.unscaled[0]
        cdef int64_t t
        for t in range(self.layout.update_start[level], self.layout.update_start[level + 1]):
            unscaled[updates[t].target] -= unscaled[updates[t].source] * values[updates[t].multiplier]

    cdef inline void cdiv(self, int level) noexcept nogil:
        """Divide the columns of a level by their pivots."""
        cdef const int* rows = &self.layout.rows[0]
        cdef const int* columns = &self.layout.columns[0]
        cdef const double* unscaled = &self.unscaled[0]
        cdef double* values = &self.values[0]
        cdef double* pivots = &self.pivots[0]
        cdef double* inverse = &self.inverse_pivots[0]
        cdef int j, p, first = self.layout.level_start[level], last = self.layout.level_start[level + 1]
        cdef int start = self.layout.indptr[first], stop = self.layout.indptr[last]
        if self.pivoting == SIGNED:
            for j in range(first, last):
                pivots[j] = floored(pivots[j], self.floors[j])
        for j in range(first, last):
            inverse[j] = reciprocal(pivots[j])
        for p in range(start, stop):
            values[p] = unscaled[p] * inverse[columns[p]]
            pivots[rows[p]] -= values[p] * unscaled[p]

    cdef void forward(self, fs_sweep sweep, double* x) noexcept nogil:
        """Apply the inverses of L and D; past the pivots this leaves the side of the Schur complement."""
        fs_forward_one(&self.columns, sweep, x)

    cdef void backward(self, fs_sweep sweep, const double* source, double* x) noexcept nogil:
        fs_backward_one(&self.columns, sweep, source, x)

    cdef int solve(self, double* x, int n_sides) noexcept nogil:
        _forward_sides(self, x, n_sides)
        _backward_sides(self, x, n_sides)
        return 0

    def substitute(self, double[:, ::1] x, bint forward):
        if x.shape[0] and x.shape[1]:
            with nogil:
                if forward:
                    _forward_sides(self, &x[0, 0], x.shape[1])
                else:
                    _backward_sides(self, &x[0, 0], x.shape[1])


cdef void _forward_sides(ColumnFactorization factor, double* x, Py_ssize_t n_sides) noexcept nogil:
    cdef Py_ssize_t p, s
    if n_sides == 1:
        factor.forward(factor.every, x)
        return
    for p in range(factor.layout.size):
        fs_add(n_sides, -factor.values[p], x + factor.layout.columns[p] * n_sides, x + factor.layout.rows[p] * n_sides)
    for p in range(factor.n):
        for s in range(n_sides):
            x[p * n_sides + s] *= factor.inverse_pivots[p]


cdef void _backward_sides(ColumnFactorization factor, double* x, Py_ssize_t n_sides) noexcept nogil:
    cdef Py_ssize_t p
    if n_sides == 1:
        factor.backward(factor.every, x, x)
        return
    for p in range(factor.layout.size - 1, -1, -1):
        fs_add(n_sides, -factor.values[p], x + factor.layout.rows[p] * n_sides, x + factor.layout.columns[p] * n_sides)
