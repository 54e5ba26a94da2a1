from flowsparse.solvers._methods.run cimport Run
from flowsparse.solvers._scaling.point cimport Point

cdef bint polish_point(Run run, const Point* start, double gap) except -1 nogil
