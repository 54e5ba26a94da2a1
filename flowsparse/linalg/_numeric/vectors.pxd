cdef extern from "linalg/_numeric/vectors.h" nogil:
    double fs_dot(int n, const double* x, const double* y)
    double fs_total(int n, const double* x)
    double fs_largest(int n, const double* x)
    void fs_add(int n, double factor, const double* x, double* y)
    double fs_advance(int n, double step, const double* direction, double* image, double* x, double* residual)
    void fs_turn(int n, double factor, const double* x, double* direction)
