from libc.stdint cimport uint64_t


cdef inline int random_bits(uint64_t* state) noexcept nogil:
    """The top 31 bits of a linear congruential generator with Knuth's constants."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return <int>(state[0] >> 33)
