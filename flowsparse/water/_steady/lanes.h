/* The sparse loops of a Newton step, for several circuits of one layout at once. Each is a lane of every vector. */
#include <stdint.h>

#include "_runtime/machine.h"

enum { FS_LANES = 4 };
typedef double fs_lanes __attribute__((vector_size(8 * FS_LANES), aligned(8), may_alias));
typedef long long fs_lane_bits __attribute__((vector_size(8 * FS_LANES)));

typedef struct {
    int n_arcs, n_core, ground;
    const int *tails, *heads;
    /* Each circuit's own arrays. */
    const double *slope[FS_LANES], *drop[FS_LANES], *loss[FS_LANES], *load[FS_LANES];
    double *flow[FS_LANES], *head[FS_LANES];
    /* A vector for each arc: minus its weight, and its drop less its loss. Two for each node: its right-hand sides. */
    double *entries, *gaps, *sides;
} fs_circuits;

/* A `ColumnLayout`, and the vectors of a factor in it. */
typedef struct {
    int n, size, n_levels, n_entries;
    const int *indptr, *rows, *columns, *level_start, *slots, *schedule;
    const int64_t *update_start;
    double *unscaled, *values;
} fs_columns;

#define FS_GATHER(arrays, i) ((fs_lanes){arrays[0][i], arrays[1][i], arrays[2][i], arrays[3][i]})
#define FS_WHERE(mask, x) ((fs_lanes)((fs_lane_bits)(x) & (mask)))

FS_INLINE void fs_lanes_assemble_body(const fs_circuits *circuits, double least_slope) {
    const fs_circuits c = *circuits;
    fs_lanes *entries = (fs_lanes *)c.entries, *gaps = (fs_lanes *)c.gaps, *sides = (fs_lanes *)c.sides;
    for (int i = 0; i < c.n_core; i++) sides[2 * i] = -FS_GATHER(c.load, i), sides[2 * i + 1] = (fs_lanes){0};
    for (int k = 0; k < c.n_arcs; k++) {
        fs_lanes entry = -1 / (FS_GATHER(c.slope, k) + least_slope), gap = FS_GATHER(c.drop, k) - FS_GATHER(c.loss, k);
        fs_lanes flow = FS_GATHER(c.flow, k) - entry * gap;
        entries[k] = entry, gaps[k] = gap;
        sides[2 * c.heads[k]] += flow;
        sides[2 * c.tails[k]] -= flow;
    }
}
FS_DISPATCH(void, fs_lanes_assemble, (const fs_circuits *circuits, double least_slope), (circuits, least_slope))

/* The schedule of `ColumnFactorization` for a Laplacian. The inverse pivots follow the entries of `unscaled`. */
FS_INLINE void fs_lanes_factor_body(const fs_columns *columns, const double *entries) {
    const fs_columns f = *columns;
    fs_lanes *unscaled = (fs_lanes *)f.unscaled, *values = (fs_lanes *)f.values, *pivots = unscaled + f.size;
    memset(unscaled, 0, f.size * sizeof *unscaled);
    for (int p = 0; p < f.n_entries; p++) unscaled[f.slots[p]] += ((const fs_lanes *)entries)[p];
    memset(pivots, 0, f.n * sizeof *pivots);
    for (int level = 0; level < f.n_levels; level++) {
        int first = f.level_start[level], last = f.level_start[level + 1], start = f.indptr[first], stop = f.indptr[last];
        const int *end = f.schedule + 3 * f.update_start[level + 1];
        for (const int *t = f.schedule + 3 * f.update_start[level]; t < end; t += 3)
            unscaled[t[0]] -= unscaled[t[1]] * values[t[2]];
        for (int p = start; p < stop; p++) pivots[f.columns[p]] -= unscaled[p];
        for (int j = first; j < last; j++) pivots[j] = FS_WHERE(pivots[j] != 0, 1 / pivots[j]);
        for (int p = start; p < stop; p++) values[p] = unscaled[p] * pivots[f.columns[p]];
    }
}
FS_DISPATCH(void, fs_lanes_factor, (const fs_columns *columns, const double *entries), (columns, entries))

FS_INLINE void fs_lanes_subtract(fs_lanes *to, const fs_lanes *value, const fs_lanes *from) {
    fs_lanes first = to[0] - *value * from[0], second = to[1] - *value * from[1];
    to[0] = first, to[1] = second;
}

FS_INLINE void fs_lanes_solve_body(const fs_columns *columns, double *sides) {
    const fs_columns f = *columns;
    const fs_lanes *values = (fs_lanes *)f.values, *inverse = (fs_lanes *)f.unscaled + f.size;
    fs_lanes *x = (fs_lanes *)sides;
    for (int p = 0; p < f.size; p++) fs_lanes_subtract(x + 2 * f.rows[p], values + p, x + 2 * f.columns[p]);
    for (int j = 0; j < f.n; j++) x[2 * j] *= inverse[j], x[2 * j + 1] *= inverse[j];
    for (int p = f.size - 1; p >= 0; p--) fs_lanes_subtract(x + 2 * f.columns[p], values + p, x + 2 * f.rows[p]);
}
FS_DISPATCH(void, fs_lanes_solve, (const fs_columns *columns, double *sides), (columns, sides))

/* Change the heads by the first solution and `amounts` times the second, and the flows with them. */
FS_INLINE void fs_lanes_move_body(const fs_circuits *circuits, const double *amounts) {
    const fs_circuits c = *circuits;
    const fs_lanes *entries = (fs_lanes *)c.entries, *gaps = (fs_lanes *)c.gaps, amount = *(const fs_lanes *)amounts;
    fs_lanes *sides = (fs_lanes *)c.sides;
    for (int i = 0; i < c.ground; i++) {
        fs_lanes change = sides[2 * i] += amount * sides[2 * i + 1];
        for (int lane = 0; lane < FS_LANES; lane++) c.head[lane][i] += change[lane];
    }
    for (int k = 0; k < c.n_arcs; k++) {
        fs_lanes less = entries[k] * (gaps[k] + (sides[2 * c.tails[k]] - sides[2 * c.heads[k]]));
        for (int lane = 0; lane < FS_LANES; lane++) c.flow[lane][k] -= less[lane];
    }
}
FS_DISPATCH(void, fs_lanes_move, (const fs_circuits *circuits, const double *amounts), (circuits, amounts))
