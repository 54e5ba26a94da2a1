cdef extern from "_runtime/machine.h" nogil:
    enum:
        LINE "FS_LINE"
    bint fs_has_openmp()
    int fs_max_threads()
    int fs_simd_level()
    int fs_take_ticket(int* counter)
    void fs_publish(int* flag)
    void fs_await(int* flag)
    void fs_prefetch(const void* address)
