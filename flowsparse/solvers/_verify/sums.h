/* Sparse products summed in twice the working precision (Ogita, Rump and Oishi's Dot2). */
#include <math.h>

#include "_runtime/machine.h"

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
            low += ((high - (sum - taken)) + (product - taken)) + fma(data[p], value[0], -product);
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
