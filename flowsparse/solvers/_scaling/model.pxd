cimport cython

from flowsparse._runtime.buffers cimport Scratch
from flowsparse.costs._kernels cimport Evaluator
from flowsparse.solvers._scaling.point cimport Point
from flowsparse.solvers._verify.optimality cimport Verifier
from flowsparse.solvers._verify.vectors cimport Lines


@cython.final
cdef class Model:
    cdef readonly object problem, constraints, forcing, arrays
    cdef readonly double tol, flow_scale, bound_scale, far_scale, cheapest
    cdef readonly int m, n, n_threads
    cdef readonly bint is_network, has_bounds, has_domain, has_entropy, has_fixed, can_bind
    cdef double least_flow_scale, least_price
    cdef Verifier verifier
    cdef Evaluator cost
    cdef Lines rows, columns
    cdef const double* b
    cdef const double* row_scale
    cdef const double* unit
    cdef const double* inverse_unit
    cdef const int* anchors
    cdef const double* lower
    cdef const double* upper
    cdef const unsigned char* open_below
    cdef const unsigned char* open_above
    # An entropic variable keeps itself positive, so that its tangent need not stop at zero.
    cdef const double* floor
    cdef const unsigned char* entropic
    cdef const double* log_weights
    cdef unsigned char* fixed
    cdef unsigned char* limited
    cdef double* rest
    cdef double* rest_marginal
    # `secants` at `flow_scale`.
    cdef double* mean_slopes

    cdef int find_bounds(self) except -1
    cdef void classify(self) noexcept nogil
    cdef int find_cost_scales(self, Scratch scratch) except -1 nogil
    cdef double cost_size(self, Py_ssize_t j) noexcept nogil
    cdef void inside(self, double* x, double margin, bint only_open) noexcept nogil
    cdef int secants(self, double flow_scale, double* slopes, Scratch scratch) except -1 nogil
    cdef void row_tolerance(self, const Point* point, double accuracy, double* tolerance) noexcept nogil
    cdef int reach(self, const Point* point, double* reach, Scratch scratch) except -1 nogil
    cdef int add_least_curvature(self, const Point* point, double times, double* curvature,
                                 Scratch scratch) except -1 nogil
    cdef void hold_fixed(self, double* values) noexcept nogil
    cdef void anchor(self, double* y) noexcept nogil
    cdef int new_point(self, Point* point, Scratch scratch) except -1 nogil
    cdef void copy_point(self, const Point* point, Point* out) noexcept nogil
    cdef void step_to(self, const double* x, double step, const double* dx, double* moved) noexcept nogil
    cdef int move(self, const Point* point, double primal, const double* dx, double dual, const double* dy,
                  Point* moved) except -1 nogil
    cdef int measure(self, Point* point) except -1 nogil


@cython.final
cdef class Measured:
    cdef Model model
    cdef object storage
    cdef Point point
