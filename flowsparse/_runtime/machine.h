/* What the kernels need to know of the processor: vector width, threads and flags shared between them. */
#ifndef FLOWSPARSE_MACHINE_H
#define FLOWSPARSE_MACHINE_H

#include <sched.h>
#include <stdlib.h>
#include <string.h>

#ifdef _OPENMP
#include <omp.h>
#define fs_has_openmp() 1
#define fs_max_threads() omp_get_max_threads()
#else
#define fs_has_openmp() 0
#define fs_max_threads() 1
#endif

#if defined(__x86_64__)
#define FS_AVX2 __attribute__((target("avx2,fma")))
#if defined(__clang__)
#define FS_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,fma"), min_vector_width(512)))
#else
#define FS_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,fma,prefer-vector-width=512")))
#endif
#else
#define FS_AVX2
#define FS_AVX512
#endif
#define FS_INLINE static inline __attribute__((always_inline))
#define fs_prefetch(address) __builtin_prefetch(address)

/* 0: the baseline instruction set, 1: AVX2, 2: AVX-512. FLOWSPARSE_SIMD=0 or 1 caps it. */
static inline int fs_simd_level(void) {
    static int known = -1;
    if (known < 0) {
        const char *cap = getenv("FLOWSPARSE_SIMD");
        int level = 0;
#if defined(__x86_64__)
        if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) level = 1;
        if (level && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) level = 2;
#endif
        if (cap && cap[0] >= '0' && cap[0] - '0' < level) level = cap[0] - '0';
        known = level;
    }
    return known;
}

/* Define `name`, which runs the inline function `name_body` compiled for the widest vectors at hand. */
#define FS_DISPATCH(type, name, parameters, arguments)                               \
    FS_AVX512 static type name##_avx512 parameters { return name##_body arguments; } \
    FS_AVX2 static type name##_avx2 parameters { return name##_body arguments; }     \
    static inline type name parameters {                                             \
        int level = fs_simd_level();                                                 \
        return level == 2 ? name##_avx512 arguments : level ? name##_avx2 arguments : name##_body arguments; \
    }

static inline int fs_take_ticket(int *counter) { return __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }

static inline void fs_publish(int *flag) { __atomic_store_n(flag, 1, __ATOMIC_RELEASE); }

/* Yields after a short spin, since the thread that will publish may have lost its core. */
static inline void fs_await(int *flag) {
    for (unsigned spins = 0; !__atomic_load_n(flag, __ATOMIC_ACQUIRE); spins++)
        if (spins > 2000) sched_yield();
}

#endif
