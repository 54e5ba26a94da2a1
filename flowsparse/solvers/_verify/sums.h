/* Sparse products summed in twice the working precision (Ogita, Rump and Oishi's Dot2). */
#include <math.h>

#include "_runtime/machine.h"

/* x rounded to 26 bits, so that products of such halves are exact. */
FS_INLINE double fs_upper_half(double x) {
    uint64_t bits, half = (uint64_t)1 << 26;
    memcpy(&bits, &x, 8);
    bits = (bits + half) & ~(2 * half - 1);
    memcpy(&x, &bits, 8);
    return x;
}

/* What rounding took from the product of a and b. The fma of mingw-w64 is not exact, so there it is Dekker's sum. */
FS_INLINE double fs_product_error(double a, double b, double product) {
#if FS_GNU && !defined(_WIN32)
    return fma(a, b, -product);
#else
    double a1 = fs_upper_half(a), a2 = a - a1, b1 = fs_upper_half(b), b2 = b - b1;
    return (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2;
#endif
}

/* For each compressed line k of a matrix: `rest` is start[k] - sum(a v), and `terms` is sum(|a v|). With a `stride` of
   2, each entry of v is the sum of two numbers. */
FS_INLINE void fs_remainders_body(int n, const int *indptr, const int *indices, const double *data, const double *start,
                                  const double *v, int stride, double *restrict rest, double *restrict terms) {
    for (int k = 0; k < n; k++) {
        double high = 0, low = 0, size = 0;
        for (int p = indptr[k]; p < indptr[k + 1]; p++) {
            const double *value = v + (size_t)stride * indices[p];
            double product = fs_rounded_product(data[p], value[0]);
            /* What the sum rounds away (Knuth's two-sum) and what the product does are gathered in `low`. */
            double sum = high + product;
            double taken = sum - high;
            low += ((high - (sum - taken)) + (product - taken)) + fs_product_error(data[p], value[0], product);
            low += stride == 2 ? data[p] * value[1] : 0;
            high = sum;
            size += fabs(product);
        }
        rest[k] = (start[k] - high) - low;
        terms[k] = size;
    }
}
FS_DISPATCH(void, fs_remainders,
            (int n, const int *indptr, const int *indices, const double *data, const double *start, const double *v,
             int stride, double *rest, double *terms),
            (n, indptr, indices, data, start, v, stride, rest, terms))
