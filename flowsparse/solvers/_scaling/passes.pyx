"""The loops over variables that every iteration makes, each fused into one pass."""

import numpy as np

# The share of the damping that a free variable with curvature needs.
cdef double CURVED = 0.01
# At zero a slope is at most this multiple of the mean one.
cdef double STEEPEST = 1e3


cdef extern from "solvers/_scaling/errors.h" nogil:
    ctypedef struct fs_variables:
        const double *x
        const double *marginal
        const double *slope
        const double *reduced
        const double *pull_terms
        const double *lower
        const double *upper
        const double *unit
    ctypedef struct fs_cost_errors:
        double paid, worth, wrong, saving, excess
    fs_cost_errors fs_measure_costs(int n, fs_variables v, double flow, double tol, double nudge, double price,
                                    double rounding)


def cost_errors(const double[::1] x, const double[::1] marginal, const double[::1] slope, const double[::1] reduced,
                const double[::1] pull_terms, const double[::1] lower, const double[::1] upper, const double[::1] unit,
                double flow, double tol, double nudge, double price, double rounding):
    """Return the fields of `fs_cost_errors`. `nudge` is the most that x may be off, and `price` the least cost."""
    cdef fs_cost_errors errors = fs_cost_errors(0, 0, 0, 0, 0)
    cdef fs_variables v
    if x.shape[0]:
        v = fs_variables(&x[0], &marginal[0], &slope[0], &reduced[0], &pull_terms[0], &lower[0], &upper[0], &unit[0])
        with nogil:
            errors = fs_measure_costs(x.shape[0], v, flow, tol, nudge, price, rounding)
    return errors.paid, errors.worth, errors.wrong, errors.saving, errors.excess


def damped(const double[::1] x, const double[::1] slope, const double[::1] secants, const unsigned char[::1] limited,
           const double[::1] unit, double common, double flat, double damping):
    """Each slope, raised to a share of a typical one that suits the scales of the problem.

    `common` is the typical slope of a scaled variable. A free variable with curvature needs far less than that, and
    a bounded or linear one gets `flat`. An infinite slope at zero is lowered, or the variable could never leave.
    """
    cdef double[::1] curvature = np.empty(x.shape[0])
    cdef Py_ssize_t j
    cdef double scale, least
    with nogil:
        for j in range(x.shape[0]):
            scale = 1 if unit[j] == 1 else 1 / (unit[j] * unit[j])
            least = flat * scale if limited[j] or secants[j] == 0 else CURVED * min(secants[j], common * scale)
            curvature[j] = max(slope[j] if x[j] else min(slope[j], STEEPEST * secants[j]), damping * least)
    return np.asarray(curvature)
