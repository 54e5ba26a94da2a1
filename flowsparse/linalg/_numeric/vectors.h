/* Steps on whole vectors, each in one pass. */
#include <math.h>

#include "_runtime/extremes.h"
#include "_runtime/machine.h"

FS_INLINE double fs_dot_body(int n, const double *x, const double *y) {
    double sum = 0;
    FS_SIMD_WITH(reduction(+ : sum))
    for (int i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}
FS_DISPATCH(double, fs_dot, (int n, const double *x, const double *y), (n, x, y))

FS_INLINE double fs_total_body(int n, const double *x) {
    double sum = 0;
    FS_SIMD_WITH(reduction(+ : sum))
    for (int i = 0; i < n; i++) sum += x[i];
    return sum;
}
FS_DISPATCH(double, fs_total, (int n, const double *x), (n, x))

FS_INLINE double fs_largest_body(int n, const double *x) {
    fs_extreme largest = fs_extreme_of(0);
    FS_SIMD_WITH(reduction(max : largest))
    for (int i = 0; i < n; i++) largest = fs_raised(largest, fabs(x[i]));
    return fs_size_of(largest);
}
FS_DISPATCH(double, fs_largest, (int n, const double *x), (n, x))

/* y += factor x */
FS_INLINE void fs_add_body(int n, double factor, const double *x, double *restrict y) {
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
}
FS_DISPATCH(void, fs_add, (int n, double factor, const double *x, double *y), (n, factor, x, y))

/* Take a step, leave a copy of the new residual in `image`, and return its largest entry. */
FS_INLINE double fs_advance_body(int n, double step, const double *direction, double *image, double *x, double *r) {
    fs_extreme largest = fs_extreme_of(0);
    FS_SIMD_WITH(reduction(max : largest))
    for (int i = 0; i < n; i++) {
        double residual = r[i] - step * image[i];
        x[i] += step * direction[i];
        image[i] = r[i] = residual;
        largest = fs_raised(largest, fabs(residual));
    }
    return fs_size_of(largest);
}
FS_DISPATCH(double, fs_advance, (int n, double step, const double *direction, double *image, double *x, double *r),
            (n, step, direction, image, x, r))

FS_INLINE void fs_turn_body(int n, double factor, const double *x, double *restrict direction) {
    for (int i = 0; i < n; i++) direction[i] = x[i] + factor * direction[i];
}
FS_DISPATCH(void, fs_turn, (int n, double factor, const double *x, double *direction), (n, factor, x, direction))
