from flowsparse.solvers._methods.run cimport Run
from flowsparse.solvers._scaling.point cimport Point

cdef bint finish(Run run, const Point* interior, const double* side, const double* stiffness) except -1 nogil
