/* The errors that judge a Newton iterate, in a loop that vectorises. */
#include <math.h>

#include "_machine.h"

/* Each arc's error as a multiple of what it is allowed: `tolerance`, or less if that would let its flow be off by
   more than `drift`, but never less than the rounding of heads and losses of its size. NaN counts as infinite. */
FS_INLINE void fs_errors_body(int n, const double *drop, const double *loss, const double *slope, const double *size,
                              double tolerance, double drift, double rounding, double heads, double *restrict out) {
    for (int i = 0; i < n; i++) {
        double allowed = drift * slope[i] < tolerance ? drift * slope[i] : tolerance;
        double floor = rounding * (heads + size[i]), error = fabs(drop[i] - loss[i]) / (allowed > floor ? allowed : floor);
        out[i] = error < INFINITY ? error : INFINITY;
    }
}
FS_DISPATCH(void, fs_errors,
            (int n, const double *drop, const double *loss, const double *slope, const double *size, double tolerance,
             double drift, double rounding, double heads, double *out),
            (n, drop, loss, slope, size, tolerance, drift, rounding, heads, out))
