"""Dense work on the panels of a supernodal factor. The only module that calls BLAS."""

from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dtrsm

from flowsparse._runtime.machine cimport fs_simd_level
from flowsparse.linalg._numeric.factorization cimport LAPLACIAN, SIGNED, floored, reciprocal

# The width of the integers that SciPy's BLAS takes, which the build finds out.
include "blas_int.pxi"


cdef extern from "linalg/_numeric/blocks.h" nogil:
    void fs_update(int m, int n, int k, const double* a, Py_ssize_t lda, const double* pivots, double* c,
                   Py_ssize_t ldc, const int* place)
    void fs_forward(int m, int n, const double* a, double* x)
    void fs_backward(int m, int n, const double* a, double* x)
    void fs_column_sums(int m, int n, const double* a, Py_ssize_t lda, double* sums)
    void fs_divide(int m, int n, double* a, Py_ssize_t lda, const double* u, const double* inverse)

cdef enum:
    # Up to this depth or width, BLAS spends more on packing its operands than it gains.
    THIN = 32
    # So it does, if we have wide vectors, on a block of up to so many entries, which stays in the second cache.
    CACHED = 65536
    # Columns in a strip of the diagonal block, and in the base case of the panel's recursion.
    STRIP = 64
    BASE = 4


cdef inline void _gemm(char* modes, blas_int m, blas_int n, blas_int k, double alpha, const double* a, blas_int lda,
                       const double* b, blas_int ldb, double beta, double* c, blas_int ldc) noexcept nogil:
    if m > 0:
        dgemm(modes, modes + 1, &m, &n, &k, &alpha, <double*>a, &lda, <double*>b, &ldb, &beta, c, &ldc)


cdef inline void _trsm(char* mode, blas_int m, blas_int n, const double* a, blas_int lda, double* x) noexcept nogil:
    """Divide `x`, of shape (m, n), from the right by a unit lower triangle or its transpose."""
    cdef double one = 1
    dtrsm(b"R", b"L", mode, b"U", &m, &n, &one, <double*>a, &lda, x, &m)


cdef void update(int m, int n, int k, const double* a, int lda, const double* pivots, double* c, int ldc,
                 const int* place, double* scratch) noexcept nogil:
    """Subtract the lower trapezoid of ``a D a[:n]'`` from the rows and columns `place` of `c` (NULL: the first)."""
    cdef Py_ssize_t i, j, start = 0
    cdef int height, width
    cdef double* product = scratch + PANEL_WIDTH * PANEL_WIDTH
    cdef double* column
    if place != NULL and place[m - 1] - place[0] == m - 1:
        c += place[0] * (<Py_ssize_t>ldc + 1)
        place = NULL
    if k <= THIN or n <= 8 or (<Py_ssize_t>m * k <= CACHED and fs_simd_level()):
        fs_update(m, n, k, a, lda, pivots, c, ldc, place)
        return
    for j in range(k):
        for i in range(n):
            scratch[i + j * n] = a[i + j * lda] * pivots[j]
    while start < m:
        # Strips of the diagonal block stop at the diagonal, which saves most of the upper triangle.
        height = min(STRIP if start + STRIP < n else BLOCK_HEIGHT if place != NULL else m, m - start)
        width = min(n, start + height)
        if place == NULL:
            _gemm(b"NT", height, width, k, -1, a + start, lda, scratch, n, 1, c + start, ldc)
        else:
            _gemm(b"NT", height, width, k, 1, a + start, lda, scratch, n, 0, product, height)
            for j in range(width):
                column = c + place[j] * <Py_ssize_t>ldc
                for i in range(max(j - start, 0), height):
                    column[place[start + i]] -= product[i + j * height]
        start += height


cdef void factor_panel(int m, int n, double* a, int lda, Diagonal* diagonal, int first, double* scratch) noexcept nogil:
    """Factor the `n` columns that start with number `first`, halving them so that products do nearly all the work."""
    cdef Py_ssize_t half = (n // 2 + BASE - 1) // BASE * BASE
    if n <= BASE:
        _factor_base(m, n, a, lda, diagonal, first)
        return
    cdef double* column = a + half * lda + half
    factor_panel(m, half, a, lda, diagonal, first, scratch)
    update(m - half, n - half, half, a + half, lda, diagonal.pivots + first, column, lda, NULL, scratch)
    factor_panel(m - half, n - half, column, lda, diagonal, first + half, scratch)


cdef inline void _factor_base(int m, int n, double* a, Py_ssize_t lda, Diagonal* diagonal, int first) noexcept nogil:
    """Factor the diagonal block, and then the rows below it in one pass.

    A Laplacian's pivots need only the sums of those rows, which are eliminated as one more row of the block.
    """
    cdef int i, j, s
    cdef double pivot, inverse
    cdef double[BASE] sums = [0, 0, 0, 0]
    # Its loops have a fixed length, so that it stays in registers. Row `BASE` has the sums.
    cdef double block[BASE + 1][BASE]
    cdef double unscaled[BASE][BASE]
    if diagonal.pivoting == LAPLACIAN:
        fs_column_sums(m - n, n, a + n, lda, sums)
    for j in range(BASE):
        block[BASE][j] = sums[j]
        for i in range(j, BASE):
            block[i][j] = a[i + j * lda] if i < n else 0
    for j in range(BASE):
        pivot = block[j][j]
        if diagonal.pivoting == LAPLACIAN:
            pivot = 0
            for i in range(j + 1, BASE + 1):
                pivot -= block[i][j]
        elif diagonal.pivoting == SIGNED and j < n:
            pivot = floored(pivot, diagonal.floors[first + j])
        inverse = reciprocal(pivot)
        if j < n:
            diagonal.pivots[first + j], diagonal.inverse[first + j] = pivot, inverse
        for i in range(j + 1, BASE):
            unscaled[i][j] = block[i][j]
            if i < n:
                a[i + j * lda] = block[i][j] * inverse
        for s in range(j + 1, BASE):
            for i in range(s, BASE + 1):
                block[i][s] -= (block[i][j] * inverse) * unscaled[s][j]
    fs_divide(m - n, n, a + n, lda, &unscaled[0][0], diagonal.inverse + first)


cdef void forward(int m, int n, const double* a, double* x, int n_sides) noexcept nogil:
    """Substitute forward with a panel. `x` has `m` rows, each with its sides next to each other."""
    if n_sides == 1:
        fs_forward(m, n, a, x)
        return
    _trsm(b"T", n_sides, n, a, m, x)
    _gemm(b"NT", n_sides, m - n, n, -1, x, n_sides, a + n, m, 1, x + <Py_ssize_t>n * n_sides, n_sides)


cdef void backward(int m, int n, const double* a, double* x, int n_sides) noexcept nogil:
    if n_sides == 1:
        fs_backward(m, n, a, x)
        return
    _gemm(b"NN", n_sides, n, m - n, -1, x + <Py_ssize_t>n * n_sides, n_sides, a + n, m, 1, x, n_sides)
    _trsm(b"N", n_sides, n, a, m, x)


cdef void divide_by_triangle(int m, int n, const double* a, double* u) noexcept nogil:
    """For a panel with the unit triangle T on top of A, fill `u` with inv(T) on top of A inv(T)."""
    cdef Py_ssize_t j
    for j in range(n):
        memset(u + j * m, 0, n * sizeof(double))
        memcpy(u + j * m + n, a + j * m + n, (m - n) * sizeof(double))
        u[j * m + j] = 1
    if n > 1:
        _trsm(b"N", m, n, a, m, u)


cdef void subtract_symmetric(int m, int n, int k, const double* z, int ldz, const double* u, double* y,
                             int ld) noexcept nogil:
    """y -= S u for `k` columns, where S is symmetric, starts with the `n` columns `z`, and is zero in what is left."""
    _gemm(b"NN", m, k, n, -1, z, ldz, u, ld, 1, y, ld)
    if m > n:
        _gemm(b"TN", n, k, m - n, -1, z + n, ldz, u + n, ld, 1, y, ld)


cdef void invert_block(int m, int n, const double* u, const double* inverse_pivots, double* z,
                       double* scratch) noexcept nogil:
    """Fill the diagonal block of a panel of the inverse from the rows below it, and `u` of `divide_by_triangle`."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(n):
            z[i + j * m] = -inverse_pivots[i] * u[i + j * m]
    _gemm(b"TN", n, n, m, -1, u, m, z, m, 0, scratch, n)
    for j in range(n):
        for i in range(j, n):
            z[i + j * m] = z[j + i * m] = scratch[i + j * n]
