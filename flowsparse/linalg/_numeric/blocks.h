/* Dense kernels for blocks too small to pay for a BLAS call. Matrices are stored by columns. */
#include "_runtime/simd.h"

#define FS_MOST_DEPTH 256

/* The last four of the m entries of x, with zeros for all but the `count % 4` that whole quads leave over.
   Columns are mostly short, and a compiler's own reductions spend longer on their ends than on their middles. */
FS_INLINE fs_quad fs_last(const double *x, int m, int count) {
    static const int64_t masks[] = {0, 0, 0, 0, -1, -1, -1};
    return fs_quad_masked(fs_quad_at(x + m - 4), masks + (count & 3));
}

#if FS_WIDE
#define NAME fs_update_avx512
#define TARGET FS_AVX512
#define VECTOR fs_octet
#define STACK 2
#define WIDTH 4
#include "linalg/_numeric/tile.h"
/* With 32 registers a tile can be twice as wide, which halves the passes over the block. */
#define NAME fs_update_wide
#define TARGET FS_AVX512
#define VECTOR fs_octet
#define STACK 2
#define WIDTH 8
#include "linalg/_numeric/tile.h"
#define NAME fs_update_avx2
#define TARGET FS_AVX2
#define VECTOR fs_quad
#define STACK 2
#define WIDTH 4
#include "linalg/_numeric/tile.h"
#endif
#define NAME fs_update_baseline
#define TARGET
#define VECTOR fs_pair
/* ARM has 32 vector registers, twice those of SSE2, so it can keep twice the sums going. */
#define STACK (FS_ARM ? 4 : 2)
#define WIDTH 4
#include "linalg/_numeric/tile.h"

/* c[place[i], place[j]] -= sum_l a[i, l] pivots[l] a[j, l] for j < n and j <= i < m; no `place` is the identity.
   Some entries above the diagonal of c are overwritten too. */
static inline void fs_update(int m, int n, int k, const double *a, ptrdiff_t lda, const double *pivots, double *c,
                             ptrdiff_t ldc, const int *place) {
#if FS_WIDE
    int level = fs_simd_level();
    if (level == 2) (n > 4 ? fs_update_wide : fs_update_avx512)(m, n, k, a, lda, pivots, c, ldc, place);
    else (level ? fs_update_avx2 : fs_update_baseline)(m, n, k, a, lda, pivots, c, ldc, place);
#else
    fs_update_baseline(m, n, k, a, lda, pivots, c, ldc, place);
#endif
}

/* y -= a x */
FS_INLINE void fs_subtract_product(int m, int n, const double *a, ptrdiff_t lda, const double *x, double *restrict y) {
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

/* Forward substitution with a unit trapezoid of m rows and n columns. */
FS_INLINE void fs_forward_body(int m, int n, const double *a, double *x) {
    for (int j = 0; j < n; j += 4) {
        int stop = j + 4 < n ? j + 4 : n;
        for (int s = j; s < stop; s++)
            for (int i = s + 1; i < stop; i++) x[i] -= a[i + (ptrdiff_t)s * m] * x[s];
        fs_subtract_product(m - stop, stop - j, a + stop + (ptrdiff_t)j * m, m, x + j, x + stop);
    }
}
FS_DISPATCH(void, fs_forward, (int m, int n, const double *a, double *x), (m, n, a, x))

/* Backward substitution with the transpose of that trapezoid. */
FS_INLINE void fs_backward_body(int m, int n, const double *a, double *x) {
    for (; n >= 4; n -= 4) {
        const double *a0 = a + (ptrdiff_t)(n - 4) * m, *a1 = a0 + m, *a2 = a1 + m, *a3 = a2 + m;
        fs_quad last = fs_last(x, m, m - n);
        fs_quad s0 = fs_quad_times(last, fs_last(a0, m, m - n)), s1 = fs_quad_times(last, fs_last(a1, m, m - n));
        fs_quad s2 = fs_quad_times(last, fs_last(a2, m, m - n)), s3 = fs_quad_times(last, fs_last(a3, m, m - n));
        for (int i = n; i + 4 <= m; i += 4) {
            s0 = fs_quad_plus_times(s0, fs_quad_at(a0 + i), fs_quad_at(x + i));
            s1 = fs_quad_plus_times(s1, fs_quad_at(a1 + i), fs_quad_at(x + i));
            s2 = fs_quad_plus_times(s2, fs_quad_at(a2 + i), fs_quad_at(x + i));
            s3 = fs_quad_plus_times(s3, fs_quad_at(a3 + i), fs_quad_at(x + i));
        }
        double x3 = x[n - 1] - fs_quad_total(s3);
        double x2 = x[n - 2] - fs_quad_total(s2) - a2[n - 1] * x3;
        double x1 = x[n - 3] - fs_quad_total(s1) - a1[n - 1] * x3 - a1[n - 2] * x2;
        double x0 = x[n - 4] - fs_quad_total(s0) - a0[n - 1] * x3 - a0[n - 2] * x2 - a0[n - 3] * x1;
        fs_quad_put(x + n - 4, x0, x1, x2, x3);
    }
    /* The columns that are left take the rows below them all at once, and then their own triangle. */
    for (int j = 0; j < n; j++) {
        const double *a0 = a + (ptrdiff_t)j * m;
        if (m < 4) {
            for (int i = n; i < m; i++) x[j] -= a0[i] * x[i];
            continue;
        }
        fs_quad sum = fs_quad_times(fs_last(x, m, m - n), fs_last(a0, m, m - n));
        for (int i = n; i + 4 <= m; i += 4) sum = fs_quad_plus_times(sum, fs_quad_at(a0 + i), fs_quad_at(x + i));
        x[j] -= fs_quad_total(sum);
    }
    for (int j = n - 2; j >= 0; j--)
        for (int i = j + 1; i < n; i++) x[j] -= a[i + (ptrdiff_t)j * m] * x[i];
}
FS_DISPATCH(void, fs_backward, (int m, int n, const double *a, double *x), (m, n, a, x))

FS_INLINE double fs_sum(int m, const double *x) {
    if (m < 4) return (m > 0 ? x[0] : 0) + (m > 1 ? x[1] : 0) + (m > 2 ? x[2] : 0);
    fs_quad sum = fs_last(x, m, m);
    for (int i = 0; i + 4 <= m; i += 4) sum = fs_quad_plus(sum, fs_quad_at(x + i));
    return fs_quad_total(sum);
}

FS_INLINE void fs_column_sums_body(int m, int n, const double *a, ptrdiff_t lda, double *sums) {
    for (int j = 0; j < n; j++) sums[j] = fs_sum(m, a + j * lda);
}
FS_DISPATCH(void, fs_column_sums, (int m, int n, const double *a, ptrdiff_t lda, double *sums), (m, n, a, lda, sums))

FS_INLINE void fs_divide_columns(int m, int n, double *a, ptrdiff_t lda, const double *u, const double *inverse) {
    const double u10 = u[4], u20 = u[8], u21 = u[9], u30 = u[12], u31 = u[13], u32 = u[14];
    const double d0 = inverse[0], d1 = inverse[n > 1], d2 = inverse[n > 2 ? 2 : 0], d3 = inverse[n > 3 ? 3 : 0];
    FS_SIMD
    for (int i = 0; i < m; i++) {
        double l0 = a[i] *= d0, l1 = 0, l2 = 0;
        if (n > 1) l1 = a[i + lda] = (a[i + lda] - l0 * u10) * d1;
        if (n > 2) l2 = a[i + 2 * lda] = (a[i + 2 * lda] - l0 * u20 - l1 * u21) * d2;
        if (n > 3) a[i + 3 * lda] = (a[i + 3 * lda] - l0 * u30 - l1 * u31 - l2 * u32) * d3;
    }
}

/* Turn m rows of up to four columns into those of L, once the block above them is factored. Row j of `u`, which has
   four rows of four, starts with that of L D. */
FS_INLINE void fs_divide_body(int m, int n, double *a, ptrdiff_t lda, const double *u, const double *inverse) {
    if (n == 4) fs_divide_columns(m, 4, a, lda, u, inverse);
    else if (n == 3) fs_divide_columns(m, 3, a, lda, u, inverse);
    else if (n == 2) fs_divide_columns(m, 2, a, lda, u, inverse);
    else fs_divide_columns(m, 1, a, lda, u, inverse);
}
FS_DISPATCH(void, fs_divide, (int m, int n, double *a, ptrdiff_t lda, const double *u, const double *inverse),
            (m, n, a, lda, u, inverse))
