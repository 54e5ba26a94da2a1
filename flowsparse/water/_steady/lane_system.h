/* The linear algebra of a Newton step, for all lanes at once. */
#include "linalg/_numeric/columns.h"

/* Right-hand sides have `n_sides` vectors for each node of the core. */
typedef struct {
    int n_arcs, n_anchors, n_core, ground, n_sides;
    const int *tails, *heads;
    const double *weight, *misfit, *load;
    /* For each anchor, its weight to the ground. */
    const double *ties;
    double *flow, *head, *sides;
    /* The entry of the factor for each arc, and then for each anchor. */
    const int *slots;
    fs_columns factor;
} fs_system;

/* The first side becomes what each node would have too much of if no head moved, and any other 0. */
FS_INLINE void fs_lanes_assemble_in(ptrdiff_t w, const fs_system *system) {
    const fs_system s = *system;
    ptrdiff_t stride = w * s.n_sides;
    for (int i = 0; i < s.n_core; i++) {
        FS_EACH_LANE s.sides[i * stride + l] = -s.load[i * w + l];
        if (s.n_sides == 2) FS_EACH_LANE s.sides[i * stride + w + l] = 0;
    }
    for (int k = 0; k < s.n_arcs; k++) {
        double *tail = s.sides + s.tails[k] * stride, *head = s.sides + s.heads[k] * stride;
        if (tail != head) FS_EACH_LANE {
            double pushed = s.flow[k * w + l] + s.weight[k * w + l] * s.misfit[k * w + l];
            head[l] += pushed, tail[l] -= pushed;
        }
    }
}
FS_IN_LANES(fs_lanes_assemble, (const fs_system *system), (system))

/* Factor the Laplacian of the weights and the ties, and apply the inverses of L and D to the sides. */
FS_INLINE void fs_lanes_factor_in(ptrdiff_t w, const fs_system *system) {
    const fs_system s = *system;
    double *values = s.factor.values;
    memset(values, 0, s.factor.indptr[s.factor.n_pivots] * w * sizeof(double));
    for (int k = 0; k < s.n_arcs; k++) fs_lanes_subtract(w, values + s.slots[k] * w, s.weight + k * w);
    for (int k = 0; k < s.n_anchors; k++) fs_lanes_subtract(w, values + s.slots[s.n_arcs + k] * w, s.ties + k * w);
    if (s.n_sides == 1) fs_eliminate(w, 1, &s.factor, s.sides);
    else fs_eliminate(w, 2, &s.factor, s.sides);
}
FS_IN_LANES(fs_lanes_factor, (const fs_system *system), (system))

/* Apply the inverses of L and D to `x`, which is 0 outside the sweep, and add the result to the sides. */
FS_INLINE void fs_lanes_forward_in(ptrdiff_t w, const fs_system *system, fs_sweep sweep, double *x) {
    const fs_system s = *system;
    if (s.n_sides == 1) fs_forward(w, 1, &s.factor, sweep, x);
    else fs_forward(w, 2, &s.factor, sweep, x);
    for (int k = 0; k < sweep.n; k++)
        for (ptrdiff_t i = sweep.columns[k] * s.n_sides, stop = i + s.n_sides; i < stop; i++)
            fs_lanes_add(w, s.sides + i * w, x + i * w);
}
FS_IN_LANES(fs_lanes_forward, (const fs_system *system, fs_sweep sweep, double *x), (system, sweep, x))

FS_INLINE void fs_lanes_backward_in(ptrdiff_t w, const fs_system *s, fs_sweep sweep, const double *from, double *to) {
    if (s->n_sides == 1) fs_backward(w, 1, &s->factor, sweep, from, to);
    else fs_backward(w, 2, &s->factor, sweep, from, to);
}
FS_IN_LANES(fs_lanes_backward, (const fs_system *system, fs_sweep sweep, const double *from, double *to),
            (system, sweep, from, to))

/* Where `moves` is not 0, change the heads by the first side and `amounts` times any second, and so the flows. */
FS_INLINE void fs_lanes_move_in(ptrdiff_t w, const fs_system *system, const double *moves, const double *amounts) {
    const fs_system s = *system;
    ptrdiff_t stride = w * s.n_sides;
    for (int i = 0; i < s.ground; i++) {
        double *change = s.sides + i * stride;
        if (s.n_sides == 2) FS_EACH_LANE change[l] += amounts[l] * change[w + l];
        FS_EACH_LANE {
            double own = change[l];
            s.head[i * w + l] += moves[l] != 0 ? own : 0;
        }
    }
    for (int k = 0; k < s.n_arcs; k++) {
        const double *tail = s.sides + s.tails[k] * stride, *head = s.sides + s.heads[k] * stride;
        FS_EACH_LANE {
            double change = s.weight[k * w + l] * (s.misfit[k * w + l] + (tail[l] - head[l]));
            s.flow[k * w + l] += moves[l] != 0 ? change : 0;
        }
    }
}
FS_IN_LANES(fs_lanes_move, (const fs_system *system, const double *moves, const double *amounts),
            (system, moves, amounts))
