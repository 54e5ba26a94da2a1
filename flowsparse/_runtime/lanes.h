/* Several problems of one shape, side by side. Each array has a vector for each element, and each problem is a lane of
   every vector. So a loop over the elements, however they refer to each other, gathers and scatters nothing. */
#ifndef FLOWSPARSE_LANES_H
#define FLOWSPARSE_LANES_H

#include "_runtime/short_loop.h"

enum { FS_MOST_LANES = 8 };

#define FS_EACH_LANE FS_SHORT_SIMD for (int l = 0; l < w; l++)

/* Define `name`, which calls `name_in` with a constant for its first argument, the number of lanes: 4 or 8. */
#define FS_UNPACK(...) __VA_ARGS__
#define FS_IN_LANES(name, parameters, arguments)              \
    FS_INLINE void name##_body(int w, FS_UNPACK parameters) { \
        if (w == 4) name##_in(4, FS_UNPACK arguments);        \
        else name##_in(8, FS_UNPACK arguments);               \
    }                                                         \
    FS_DISPATCH(void, name, (int w, FS_UNPACK parameters), (w, FS_UNPACK arguments))

/* Adding 0 keeps a copy in one vector. GCC would make it a memcpy in halves, for which the next load would wait. */
FS_INLINE void fs_lanes_copy(ptrdiff_t w, double *to, const double *x) {
    if (w == 1) *to = *x;
    else FS_EACH_LANE to[l] = x[l] + 0.0;
}

FS_INLINE void fs_lanes_add(ptrdiff_t w, double *to, const double *x) { FS_EACH_LANE to[l] += x[l]; }

FS_INLINE void fs_lanes_subtract(ptrdiff_t w, double *to, const double *x) { FS_EACH_LANE to[l] -= x[l]; }

FS_INLINE void fs_lanes_subtract_product(ptrdiff_t w, double *to, const double *x, const double *y) {
    FS_EACH_LANE to[l] -= x[l] * y[l];
}

#endif
