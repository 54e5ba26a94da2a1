/* FS_SHORT_SIMD is FS_SIMD for a loop of a fixed length that fills one vector or a few. Clang would unroll such a loop
   first, and so lose the promise that its passes are independent. */
#ifndef FLOWSPARSE_SHORT_LOOP_H
#define FLOWSPARSE_SHORT_LOOP_H

#include "_runtime/machine.h"

#if FS_GNU && defined(__clang__)
#define FS_SHORT_SIMD FS_PRAGMA(clang loop vectorize(assume_safety) interleave_count(1) unroll(disable))
#else
#define FS_SHORT_SIMD FS_SIMD
#endif

/* Before a loop whose length is often a small constant, and whose body is itself a vector. */
#if FS_GNU && !defined(__clang__)
#define FS_UNROLLED FS_PRAGMA(GCC unroll 8)
#else
#define FS_UNROLLED
#endif

#endif
