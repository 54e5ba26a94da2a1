/* Vectors of doubles, for the kernels that a compiler does not vectorise well by itself. Loads may be unaligned. */
#ifndef FLOWSPARSE_SIMD_H
#define FLOWSPARSE_SIMD_H

#include "_runtime/machine.h"

/* In the GNU form these operations take vectors of any width; otherwise only an fs_pair. What FS_SPREAD makes of a
   number can only be a second factor. FS_MASKED clears the lanes whose 64-bit mask is 0, and keeps those with -1. */

#if FS_GNU
#define FS_VECTOR(name, lanes)                                                          \
    typedef double name __attribute__((vector_size(8 * lanes), aligned(8), may_alias)); \
    typedef int64_t name##_bits __attribute__((vector_size(8 * lanes), aligned(8), may_alias))
FS_VECTOR(fs_pair, 2);
#define FS_ZERO(type) ((type){0})
#define FS_SPREAD(number) (number)
#define FS_LOAD(type, address) (*(const type *)(address))
#define FS_STORE(type, address, x) (*(type *)(address) = (x))
#define FS_MASKED(type, x, masks) ((type)((type##_bits)(x) & *(const type##_bits *)(masks)))
#define FS_PLUS(x, y) ((x) + (y))
#define FS_MINUS(x, y) ((x) - (y))
#define FS_TIMES(x, y) ((x) * (y))
#define FS_PLUS_TIMES(sum, x, y) ((sum) + (x) * (y))
#elif FS_X86
#include <emmintrin.h>
typedef __m128d fs_pair;
#define FS_ZERO(type) _mm_setzero_pd()
#define FS_SPREAD(number) _mm_set1_pd(number)
#define FS_LOAD(type, address) _mm_loadu_pd(address)
#define FS_STORE(type, address, x) _mm_storeu_pd(address, x)
#define FS_MASKED(type, x, masks) _mm_and_pd(x, _mm_castsi128_pd(_mm_loadu_si128((const __m128i *)(masks))))
#define FS_PLUS(x, y) _mm_add_pd(x, y)
#define FS_MINUS(x, y) _mm_sub_pd(x, y)
#define FS_TIMES(x, y) _mm_mul_pd(x, y)
#define FS_PLUS_TIMES(sum, x, y) _mm_add_pd(sum, _mm_mul_pd(x, y))
#elif FS_ARM
#include <arm_neon.h>
typedef float64x2_t fs_pair;
#define FS_ZERO(type) vdupq_n_f64(0)
#define FS_SPREAD(number) vdupq_n_f64(number)
#define FS_LOAD(type, address) vld1q_f64(address)
#define FS_STORE(type, address, x) vst1q_f64(address, x)
#define FS_MASKED(type, x, masks) vreinterpretq_f64_s64(vandq_s64(vreinterpretq_s64_f64(x), vld1q_s64(masks)))
#define FS_PLUS(x, y) vaddq_f64(x, y)
#define FS_MINUS(x, y) vsubq_f64(x, y)
#define FS_TIMES(x, y) vmulq_f64(x, y)
#define FS_PLUS_TIMES(sum, x, y) vfmaq_f64(sum, x, y)
#else
#error "On processors other than x86-64 and 64-bit ARM, flowsparse needs GCC or Clang, without -Dportable"
#endif

/* Four doubles. Where no register holds them they are two pairs, since GCC would keep one wide vector in memory. */

#if FS_WIDE
FS_VECTOR(fs_quad, 4);
FS_VECTOR(fs_octet, 8);
#define fs_quad_at(address) FS_LOAD(fs_quad, address)
#define fs_quad_masked(x, masks) FS_MASKED(fs_quad, x, masks)
#define fs_quad_plus FS_PLUS
#define fs_quad_times FS_TIMES
#define fs_quad_plus_times FS_PLUS_TIMES
#define fs_quad_put(address, a, b, c, d) FS_STORE(fs_quad, address, ((fs_quad){a, b, c, d}))
#define fs_quad_scale(to, from, factor) FS_STORE(fs_quad, to, fs_quad_at(from) * (factor))

FS_INLINE double fs_quad_total(fs_quad x) { return (x[0] + x[2]) + (x[1] + x[3]); }
#else
typedef struct {
    fs_pair low, high;
} fs_quad;

FS_INLINE fs_quad fs_quad_at(const double *address) {
    return (fs_quad){FS_LOAD(fs_pair, address), FS_LOAD(fs_pair, address + 2)};
}

FS_INLINE fs_quad fs_quad_masked(fs_quad x, const int64_t *masks) {
    return (fs_quad){FS_MASKED(fs_pair, x.low, masks), FS_MASKED(fs_pair, x.high, masks + 2)};
}

FS_INLINE fs_quad fs_quad_plus(fs_quad x, fs_quad y) {
    return (fs_quad){FS_PLUS(x.low, y.low), FS_PLUS(x.high, y.high)};
}

FS_INLINE fs_quad fs_quad_times(fs_quad x, fs_quad y) {
    return (fs_quad){FS_TIMES(x.low, y.low), FS_TIMES(x.high, y.high)};
}

FS_INLINE fs_quad fs_quad_plus_times(fs_quad sum, fs_quad x, fs_quad y) {
    return (fs_quad){FS_PLUS_TIMES(sum.low, x.low, y.low), FS_PLUS_TIMES(sum.high, x.high, y.high)};
}

FS_INLINE void fs_quad_put(double *address, double a, double b, double c, double d) {
    address[0] = a, address[1] = b, address[2] = c, address[3] = d;
}

FS_INLINE void fs_quad_scale(double *to, const double *from, double factor) {
    FS_STORE(fs_pair, to, FS_TIMES(FS_LOAD(fs_pair, from), FS_SPREAD(factor)));
    FS_STORE(fs_pair, to + 2, FS_TIMES(FS_LOAD(fs_pair, from + 2), FS_SPREAD(factor)));
}

FS_INLINE double fs_quad_total(fs_quad x) {
    double halves[2];
    FS_STORE(fs_pair, halves, FS_PLUS(x.low, x.high));
    return halves[0] + halves[1];
}
#endif

#endif
