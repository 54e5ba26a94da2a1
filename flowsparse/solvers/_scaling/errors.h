/* The errors that guide an iteration, in loops that vectorise. See `Model.measure`. */
#include <math.h>

#include "_runtime/machine.h"
#include "solvers/_verify/vectors.h"

typedef struct {
    const double *x, *marginal, *slope, *reduced, *pull_terms, *lower, *upper, *unit;
} fs_variables;

typedef struct {
    /* The largest scaled marginal cost off the bounds, and the sum of |t x|. */
    double paid, worth;
    /* The largest scaled reduced cost that neither a bound nor rounding accounts for, and what all those would save
       over a move by a typical flow or to the bound. */
    double wrong, saving;
    /* The most by which one exceeds the tolerance of its own terms. */
    double excess;
} fs_cost_errors;

FS_INLINE fs_cost_errors fs_measure_costs_body(int n, fs_variables v, double flow, double tol, double nudge,
                                               double price, double rounding) {
    double paid = 0, worth = 0, wrong = 0, saving = 0, excess = 0, poison = 0;
    FS_SIMD_WITH(reduction(max : paid, wrong, excess) reduction(+ : worth, saving, poison))
    for (int j = 0; j < n; j++) {
        double x = v.x[j], reduced = v.reduced[j], cost = fabs(v.marginal[j]), slope = v.slope[j], unit = v.unit[j];
        double below = x - v.lower[j], above = v.upper[j] - x, room = reduced > 0 ? below : above;
        slope = x != 0 ? slope : 0;
        double error = fs_max(fabs(reduced) - rounding / 2 * (cost + slope * fabs(x)), 0);
        error = room > 0 ? error : 0;
        paid = fs_max(paid, fs_min(below, above) > 0 ? cost * unit : 0);
        worth += cost * fabs(x);
        wrong = fs_max(wrong, error * unit);
        saving += error * fs_min(room, flow * unit);
        double pull = v.pull_terms[j], allowed = tol * (cost + fs_min(pull, price)) + rounding * pull;
        excess = fs_max(excess, error - allowed - slope * fs_min(tol * fabs(x), nudge));
        poison += reduced * 0;
    }
    return (fs_cost_errors){paid, worth, poison == 0 ? wrong : INFINITY, saving, excess};
}
FS_DISPATCH(fs_cost_errors, fs_measure_costs,
            (int n, fs_variables v, double flow, double tol, double nudge, double price, double rounding),
            (n, v, flow, tol, nudge, price, rounding))

/* The most by which a scaled imbalance exceeds `share` of its allowance: at least 0, and NaN if any is. */
FS_INLINE double fs_measure_rows_body(int n, const double *imbalance, const double *allowed, const double *scale,
                                      double share) {
    double unmet = 0, poison = 0;
    FS_SIMD_WITH(reduction(max : unmet) reduction(+ : poison))
    for (int i = 0; i < n; i++) {
        double excess = (fabs(imbalance[i]) - share * allowed[i]) * scale[i];
        unmet = fs_max(excess, unmet);
        poison += fabs(excess);
    }
    return poison == poison ? unmet : poison;
}
FS_DISPATCH(double, fs_measure_rows,
            (int n, const double *imbalance, const double *allowed, const double *scale, double share),
            (n, imbalance, allowed, scale, share))
