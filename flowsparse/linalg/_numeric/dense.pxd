from flowsparse.linalg._numeric.factorization cimport Pivoting

cdef enum:
    # Supernodes are cut into panels of at most this many columns.
    PANEL_WIDTH = 256
    # A product that must be scattered is formed this many rows at a time, so that it stays in cache.
    BLOCK_HEIGHT = 512
    SCRATCH_SIZE = PANEL_WIDTH * (PANEL_WIDTH + BLOCK_HEIGHT)

cdef struct Diagonal:
    Pivoting pivoting
    double* pivots
    double* inverse
    const double* floors

cdef void update(int m, int n, int k, const double* a, int lda, const double* pivots, double* c, int ldc,
                 const int* place, double* scratch) noexcept nogil
cdef void factor_panel(int m, int n, double* a, int lda, Diagonal* diagonal, int first, double* scratch) noexcept nogil
cdef void forward(int m, int n, const double* a, double* x, int n_sides) noexcept nogil
cdef void backward(int m, int n, const double* a, double* x, int n_sides) noexcept nogil
cdef void divide_by_triangle(int m, int n, const double* a, double* u) noexcept nogil
cdef void subtract_symmetric(int m, int n, int k, const double* z, int ldz, const double* u, double* y,
                             int ld) noexcept nogil
cdef void invert_block(int m, int n, const double* u, const double* inverse_pivots, double* z,
                       double* scratch) noexcept nogil
