/* A power function that vectorises, which the C library's does not. */
#ifndef FLOWSPARSE_POWER_H
#define FLOWSPARSE_POWER_H

#include <math.h>
#include <stdint.h>

#include "_runtime/machine.h"

FS_INLINE uint64_t fs_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, 8);
    return bits;
}

FS_INLINE double fs_from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, 8);
    return x;
}

/* For a positive normal x. Writing x = 2^k m with m near 1, ln m = 2 atanh s for s = (m - 1) / (m + 1). */
FS_INLINE double fs_log2(double x) {
    uint64_t biased = (fs_bits(x) + (fs_bits(1.0) - fs_bits(M_SQRT1_2))) >> 52;
    double k = fs_from_bits(biased | fs_bits(0x1p52)) - (0x1p52 + 1023);
    double m = fs_from_bits(fs_bits(x) - ((biased - 1023) << 52));
    double s = (m - 1) / (m + 1), z = s * s, w = z * z;
    double even = 1 + w * (1. / 5 + w * (1. / 9 + w * (1. / 13 + w * (1. / 17))));
    double odd = 1. / 3 + w * (1. / 7 + w * (1. / 11 + w * (1. / 15 + w * (1. / 19))));
    return k + 2 * M_LOG2E * s * (even + z * odd);
}

/* For |x| < 1022. Adding 1.5 * 2^52 rounds x to an integer in the low bits, which then become the exponent. */
FS_INLINE double fs_exp2(double x) {
    double shifted = x + 0x1.8p52, r = (x - (shifted - 0x1.8p52)) * M_LN2, w = r * r;
    double even = 1. / 2 + w * (1. / 24 + w * (1. / 720 + w * (1. / 40320 + w * (1. / 3628800 + w * (1. / 479001600)))));
    double odd = 1 + w * (1. / 6 + w * (1. / 120 + w * (1. / 5040 + w * (1. / 362880 + w * (1. / 39916800)))));
    return (1 + (r * odd + w * even)) * fs_from_bits((fs_bits(shifted) + 1023) << 52);
}

/* |x|^e with a relative error of a few eps * (1 + |ln result|). It is 0 below 2^-800 and saturates at 2^1000. */
FS_INLINE double fs_power(double x, double e) {
    double size = fabs(x), level = e * fs_log2(size > 0x1p-1000 ? size : 0x1p-1000);
    double result = fs_exp2(level < -800 ? -800 : level > 1000 ? 1000 : level);
    return (level < -800) | ((size == 0) & (e > 0)) ? 0 : result;
}

#define FS_EACH(value) for (int i = 0; i < n; i++) out[i] = value

FS_INLINE void fs_power_common_body(int n, const double *x, double e, double *restrict out) {
    if (e == 0) FS_EACH(1);
    else if (e == 1) FS_EACH(fabs(x[i]));
    else if (e == 2) FS_EACH(x[i] * x[i]);
    else if (e == 3) FS_EACH(fabs(x[i]) * x[i] * x[i]);
    else if (e == 4) FS_EACH((x[i] * x[i]) * (x[i] * x[i]));
    else if (e == 0.5) FS_EACH(sqrt(fabs(x[i])));
    else if (e == 0.25) FS_EACH(sqrt(sqrt(fabs(x[i]))));
    else FS_EACH(fs_power(x[i], e));
}
FS_DISPATCH(void, fs_power_common, (int n, const double *x, double e, double *out), (n, x, e, out))

FS_INLINE void fs_power_each_body(int n, const double *x, const double *e, double *restrict out) {
    FS_EACH(fs_power(x[i], e[i]));
}
FS_DISPATCH(void, fs_power_each, (int n, const double *x, const double *e, double *out), (n, x, e, out))

#endif
