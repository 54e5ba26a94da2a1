"""Facts about the build and the processor."""


def has_openmp():
    return fs_has_openmp()


def max_threads():
    return fs_max_threads()


def simd_level():
    return fs_simd_level()
