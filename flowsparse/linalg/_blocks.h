/* Dense kernels for blocks too small to pay for a BLAS call. Matrices are stored by columns. */
#include <stddef.h>

#include "_machine.h"

#define FS_MOST_DEPTH 256

#define NAME fs_update_avx512
#define TARGET FS_AVX512
#define LANES 8
#include "_tile.h"
#define NAME fs_update_avx2
#define TARGET FS_AVX2
#define LANES 4
#include "_tile.h"
#define NAME fs_update_baseline
#define TARGET
#define LANES 2
#include "_tile.h"

/* c[place[i], place[j]] -= sum_l a[i, l] pivots[l] a[j, l] for j < n and j <= i < m; no `place` is the identity.
   Some entries above the diagonal of c are overwritten too. */
static inline void fs_update(int m, int n, int k, const double *a, ptrdiff_t lda, const double *pivots, double *c,
                             ptrdiff_t ldc, const int *place) {
    int level = fs_simd_level();
    (level == 2 ? fs_update_avx512 : level ? fs_update_avx2 : fs_update_baseline)(m, n, k, a, lda, pivots, c, ldc,
                                                                                   place);
}

/* y -= a x */
FS_INLINE void fs_subtract_product_body(int m, int n, const double *a, ptrdiff_t lda, const double *x,
                                        double *restrict y) {
    int j = 0;
    for (; j + 4 <= n; j += 4, a += 4 * lda) {
        double x0 = x[j], x1 = x[j + 1], x2 = x[j + 2], x3 = x[j + 3];
        for (int i = 0; i < m; i++) y[i] -= a[i] * x0 + a[i + lda] * x1 + a[i + 2 * lda] * x2 + a[i + 3 * lda] * x3;
    }
    for (; j < n; j++, a += lda) {
        double x0 = x[j];
        for (int i = 0; i < m; i++) y[i] -= a[i] * x0;
    }
}
FS_DISPATCH(void, fs_subtract_product, (int m, int n, const double *a, ptrdiff_t lda, const double *x, double *y),
            (m, n, a, lda, x, y))

/* Forward substitution with a unit trapezoid of m rows and n columns. */
FS_INLINE void fs_forward_body(int m, int n, const double *a, double *x) {
    for (int j = 0; j < n; j += 4) {
        int stop = j + 4 < n ? j + 4 : n;
        for (int s = j; s < stop; s++)
            for (int i = s + 1; i < stop; i++) x[i] -= a[i + (ptrdiff_t)s * m] * x[s];
        fs_subtract_product_body(m - stop, stop - j, a + stop + (ptrdiff_t)j * m, m, x + j, x + stop);
    }
}
FS_DISPATCH(void, fs_forward, (int m, int n, const double *a, double *x), (m, n, a, x))

/* Backward substitution with the transpose of that trapezoid. */
FS_INLINE void fs_backward_body(int m, int n, const double *a, double *x) {
    for (; n >= 4; n -= 4) {
        const double *a0 = a + (ptrdiff_t)(n - 4) * m, *a1 = a0 + m, *a2 = a1 + m, *a3 = a2 + m;
        double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
#pragma omp simd reduction(+ : s0, s1, s2, s3)
        for (int i = n; i < m; i++) {
            s0 += a0[i] * x[i];
            s1 += a1[i] * x[i];
            s2 += a2[i] * x[i];
            s3 += a3[i] * x[i];
        }
        x[n - 1] -= s3;
        x[n - 2] -= s2 + a2[n - 1] * x[n - 1];
        x[n - 3] -= s1 + a1[n - 1] * x[n - 1] + a1[n - 2] * x[n - 2];
        x[n - 4] -= s0 + a0[n - 1] * x[n - 1] + a0[n - 2] * x[n - 2] + a0[n - 3] * x[n - 3];
    }
    for (; n > 0; n--) {
        const double *a0 = a + (ptrdiff_t)(n - 1) * m;
        double s0 = 0;
#pragma omp simd reduction(+ : s0)
        for (int i = n; i < m; i++) s0 += a0[i] * x[i];
        x[n - 1] -= s0;
    }
}
FS_DISPATCH(void, fs_backward, (int m, int n, const double *a, double *x), (m, n, a, x))

FS_INLINE double fs_sum_body(int m, const double *x) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < m; i++) sum += x[i];
    return sum;
}
FS_DISPATCH(double, fs_sum, (int m, const double *x), (m, x))

FS_INLINE void fs_scale_body(int m, double factor, double *x) {
    for (int i = 0; i < m; i++) x[i] *= factor;
}
FS_DISPATCH(void, fs_scale, (int m, double factor, double *x), (m, factor, x))
