/* What `HydraulicState` and `HydraulicSolver` do for one state, for all lanes at once: carry the demands, evaluate the
   laws and their errors, expand the solution and check it. The formulas are those of the headers below. */
#include "_runtime/lanes.h"
#include "water/_steady/conditions.h"
#include "water/_steady/errors.h"
#include "water/_steady/friction.h"
#include "water/_steady/power_laws.h"

/* The vectors that each device has in `modes`: the fields of `fs_conditions`, and the line of `affine_part`. */
enum { FS_IS_FREE, FS_SIGN, FS_LOWER, FS_UPPER, FS_FLOOR, FS_CEILING, FS_CONSTANT, FS_LINEAR, FS_MODE_ROWS };

typedef struct {
    /* The devices are links up to `n_links`, and those from `first_storage` on fill tanks. */
    int formula, n_devices, n_links, first_storage, n_powered,
    n_arcs, n_chained, n_pipes, ground, n_core, n_nodes, n_ranks;
    const int *rank_start, *tails, *heads, *arc_heads, *powered;
    fs_pipes pipes;
    fs_allowance allowance;
    /* A lane has an excess if some error is more than this multiple of what is allowed. */
    double leeway, least_slope, least_storage_slope, head_tolerance, flow_tolerance;
    /* As in `HydraulicState`, but `pipe_slope` may be NULL, and `required` leaves out what outlets serve. */
    double *flow, *offset, *pipe_loss, *pipe_slope, *square, *head, *required;
    /* By node: its load from `fs_lanes_carry` on, and its inflow from `fs_lanes_verify` on. */
    double *load;
    /* By arc: the inverse of its slope, and its drop less its loss. */
    double *weight, *misfit;
    /* By device. */
    double *loss, *slope, *size, *drop, *modes, *power_laws;
    /* By lane: that of `fs_chord`, and the error that NaN counts as in the verification. */
    double bend[FS_MOST_LANES], undefined[FS_MOST_LANES];
    /* OUT, by lane: the largest `fs_violation`; the largest excess, which is infinite for NaN; and the errors. */
    double violation[FS_MOST_LANES], excess[FS_MOST_LANES], head_error[FS_MOST_LANES], flow_error[FS_MOST_LANES];
} fs_states;

/* So many numbers pass through all the loops of an evaluation together, while they are in the fastest cache. */
enum { FS_BLOCK = 256 };

FS_INLINE void fs_lanes_interleave_in(ptrdiff_t w, int n, double *const *arrays, double *vectors) {
    const double *a = arrays[0], *b = arrays[1], *c = arrays[2], *d = arrays[3];
    const double *e = arrays[w - 4], *f = arrays[w - 3], *g = arrays[w - 2], *h = arrays[w - 1];
    FS_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        double *to = vectors + i * w;
        to[0] = a[i], to[1] = b[i], to[2] = c[i], to[3] = d[i];
        if (w == 8) to[4] = e[i], to[5] = f[i], to[6] = g[i], to[7] = h[i];
    }
}
FS_IN_LANES(fs_lanes_interleave, (int n, double *const *arrays, double *vectors), (n, arrays, vectors))

FS_INLINE void fs_lanes_separate_in(ptrdiff_t w, int n, const double *vectors, double *const *arrays) {
    double *a = arrays[0], *b = arrays[1], *c = arrays[2], *d = arrays[3];
    double *e = arrays[w - 4], *f = arrays[w - 3], *g = arrays[w - 2], *h = arrays[w - 1];
    FS_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *from = vectors + i * w;
        a[i] = from[0], b[i] = from[1], c[i] = from[2], d[i] = from[3];
        if (w == 8) e[i] = from[4], f[i] = from[5], g[i] = from[6], h[i] = from[7];
    }
}
FS_IN_LANES(fs_lanes_separate, (int n, const double *vectors, double *const *arrays), (n, vectors, arrays))

/* The losses in `n` pipes from the `first`. OUT, `slope` has `n` vectors. */
FS_INLINE void fs_lanes_friction(ptrdiff_t w, const fs_states *c, int first, int n, double *slope) {
    ptrdiff_t at = first * w;
    fs_pipes pipes = {c->pipes.resistance + at, c->pipes.minor + at, c->pipes.reynolds + at, c->pipes.relative + at,
                      c->pipes.powers};
    fs_friction(c->formula, &pipes, 0, (int)(n * w), c->flow + at, c->pipe_loss + at, slope);
}

FS_INLINE void fs_lanes_carry_in(ptrdiff_t w, const fs_states *states) {
    const fs_states c = *states;
    const int node_of = c.n_core - c.n_arcs;
    const int block = (int)(FS_BLOCK / w);
    _Alignas(64) double slope[FS_BLOCK];
    memcpy(c.load, c.required, c.n_nodes * w * sizeof(double));
    for (int p = c.n_pipes - 1; p >= c.n_chained; p--) {
        fs_lanes_copy(w, c.flow + p * w, c.load + (node_of + p) * w);
        fs_lanes_add(w, c.load + c.tails[p] * w, c.flow + p * w);
    }
    for (int rank = 1; rank < c.n_ranks; rank++) {
        int first = c.rank_start[rank], n = c.rank_start[rank + 1] - first;
        for (int p = 0; p < n; p++) {
            const double *before = c.offset + (c.rank_start[rank - 1] + p) * w;
            const double *load = c.load + (node_of + first + p) * w;
            double *offset = c.offset + (first + p) * w;
            if (rank == 1) fs_lanes_copy(w, offset, load);
            else FS_EACH_LANE offset[l] = before[l] + load[l];
            fs_lanes_add(w, c.load + c.arc_heads[c.n_devices + p] * w, load);
        }
    }
    for (int p = c.n_chained; p < c.n_pipes; p += block)
        fs_lanes_friction(w, states, p, c.n_pipes - p < block ? c.n_pipes - p : block, slope);
}
FS_IN_LANES(fs_lanes_carry, (const fs_states *states), (states))

/* The drops along `n` arcs from the `first`, and the chords towards them. */
FS_INLINE void fs_lanes_chords(ptrdiff_t w, const fs_states *c, int first, int n, const double *loss,
                               const double *size, double *slope, double *drop) {
    for (ptrdiff_t k = 0; k < n; k++, loss += w, size += w, slope += w, drop += w) {
        const double *tail = c->head + c->tails[first + k] * w, *head = c->head + c->arc_heads[first + k] * w;
        const double *square = c->square + (first + k) * w;
        FS_EACH_LANE {
            drop[l] = tail[l] - head[l];
            slope[l] = fs_chord(loss[l], size[l], square[l], drop[l], slope[l], c->bend[l]);
        }
    }
}

FS_INLINE void fs_put_mode(ptrdiff_t w, double *lane, fs_conditions c, double constant, double linear) {
    lane[FS_IS_FREE * w] = c.is_free, lane[FS_SIGN * w] = c.sign, lane[FS_LOWER * w] = c.lower;
    lane[FS_UPPER * w] = c.upper, lane[FS_FLOOR * w] = c.floor, lane[FS_CEILING * w] = c.ceiling;
    lane[FS_CONSTANT * w] = constant, lane[FS_LINEAR * w] = linear;
}

/* The devices' passive losses, and the whole of those that add a line to them or are power laws. */
FS_INLINE void fs_lanes_evaluate_devices_in(ptrdiff_t w, const fs_states *states) {
    const fs_states c = *states;
    ptrdiff_t n = c.n_powered * w;
    double *flows = c.power_laws + FS_FLOWS * n, *drops = c.power_laws + FS_DROPS * n;
    fs_lanes_friction(w, states, 0, c.n_devices, c.slope);
    FS_SIMD
    for (ptrdiff_t i = 0; i < c.n_devices * w; i++) c.size[i] = fabs(c.pipe_loss[i]);
    fs_lanes_chords(w, &c, 0, c.n_devices, c.pipe_loss, c.size, c.slope, c.drop);
    for (ptrdiff_t i = 0; i < c.n_devices * w; i += w) {
        const double *constant = c.modes + i * FS_MODE_ROWS + FS_CONSTANT * w, *linear = constant + w;
        FS_EACH_LANE {
            c.loss[i + l] = c.pipe_loss[i + l] + (constant[l] + linear[l] * c.flow[i + l]);
            c.slope[i + l] = c.slope[i + l] > linear[l] ? c.slope[i + l] : linear[l];
        }
    }
    for (int k = 0; k < c.n_powered; k++) {
        fs_lanes_copy(w, flows + k * w, c.flow + c.powered[k] * w);
        fs_lanes_copy(w, drops + k * w, c.drop + c.powered[k] * w);
    }
    fs_power_losses(n, c.power_laws);
    for (int k = 0; k < c.n_powered; k++) {
        fs_lanes_copy(w, c.loss + c.powered[k] * w, flows + k * w);
        fs_lanes_copy(w, c.slope + c.powered[k] * w, drops + k * w);
    }
}
FS_IN_LANES(fs_lanes_evaluate_devices, (const fs_states *states), (states))

/* Once the devices have their whole losses. */
FS_INLINE void fs_lanes_check_modes_in(ptrdiff_t w, fs_states *states) {
    const fs_states c = *states;
    _Alignas(64) double worst[FS_MOST_LANES] = {0};
    for (ptrdiff_t k = 0, i = 0; k < c.n_devices; k++, i += w) {
        const double *m = c.modes + i * FS_MODE_ROWS, *tail = c.head + c.tails[k] * w, *head = c.head + c.heads[k] * w;
        FS_EACH_LANE {
            double violation = fs_violation(
                (fs_conditions){m[FS_IS_FREE * w + l], m[FS_SIGN * w + l], m[FS_LOWER * w + l], m[FS_UPPER * w + l],
                                m[FS_FLOOR * w + l], m[FS_CEILING * w + l]},
                c.flow[i + l], c.drop[i + l] - c.loss[i + l], tail[l], head[l], c.head_tolerance, c.flow_tolerance);
            worst[l] = violation > worst[l] ? violation : worst[l];
        }
    }
    fs_lanes_copy(w, states->violation, worst);
}
FS_IN_LANES(fs_lanes_check_modes, (fs_states *states), (states))

/* The weights and misfits of `n` arcs from the `first`. IN and OUT, `worst` has each lane's largest excess. */
FS_INLINE void fs_lanes_linearise(ptrdiff_t w, const fs_states *c, int first, int n, const double *loss,
                                  const double *size, const double *slope, const double *drop, double least,
                                  double *worst) {
    const fs_allowance allowance = c->allowance;
    const double *flow = c->flow + first * w, leeway = c->leeway;
    double *weight = c->weight + first * w, *misfit = c->misfit + first * w;
    for (ptrdiff_t i = 0; i < n * w; i += w) FS_EACH_LANE {
        double allowed = leeway * fs_allowed(flow[i + l], loss[i + l], slope[i + l], size[i + l], &allowance);
        double excess = fabs(drop[i + l] - loss[i + l]) - allowed;
        excess = excess < INFINITY ? excess : INFINITY;
        worst[l] = excess > worst[l] ? excess : worst[l];
        weight[i + l] = 1 / (slope[i + l] > least ? slope[i + l] : least), misfit[i + l] = drop[i + l] - loss[i + l];
    }
}

/* Sum the losses along `n` chains from an `arc` on, their magnitudes and their slopes. Longer chains come first. */
FS_INLINE void fs_lanes_sum_chains(ptrdiff_t w, const fs_states *c, int arc, int n, double *loss, double *size,
                                   double *slope, double *work) {
    const double *flow = c->flow + arc * w, *own = c->pipe_loss + arc * w;
    fs_lanes_friction(w, c, arc, n, slope);
    if (c->pipe_slope) memcpy(c->pipe_slope + arc * w, slope, n * w * sizeof(double));
    FS_SIMD
    for (ptrdiff_t i = 0; i < n * w; i++) loss[i] = own[i] + 0.0, size[i] = fabs(own[i]);
    for (int rank = 1; rank < c->n_ranks; rank++) {
        int first = c->rank_start[rank] + arc - c->n_devices, n_left = c->rank_start[rank + 1] - first;
        if (n_left <= 0) return;
        n = n_left < n ? n_left : n;
        double *own_flow = c->flow + first * w, *own_slope = c->pipe_slope ? c->pipe_slope + first * w : work;
        const double *offset = c->offset + first * w;
        own = c->pipe_loss + first * w;
        FS_SIMD
        for (ptrdiff_t i = 0; i < n * w; i++) own_flow[i] = flow[i] - offset[i];
        fs_lanes_friction(w, c, first, n, own_slope);
        FS_SIMD
        for (ptrdiff_t i = 0; i < n * w; i++) loss[i] += own[i], size[i] += fabs(own[i]), slope[i] += own_slope[i];
    }
}

/* Once the devices have their whole losses: every arc's weight and misfit, and each lane's excess. */
FS_INLINE void fs_lanes_evaluate_arcs_in(ptrdiff_t w, fs_states *states) {
    const fs_states c = *states;
    const int block = (int)(FS_BLOCK / w);
    _Alignas(64) double loss[FS_BLOCK], size[FS_BLOCK], slope[FS_BLOCK], drop[FS_BLOCK], worst[FS_MOST_LANES] = {0};
    for (int k = 0; k < c.n_devices; k++) {
        ptrdiff_t i = k * w;
        const double *is_free = c.modes + i * FS_MODE_ROWS + FS_IS_FREE * w;
        FS_EACH_LANE {
            double own_loss = c.loss[i + l], own_slope = c.slope[i + l], own_drop = c.drop[i + l];
            loss[l] = is_free[l] != 0 ? own_loss : own_drop, slope[l] = is_free[l] != 0 ? own_slope : INFINITY;
        }
        fs_lanes_linearise(w, &c, k, 1, loss, c.size + i, slope, c.drop + i,
                           k < c.first_storage ? c.least_slope : c.least_storage_slope, worst);
    }
    for (int arc = c.n_devices; arc < c.n_arcs; arc += block) {
        int n = c.n_arcs - arc < block ? c.n_arcs - arc : block;
        fs_lanes_sum_chains(w, &c, arc, n, loss, size, slope, drop);
        fs_lanes_chords(w, &c, arc, n, loss, size, slope, drop);
        fs_lanes_linearise(w, &c, arc, n, loss, size, slope, drop, c.least_slope, worst);
    }
    fs_lanes_copy(w, states->excess, worst);
}
FS_IN_LANES(fs_lanes_evaluate_arcs, (fs_states *states), (states))

/* Keep the largest magnitude. NaN counts as `undefined`. */
FS_INLINE double fs_worse(double worst, double error, double undefined) {
    double size = error == error ? fabs(error) : undefined;
    return size > worst ? size : worst;
}

/* Derive the heads off the core. Then find each lane's largest error in the law of any pipe that is no device, and in
   continuity at any junction. What outlets take is added to `required`. A head of NaN makes its errors NaN. */
FS_INLINE void fs_lanes_verify_in(ptrdiff_t w, fs_states *states) {
    const fs_states c = *states;
    const int node_of = c.n_core - c.n_arcs;
    double *inflow = c.load;
    _Alignas(64) double head_error[FS_MOST_LANES] = {0}, flow_error[FS_MOST_LANES] = {0};
    for (int rank = 1; rank < c.n_ranks; rank++)
        for (int p = c.rank_start[rank], before = c.rank_start[rank - 1]; p < c.rank_start[rank + 1]; p++, before++) {
            const double *tail = c.head + c.tails[before] * w;
            FS_EACH_LANE c.head[(node_of + p) * w + l] = tail[l] - c.pipe_loss[before * w + l];
        }
    for (int p = c.n_chained; p < c.n_pipes; p++) {
        const double *tail = c.head + c.tails[p] * w;
        FS_EACH_LANE c.head[(node_of + p) * w + l] = tail[l] - c.pipe_loss[p * w + l];
    }
    memset(inflow, 0, c.n_nodes * w * sizeof(double));
    for (int p = 0; p < c.n_links; p++) {
        fs_lanes_add(w, inflow + c.heads[p] * w, c.flow + p * w);
        fs_lanes_subtract(w, inflow + c.tails[p] * w, c.flow + p * w);
    }
    for (int p = c.n_links; p < c.n_devices; p++) fs_lanes_add(w, c.required + c.tails[p] * w, c.flow + p * w);
    for (int p = c.n_devices; p < c.n_pipes; p++) {
        ptrdiff_t tail = c.tails[p] * w, head = c.heads[p] * w;
        const double *loss = c.pipe_loss + p * w;
        FS_EACH_LANE
            head_error[l] = fs_worse(head_error[l], c.head[tail + l] - c.head[head + l] - loss[l], c.undefined[l]);
        fs_lanes_add(w, inflow + head, c.flow + p * w);
        fs_lanes_subtract(w, inflow + tail, c.flow + p * w);
    }
    for (int node = 0; node < c.n_nodes; node++)
        if (node < c.ground || node >= c.n_core) FS_EACH_LANE {
            ptrdiff_t i = node * w + l;
            flow_error[l] = fs_worse(flow_error[l], inflow[i] - c.required[i] + 0 * c.head[i], c.undefined[l]);
        }
    fs_lanes_copy(w, states->head_error, head_error);
    fs_lanes_copy(w, states->flow_error, flow_error);
}
FS_IN_LANES(fs_lanes_verify, (fs_states *states), (states))
