/* The loops over arcs and nodes on either side of a Newton step's linear system. */
#include "_runtime/simd.h"

typedef struct {
    int n_arcs, n_core, ground;
    const int *tails, *heads;
    const double *weights, *loss, *load;
    double *drop, *flow, *flow_low, *head, *head_low;
    /* Two numbers for each node, and two for each arc. */
    double *sums, *scratch;
} fs_step;

FS_INLINE void fs_weigh_body(int n, const double *slope, double least, double *restrict weights,
                             double *restrict entries) {
    for (int k = 0; k < n; k++) entries[k] = -(weights[k] = 1 / (slope[k] > least ? slope[k] : least));
}
FS_DISPATCH(void, fs_weigh, (int n, const double *slope, double least, double *weights, double *entries),
            (n, slope, least, weights, entries))

/* What each node would have too much of if no head moved. Flows and their changes are summed apart, since a change
   that is lost in the rounding of its flow may still stand for metres of head. */
FS_INLINE void fs_excess_body(const fs_step *step, double *restrict excess) {
    const fs_step s = *step;
    for (int i = 0; i < s.n_core; i++) s.sums[2 * i] = -s.load[i], s.sums[2 * i + 1] = 0;
    FS_SIMD
    for (ptrdiff_t k = 0; k < s.n_arcs; k++) {
        s.scratch[2 * k] = s.flow[k];
        s.scratch[2 * k + 1] = s.weights[k] * (s.drop[k] - s.loss[k]) * (s.tails[k] != s.heads[k]);
    }
    for (ptrdiff_t k = 0; k < s.n_arcs; k++) {
        double *to = s.sums + 2 * (ptrdiff_t)s.heads[k], *from = s.sums + 2 * (ptrdiff_t)s.tails[k];
        fs_pair both = FS_LOAD(fs_pair, s.scratch + 2 * k);
        FS_STORE(fs_pair, to, FS_PLUS(FS_LOAD(fs_pair, to), both));
        FS_STORE(fs_pair, from, FS_MINUS(FS_LOAD(fs_pair, from), both));
    }
    for (int i = 0; i < s.n_core; i++) excess[i] = s.sums[2 * i] + s.sums[2 * i + 1];
}
FS_DISPATCH(void, fs_excess, (const fs_step *step, double *excess), (step, excess))

/* Add to a number in two parts. What a large change rounds away is left for the next step to find. */
FS_INLINE void fs_add_in_parts(double *high, double *low, double change) {
    double before = *high, whole = change + *low, after = before + whole;
    *high = after, *low = whole - (after - before);
}

/* Take a share `length` of the `change` in the heads, and of those in the flows and drops which go with it. */
FS_INLINE void fs_take_step_body(const fs_step *step, const double *change, double length) {
    const fs_step s = *step;
    for (int k = 0; k < s.n_arcs; k++) s.scratch[k] = change[s.tails[k]] - change[s.heads[k]];
    FS_SIMD
    for (int k = 0; k < s.n_arcs; k++) {
        fs_add_in_parts(s.flow + k, s.flow_low + k, length * s.weights[k] * ((s.drop[k] - s.loss[k]) + s.scratch[k]));
        s.drop[k] += length * s.scratch[k];
    }
    FS_SIMD
    for (int i = 0; i < s.ground; i++) fs_add_in_parts(s.head + i, s.head_low + i, length * change[i]);
}
FS_DISPATCH(void, fs_take_step, (const fs_step *step, const double *change, double length), (step, change, length))
