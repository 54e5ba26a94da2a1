/* Loops over the columns of a lean factor, for one matrix or for one in each of `w` lanes.

   Right-hand sides have `n_sides` vectors for each row. Columns of one length should follow each other, so that the
   processor foresees their loops. */
#ifndef FLOWSPARSE_COLUMNS_H
#define FLOWSPARSE_COLUMNS_H

#include "_runtime/lanes.h"

typedef struct {
    int n_pivots;
    /* The pattern of L below the diagonal, and the entry that each product of two in a column is taken from. */
    const int *indptr, *rows, *targets;
    double *values, *inverse_pivots;
} fs_columns;

/* Some columns, in order, with all their ancestors in the elimination tree. Without a list, the first `n`. */
typedef struct {
    int n;
    const int *columns;
} fs_sweep;

/* Run a statement with `n` as the length of column j. For the usual lengths it is a constant, so that the column's
   loops are unrolled and its entries stay in registers. */
enum { FS_SHORT_COLUMN = 8 };
#define FS_LENGTH(length, statement) \
    case length: {                   \
        const int n = length;        \
        statement;                   \
    } break;
#define FS_WITH_LENGTH(f, j, statement)                                                                 \
    switch (f.indptr[j + 1] - f.indptr[j]) {                                                            \
        FS_LENGTH(1, statement) FS_LENGTH(2, statement) FS_LENGTH(3, statement) FS_LENGTH(4, statement) \
        FS_LENGTH(5, statement) FS_LENGTH(6, statement) FS_LENGTH(7, statement) FS_LENGTH(8, statement) \
    default: {                                                                                          \
        const int n = f.indptr[j + 1] - f.indptr[j];                                                    \
        statement;                                                                                      \
    }                                                                                                   \
    }

/* Eliminate a column with `n` entries, and take the sides forward through it. Return the next column's targets.
   In a Laplacian a pivot is minus the sum of the entries left in its column, so nothing ever cancels. */
FS_INLINE const int *fs_eliminate_column(ptrdiff_t w, int n_sides, int n, const fs_columns *f, ptrdiff_t j,
                                         const int *target, double *sides) {
    double *values = f->values + f->indptr[j] * w;
    const int *rows = f->rows + f->indptr[j];
    _Alignas(64) double kept[FS_SHORT_COLUMN * FS_MOST_LANES], own[2 * FS_MOST_LANES];
    _Alignas(64) double inverse[FS_MOST_LANES], share[FS_MOST_LANES];
    const double *entries = n <= FS_SHORT_COLUMN ? kept : values;
    if (n <= FS_SHORT_COLUMN) FS_UNROLLED for (int p = 0; p < n; p++) fs_lanes_copy(w, kept + p * w, values + p * w);
    for (int side = 0; side < n_sides; side++) fs_lanes_copy(w, own + side * w, sides + (j * n_sides + side) * w);
    FS_EACH_LANE inverse[l] = n ? -entries[l] : 0;
    FS_UNROLLED for (int p = 1; p < n; p++) fs_lanes_subtract(w, inverse, entries + p * w);
    FS_EACH_LANE f->inverse_pivots[j * w + l] = inverse[l] = inverse[l] != 0 ? 1 / inverse[l] : 0;
    FS_UNROLLED for (int p = 0; p < n; p++) {
        double *row = sides + rows[p] * w * n_sides;
        FS_EACH_LANE values[p * w + l] = share[l] = entries[p * w + l] * inverse[l];
        FS_UNROLLED for (int q = p + 1; q < n; q++)
            fs_lanes_subtract_product(w, f->values + *target++ * w, entries + q * w, share);
        for (int side = 0; side < n_sides; side++) fs_lanes_subtract_product(w, row + side * w, own + side * w, share);
    }
    for (int side = 0; side < n_sides; side++)
        FS_EACH_LANE sides[(j * n_sides + side) * w + l] = own[side * w + l] * inverse[l];
    return target;
}

/* Factor the Laplacian whose entries are in `values`, and apply the inverses of L and D to the sides. The columns
   after the pivots end up with the Schur complement. */
FS_INLINE void fs_eliminate(ptrdiff_t w, int n_sides, const fs_columns *factor, double *sides) {
    const fs_columns f = *factor;
    const int *target = f.targets;
    for (int j = 0; j < f.n_pivots; j++)
        FS_WITH_LENGTH(f, j, target = fs_eliminate_column(w, n_sides, n, &f, j, target, sides))
}

FS_INLINE void fs_forward_column(ptrdiff_t w, int n_sides, int n, const fs_columns *f, ptrdiff_t j, double *x) {
    const double *values = f->values + f->indptr[j] * w;
    const int *rows = f->rows + f->indptr[j];
    for (int side = 0; side < n_sides; side++) {
        _Alignas(64) double own[FS_MOST_LANES];
        fs_lanes_copy(w, own, x + (j * n_sides + side) * w);
        FS_UNROLLED for (int p = 0; p < n; p++)
            fs_lanes_subtract_product(w, x + ((ptrdiff_t)rows[p] * n_sides + side) * w, values + p * w, own);
        FS_EACH_LANE x[(j * n_sides + side) * w + l] = own[l] * f->inverse_pivots[j * w + l];
    }
}

/* Apply the inverses of L and D to `x`, which is 0 outside the sweep. */
FS_INLINE void fs_forward(ptrdiff_t w, int n_sides, const fs_columns *factor, fs_sweep sweep, double *x) {
    const fs_columns f = *factor;
    for (int k = 0; k < sweep.n; k++) {
        int j = sweep.columns ? sweep.columns[k] : k;
        FS_WITH_LENGTH(f, j, fs_forward_column(w, n_sides, n, &f, j, x))
    }
}

/* A column's first row, its parent's, is the last to be known. */
FS_INLINE void fs_backward_column(ptrdiff_t w, int n_sides, int n, const fs_columns *f, ptrdiff_t j, const double *from,
                                  double *to) {
    const double *values = f->values + f->indptr[j] * w;
    const int *rows = f->rows + f->indptr[j];
    for (int side = 0; side < n_sides; side++) {
        _Alignas(64) double sum[FS_MOST_LANES];
        fs_lanes_copy(w, sum, from + (j * n_sides + side) * w);
        FS_UNROLLED for (int p = n - 1; p >= 0; p--)
            fs_lanes_subtract_product(w, sum, values + p * w, to + ((ptrdiff_t)rows[p] * n_sides + side) * w);
        fs_lanes_copy(w, to + (j * n_sides + side) * w, sum);
    }
}

/* Apply the inverse of L' to `from`, in the rows of the sweep. */
FS_INLINE void fs_backward(ptrdiff_t w, int n_sides, const fs_columns *factor, fs_sweep sweep, const double *from,
                           double *to) {
    const fs_columns f = *factor;
    for (int k = sweep.n - 1; k >= 0; k--) {
        int j = sweep.columns ? sweep.columns[k] : k;
        FS_WITH_LENGTH(f, j, fs_backward_column(w, n_sides, n, &f, j, from, to))
    }
}

#endif
