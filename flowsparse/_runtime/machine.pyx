"""Facts about the build and the processor."""


cdef extern from "_runtime/machine.h":
    const bint FS_GNU, FS_X86, FS_ARM
    const char* FS_COMPILER


def has_openmp():
    return fs_has_openmp()


def max_threads():
    return fs_max_threads()


def simd_level():
    return fs_simd_level()


def simd_name():
    return ("SSE2", "AVX2", "AVX-512")[fs_simd_level()] if FS_X86 else "NEON" if FS_ARM else "the compiler's default"


def is_portable():
    return not FS_GNU


def compiler():
    return FS_COMPILER.decode("ascii")
