/* The errors that guide an iteration, in loops that vectorise. See `Model.evaluate`. */
#include <math.h>

#include "_runtime/extremes.h"
#include "_runtime/machine.h"
#include "solvers/_verify/vectors.h"

/* `lower`, `upper` and `unit` may all be NULL: for no bounds, and units of 1. */
typedef struct {
    const double *x, *marginal, *slope, *reduced, *At_y_terms, *lower, *upper, *unit;
} fs_variables;

typedef struct {
    /* The largest scaled marginal cost off the bounds, and the sum of |t x|. */
    double max_marginal, objective_scale;
    /* The largest scaled reduced cost that neither a bound nor rounding accounts for, and what all those would save
       over a move by a typical flow or to the bound. */
    double violation, gap;
    /* The most by which one exceeds the tolerance of its own terms. */
    double excess;
} fs_cost_errors;

FS_INLINE fs_cost_errors fs_dual_errors_of(int is_plain, int n, fs_variables v, double flow, double tol,
                                           double x_leeway, double price, double rounding) {
    fs_extreme max_marginal = fs_extreme_of(0), violation = max_marginal, excess = max_marginal;
    double objective_scale = 0, gap = 0, nan_guard = 0;
    FS_SIMD_WITH(reduction(max : max_marginal, violation, excess) reduction(+ : objective_scale, gap, nan_guard))
    for (int j = 0; j < n; j++) {
        double x = v.x[j], reduced = v.reduced[j], cost = fabs(v.marginal[j]), slope = v.slope[j];
        double below = is_plain ? INFINITY : x - v.lower[j], above = is_plain ? INFINITY : v.upper[j] - x;
        double unit = is_plain ? 1 : v.unit[j], room = reduced > 0 ? below : above;
        slope = x != 0 ? slope : 0;
        double error = fs_max(fabs(reduced) - rounding / 2 * (cost + slope * fabs(x)), 0);
        error = room > 0 ? error : 0;
        max_marginal = fs_raised(max_marginal, fs_min(below, above) > 0 ? cost * unit : 0);
        objective_scale += cost * fabs(x);
        violation = fs_raised(violation, error * unit);
        gap += error * fs_min(room, flow * unit);
        double At_y_terms = v.At_y_terms[j], allowed = tol * (cost + fs_min(At_y_terms, price)) + rounding * At_y_terms;
        excess = fs_raised(excess, error - allowed - slope * fs_min(tol * fabs(x), x_leeway));
        nan_guard += reduced * 0;
    }
    double worst = nan_guard == 0 ? fs_size_of(violation) : INFINITY;
    return (fs_cost_errors){fs_size_of(max_marginal), objective_scale, worst, gap, fs_size_of(excess)};
}

FS_INLINE fs_cost_errors fs_dual_errors_body(int n, fs_variables v, double flow, double tol, double x_leeway,
                                             double price, double rounding) {
    if (v.unit) return fs_dual_errors_of(0, n, v, flow, tol, x_leeway, price, rounding);
    return fs_dual_errors_of(1, n, v, flow, tol, x_leeway, price, rounding);
}
FS_DISPATCH(fs_cost_errors, fs_dual_errors,
            (int n, fs_variables v, double flow, double tol, double x_leeway, double price, double rounding),
            (n, v, flow, tol, x_leeway, price, rounding))

/* The most by which a scaled imbalance exceeds `share` of its allowance: at least 0, and NaN if any is. */
FS_INLINE double fs_primal_error_body(int n, const double *imbalance, const double *allowed, const double *scale,
                                      double share) {
    fs_extreme unmet = fs_extreme_of(0);
    double nan_guard = 0;
    FS_SIMD_WITH(reduction(max : unmet) reduction(+ : nan_guard))
    for (int i = 0; i < n; i++) {
        double excess = (fabs(imbalance[i]) - share * allowed[i]) * scale[i];
        unmet = fs_raised(unmet, excess);
        nan_guard += fabs(excess);
    }
    return nan_guard == nan_guard ? fs_size_of(unmet) : nan_guard;
}
FS_DISPATCH(double, fs_primal_error,
            (int n, const double *imbalance, const double *allowed, const double *scale, double share),
            (n, imbalance, allowed, scale, share))
