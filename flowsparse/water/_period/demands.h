/* The sums of the positive demands and of the negative ones, over the nodes whose head is not NaN. */
#include "_runtime/machine.h"

FS_INLINE void fs_sum_demands_body(int n, const double *required, const double *head, double *drawn, double *injected) {
    double out = 0, in = 0;
    FS_SIMD_WITH(reduction(+ : out, in))
    for (int i = 0; i < n; i++) {
        double demand = required[i] * (head[i] == head[i]);
        out += demand > 0 ? demand : 0;
        in -= demand < 0 ? demand : 0;
    }
    *drawn = out, *injected = in;
}
FS_DISPATCH(void, fs_sum_demands, (int n, const double *required, const double *head, double *drawn, double *injected),
            (n, required, head, drawn, injected))
