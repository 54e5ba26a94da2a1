cdef inline int representative(int* link, int v) noexcept nogil:
    """The root of `v` in a union-find forest, halving the path to it."""
    while link[v] != v:
        link[v] = link[link[v]]
        v = link[v]
    return v


cdef inline bint unite(int* link, int v, int u) noexcept nogil:
    """Join two sets under the lower of their roots; return whether they were apart."""
    v, u = representative(link, v), representative(link, u)
    link[max(v, u)] = min(v, u)
    return v != u
