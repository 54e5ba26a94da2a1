"""Marginal costs and their slopes in one pass. Each parameter is a vector as long as `x`, or has one entry."""

import numpy as np

from libc.math cimport copysign, fabs

from flowsparse.costs._laws cimport (
    Tangent,
    akcelik,
    conical,
    entropy,
    fs_power_common,
    fs_power_each,
    kleinrock,
    power_law,
)

cdef enum:
    # Powers are taken this many at a time, so that their operands stay in the first-level cache.
    CHUNK = 256

cdef struct Parameter:
    const double* values
    Py_ssize_t stride


cdef inline Parameter _parameter(const double[::1] values) noexcept:
    cdef const double* first = &values[0] if values.shape[0] else NULL
    return Parameter(first, values.shape[0] > 1)


cdef inline double _at(Parameter parameter, Py_ssize_t i) noexcept nogil:
    return parameter.values[i * parameter.stride]


cdef inline void _powers(int n, const double* x, const double* exponents, bint common, double* out) noexcept nogil:
    if common:
        fs_power_common(n, x, exponents[0], out)
    else:
        fs_power_each(n, x, exponents, out)


def power(const double[::1] x, offset, coefficient, exponent, unit):
    """``offset + coefficient |x / unit|^(exponent - 1) x / unit``"""
    cdef Parameter a = _parameter(offset), r = _parameter(coefficient), e = _parameter(exponent), c = _parameter(unit)
    cdef double[::1] value = np.empty(x.shape[0]), slope = np.empty(x.shape[0])
    cdef double[CHUNK] inverse, ratio, less_one, magnitude
    cdef Py_ssize_t i, start = 0, n
    cdef Tangent law
    with nogil:
        while start < x.shape[0]:
            n = min(CHUNK, x.shape[0] - start)
            if c.stride or not start:
                for i in range(n):
                    inverse[i] = 1 / _at(c, start + i)
            for i in range(n):
                ratio[i], less_one[i] = x[start + i] * inverse[i], _at(e, start + i) - 1
            _powers(n, ratio, less_one, not e.stride, magnitude)
            for i in range(n):
                law = power_law(ratio[i], magnitude[i], _at(r, start + i), less_one[i] + 1)
                value[start + i] = _at(a, start + i) + law.value
                slope[start + i] = law.slope * inverse[i]
            start += n
    return np.asarray(value), np.asarray(slope)


def power_chords(const double[::1] x, const double[::1] value, const double[::1] slope, const double[::1] target,
                 offset, coefficient, exponent, unit):
    """Slopes of the chords from `x` to where the same law reaches `target`."""
    cdef Parameter a = _parameter(offset), r = _parameter(coefficient), e = _parameter(exponent), c = _parameter(unit)
    cdef double[::1] chord = np.empty(x.shape[0])
    cdef double[CHUNK] level, root, magnitude
    cdef Py_ssize_t i, j, start = 0, n
    cdef double run, quotient
    with nogil:
        while start < x.shape[0]:
            n = min(CHUNK, x.shape[0] - start)
            for i in range(n):
                level[i] = (target[start + i] - _at(a, start + i)) / _at(r, start + i)
            for i in range(n if e.stride else 1):
                root[i] = 1 / _at(e, start + i)
            _powers(n, level, root, not e.stride, magnitude)
            for i in range(n):
                j = start + i
                run = copysign(magnitude[i], level[i]) * _at(c, j) - x[j]
                quotient = (target[j] - value[j]) / run
                # Over a short run the quotient is mostly rounding, and the tangent is as good.
                chord[j] = quotient if (fabs(run) > 1e-6 * fabs(x[j])) & (quotient > 0) else slope[j]
            start += n
    return np.asarray(chord)


cpdef enum Family:
    KLEINROCK
    ENTROPY
    CONICAL
    AKCELIK


def other(Family family, const double[::1] x, first, second, third, fourth=None):
    """The remaining families, with their parameters in the order of their constructors."""
    cdef Parameter p = _parameter(first), q = _parameter(second), r = _parameter(third)
    cdef Parameter s = r if fourth is None else _parameter(fourth)
    cdef double[::1] value = np.empty(x.shape[0]), slope = np.empty(x.shape[0])
    cdef Py_ssize_t i
    cdef Tangent law
    with nogil:
        for i in range(x.shape[0]):
            if family == KLEINROCK:
                law = kleinrock(x[i], _at(p, i))
                value[i], slope[i] = _at(r, i) + _at(q, i) * law.value, _at(q, i) * law.slope
            elif family == ENTROPY:
                law = entropy(x[i], _at(p, i), _at(q, i))
                value[i], slope[i] = _at(r, i) + law.value, law.slope
            elif family == AKCELIK:
                law = akcelik(x[i] / _at(q, i), 8 * _at(s, i) / _at(q, i))
                value[i], slope[i] = _at(p, i) + _at(r, i) / 4 * law.value, _at(r, i) / 4 * law.slope / _at(q, i)
            else:
                law = conical(x[i] / _at(q, i), _at(r, i))
                value[i], slope[i] = _at(p, i) * law.value, _at(p, i) * law.slope / _at(q, i)
    return np.asarray(value), np.asarray(slope)
