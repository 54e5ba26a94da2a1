/* What the kernels need of the compiler, the processor and the system. Only this folder's headers may go beyond C11.

   There are two forms. GCC and Clang, clang-cl included, get GNU extensions. Any other compiler, and a build that
   defines FS_PORTABLE, gets C11 and the vendors' intrinsics, and runs at the baseline vector width. */
#ifndef FLOWSPARSE_MACHINE_H
#define FLOWSPARSE_MACHINE_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if (defined(__GNUC__) || defined(__clang__)) && !defined(FS_PORTABLE)
#define FS_GNU 1
#else
#define FS_GNU 0
#endif

#if defined(__x86_64__) || defined(_M_X64)
#define FS_X86 1
#else
#define FS_X86 0
#endif

#if defined(__aarch64__) || defined(_M_ARM64)
#define FS_ARM 1
#else
#define FS_ARM 0
#endif

/* Whether kernels are also compiled for AVX2 and AVX-512, which takes an attribute on each function. */
#define FS_WIDE (FS_GNU && FS_X86)

#define FS_TEXT(macro) FS_TEXT_OF(macro)
#define FS_TEXT_OF(value) #value
#if defined(__clang__)
#define FS_COMPILER "Clang " FS_TEXT(__clang_major__) "." FS_TEXT(__clang_minor__)
#elif defined(__GNUC__)
#define FS_COMPILER "GCC " FS_TEXT(__GNUC__) "." FS_TEXT(__GNUC_MINOR__)
#elif defined(_MSC_VER)
#define FS_COMPILER "MSVC " FS_TEXT(_MSC_VER)
#else
#define FS_COMPILER "unknown"
#endif

#ifndef M_PI
#define M_PI 3.14159265358979323846
#define M_LN2 0.693147180559945309417
#define M_LN10 2.30258509299404568402
#define M_LOG2E 1.44269504088896340736
#define M_SQRT2 1.41421356237309504880
#define M_SQRT1_2 0.707106781186547524401
#endif

#ifdef _OPENMP
#include <omp.h>
#define fs_has_openmp() 1
#define fs_max_threads() omp_get_max_threads()
#else
#define fs_has_openmp() 0
#define fs_max_threads() 1
#endif

/* The doubles in a line of the cache, and in the widest vector. */
enum { FS_LINE = 8 };

/* Hints. FS_SIMD stands before a loop whose passes are independent, and FS_SIMD_WITH adds OpenMP's clauses.
   MSVC has `omp simd` only together with /fp:fast, which would undo fs_exp2 and the tests for NaN. */

#if FS_GNU
#define FS_PRAGMA(text) _Pragma(#text)
#define FS_SIMD_WITH(...) FS_PRAGMA(omp simd __VA_ARGS__)
#else
#define FS_SIMD_WITH(...)
#endif
#define FS_SIMD FS_SIMD_WITH()

#if FS_GNU
#define FS_INLINE static inline __attribute__((always_inline))
#elif defined(_MSC_VER)
#define FS_INLINE static __forceinline
#else
#define FS_INLINE static inline
#endif

#if FS_GNU
/* GCC takes a function that only prefetches for one without effect, and drops its calls. The empty statement stays. */
FS_INLINE void fs_prefetch(const void *address) {
    __builtin_prefetch(address);
    __asm__ volatile("");
}
#elif FS_X86
#include <xmmintrin.h>
#define fs_prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#else
#define fs_prefetch(address) ((void)(address))
#endif

/* The rounded product, which the compiler cannot fuse into a later sum. */
FS_INLINE double fs_rounded_product(double a, double b) {
#if FS_WIDE
    double product = a * b;
    __asm__("" : "+x"(product));
#elif FS_GNU && FS_ARM
    double product = a * b;
    __asm__("" : "+w"(product));
#else
    volatile double product = a * b;
#endif
    return product;
}

/* The choice of vector width. FS_DISPATCH defines `name`, which runs the inline function `name_body` compiled for the
   widest vectors at hand. */

/* `return`, or nothing if the type is void: C lets a void function return no expression, even a void one. */
#define FS_RETURN(type) FS_SECOND(FS_RETURN_##type, return, ~)
#define FS_RETURN_void ~,
#define FS_SECOND(...) FS_SECOND_OF(__VA_ARGS__)
#define FS_SECOND_OF(first, second, ...) second

#if FS_WIDE
#define FS_AVX2 __attribute__((target("avx2,fma")))
#if defined(__clang__)
#define FS_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,fma"), min_vector_width(512)))
#else
#define FS_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,fma,prefer-vector-width=512")))
#endif

typedef struct {
    unsigned a, b, c, d;
} fs_registers;

/* The processor is asked directly, since __builtin_cpu_supports needs a library that clang-cl does not link. */
static inline fs_registers fs_cpuid(unsigned leaf) {
    fs_registers r;
    __asm__("cpuid" : "=a"(r.a), "=b"(r.b), "=c"(r.c), "=d"(r.d) : "a"(leaf), "c"(0));
    return r;
}

static __attribute__((noinline, cold, unused)) int fs_widest_level(void) {
    const unsigned fma_xgetbv_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    const unsigned avx512_f_dq_vl = 1u << 16 | 1u << 17 | 1u << 31;
    /* The registers that the system must save when it switches threads. */
    const unsigned ymm = 0x06, zmm = 0xe6;
    if (fs_cpuid(0).a < 7 || ~fs_cpuid(1).c & fma_xgetbv_avx) return 0;
    unsigned saved, features = fs_cpuid(7).b;
    __asm__ volatile("xgetbv" : "=a"(saved) : "c"(0) : "edx");
    if (~features & avx2 || ~saved & ymm) return 0;
    return ~features & avx512_f_dq_vl || ~saved & zmm ? 1 : 2;
}

/* 0: the baseline instruction set, 1: AVX2, 2: AVX-512. FLOWSPARSE_SIMD=0 or 1 caps it. */
static inline int fs_simd_level(void) {
    static int known = -1;
    if (known < 0) {
        const char *cap = getenv("FLOWSPARSE_SIMD");
        int level = fs_widest_level();
        if (cap && cap[0] >= '0' && cap[0] - '0' < level) level = cap[0] - '0';
        known = level;
    }
    return known;
}

#define FS_DISPATCH(type, name, parameters, arguments)                                                                \
    FS_AVX512 static type name##_avx512 parameters { FS_RETURN(type) name##_body arguments; }                         \
    FS_AVX2 static type name##_avx2 parameters { FS_RETURN(type) name##_body arguments; }                             \
    static inline type name parameters {                                                                              \
        int level = fs_simd_level();                                                                                  \
        FS_RETURN(type) level == 2 ? name##_avx512 arguments : level ? name##_avx2 arguments : name##_body arguments; \
    }
#else
static inline int fs_simd_level(void) { return 0; }

#define FS_DISPATCH(type, name, parameters, arguments) \
    static inline type name parameters { FS_RETURN(type) name##_body arguments; }
#endif

/* Counters and flags that threads share. */

#if FS_GNU
static inline int fs_take_ticket(int *counter) { return __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }
static inline void fs_publish(int *flag) { __atomic_store_n(flag, 1, __ATOMIC_RELEASE); }
static inline int fs_is_published(int *flag) { return __atomic_load_n(flag, __ATOMIC_ACQUIRE); }
#elif defined(_WIN32)
/* MSVC has no <stdatomic.h> by default. Here a long has 32 bits, and each of these calls is a full barrier. */
#include <intrin.h>
static inline int fs_take_ticket(int *counter) { return _InterlockedExchangeAdd((volatile long *)counter, 1); }
static inline void fs_publish(int *flag) { _InterlockedExchange((volatile long *)flag, 1); }
static inline int fs_is_published(int *flag) {
    return *(volatile int *)flag && _InterlockedExchangeAdd((volatile long *)flag, 0);
}
#else
#include <stdatomic.h>
static inline int fs_take_ticket(int *counter) { return atomic_fetch_add((atomic_int *)counter, 1); }
static inline void fs_publish(int *flag) { atomic_store((atomic_int *)flag, 1); }
static inline int fs_is_published(int *flag) { return atomic_load((atomic_int *)flag); }
#endif

#if defined(_WIN32)
/* Declared here, since <windows.h> makes macros of everyday words such as `near` and `small`. */
__declspec(dllimport) int __stdcall SwitchToThread(void);
#define fs_yield() SwitchToThread()
#elif FS_GNU || defined(__APPLE__)
#include <sched.h>
#define fs_yield() sched_yield()
#else
#include <threads.h>
#define fs_yield() thrd_yield()
#endif

/* Yields after a short spin, since the thread that will publish may have lost its core. */
static inline void fs_await(int *flag) {
    for (unsigned spins = 0; !fs_is_published(flag); spins++)
        if (spins > 2000) fs_yield();
}

#endif
