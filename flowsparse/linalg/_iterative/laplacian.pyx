"""Linear systems in the Laplacian of a graph whose weights change: by the factor, or by conjugate gradients.

A solution is fixed up to a constant on each component. If the right-hand side does not sum to zero there, the
excess stays as the residual of one vertex.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from flowsparse._runtime.buffers cimport floats, integers, out_of_memory
from flowsparse.linalg._iterative.core_laplacian cimport CoreLaplacian
from flowsparse.linalg._iterative.krylov cimport conjugate_gradients
from flowsparse.linalg._numeric.factorization cimport Factorization
from flowsparse.linalg._numeric.vectors cimport fs_largest

from flowsparse.linalg._iterative.reduction import Reduction
from flowsparse.linalg._numeric.analysis import Analysis
from flowsparse.linalg._numeric.columns import ColumnLayout
from flowsparse.linalg._numeric.factorization import Pivoting
from flowsparse.linalg._ordering.choice import order, order_grid
from flowsparse.linalg._symbolic.graph import Graph
from flowsparse.linalg._symbolic.indexing import invert, take
from flowsparse.linalg._symbolic.tree import Tree

# A solve by conjugate gradients costs about this many operations of the factorisation per edge of the core.
_CG_FLOPS_PER_EDGE = 5000
# Below this many operations the factor is always used, since it is quick and more accurate.
_TRIVIAL_FLOPS = 5e6
# Cuts along levels beat minimum degree on a graph of so many vertices, if this share is in its core, and no level has
# more than this many times their square root. Roads and pipes have far smaller separators than their levels.
_LARGE_GRID, _GRID_CORE, _GRID_WIDTH = 10_000, 0.85, 2
# Conjugate gradients have stalled after this many iterations with the best preconditioner.
_MAX_ITERATIONS = 500
# The preconditioner is rebuilt once more weights than this have doubled or halved: each costs about one iteration.
cdef int MAX_DRIFTED = 4
# On an expander the preconditioner first eliminates only vertices up to this degree. The limit is raised whenever a
# solve takes more than TRIAL_ITERATIONS.
cdef int FIRST_MAX_DEGREE = 3, ANY_DEGREE = 2**30, TRIAL_ITERATIONS = 40
# A solve that must reduce its residual by less than this factor costs less than rebuilding the preconditioner.
cdef double MIN_REDUCTION_TO_REBUILD = 30
# Rounding keeps a residual above this share of its initial size.
cdef double ROUNDING = 1e-14


cdef class Method:
    def __init__(self, name, order_array, analysis=None):
        self.name, self.analysis, self.n = name, analysis, len(order_array)
        self.order_array, self.order = order_array, integers(order_array, self.n)

    cdef Method fork(self, int n_threads):
        raise NotImplementedError

    cdef void reset(self) noexcept:
        pass

    cdef int update(self, const double* entries, int n_threads) except -1 nogil:
        return 0

    cdef bint solve(self, double* x, const double* tolerance, Scratch scratch) except -1 nogil:
        """Overwrite `x`, which is in `order`, and return whether that converged."""
        return False


@cython.final
cdef class _Direct(Method):
    cdef Factorization numeric

    def __init__(self, analysis, n_threads):
        Method.__init__(self, "cholesky", analysis.order, analysis)
        self.numeric = analysis.layout.allocate(Pivoting.LAPLACIAN, n_threads)

    cdef Method fork(self, int n_threads):
        return _Direct(self.analysis, n_threads)

    cdef int update(self, const double* entries, int n_threads) except -1 nogil:
        self.numeric.n_threads = n_threads
        if self.numeric.factor(entries):
            out_of_memory("the workspace of the factorisation")
        return 0

    cdef bint solve(self, double* x, const double* tolerance, Scratch scratch) except -1 nogil:
        if self.numeric.solve(x, 1):
            out_of_memory("the workspace of the triangular solves")
        return True


@cython.final
cdef class _Iterative(Method):
    cdef object layout, graph
    cdef CoreLaplacian core
    cdef bint expander, fresh, drifted
    cdef int n_builds, max_degree, max_iterations

    def __init__(self, order_array, layout, graph, expander):
        Method.__init__(self, "cg", order_array)
        self.layout, self.graph, self.expander = layout, graph, expander
        self.core, self.max_iterations = CoreLaplacian(layout, graph), _MAX_ITERATIONS
        self.reset()

    cdef Method fork(self, int n_threads):
        return _Iterative(self.order_array, self.layout, self.graph, self.expander)

    cdef void reset(self) noexcept:
        self.n_builds = 0
        self.max_degree = FIRST_MAX_DEGREE if self.expander else ANY_DEGREE

    cdef int update(self, const double* entries, int n_threads) except -1 nogil:
        self.core.n_threads, self.fresh = n_threads, False
        self.drifted = self.core.update(entries) > MAX_DRIFTED
        # The old preconditioner would take two parts that an edge has since joined for components, each to be balanced.
        return 0 if self.n_builds and not self.core.has_new_edges else self.build_preconditioner()

    cdef int build_preconditioner(self) except -1 nogil:
        self.n_builds, self.fresh, self.drifted = self.n_builds + 1, True, False
        return self.core.build_preconditioner(self.max_degree, self.n_builds)

    cdef bint solve(self, double* x, const double* tolerance, Scratch scratch) except -1 nogil:
        cdef double* residual = scratch.take(self.core.n)
        cdef int k, first = self.n - self.core.n
        cdef bint converged, last
        self.core.condense(x, residual)
        cdef double target = INFINITY, size = fs_largest(self.core.n, residual)
        for k in range(first, self.n):
            target = min(target, tolerance[self.order[k]])
        target = max(target, ROUNDING * size)
        if self.drifted and size > MIN_REDUCTION_TO_REBUILD * target:
            self.build_preconditioner()
        while True:
            last = self.fresh and self.max_degree == ANY_DEGREE
            converged = conjugate_gradients(
                self.core, residual, x + first, target, self.max_iterations if last else TRIAL_ITERATIONS, scratch
            )
            if converged or last:
                break
            if self.fresh:
                self.max_degree = 2 * self.max_degree if self.max_degree < 4 * FIRST_MAX_DEGREE else ANY_DEGREE
            self.build_preconditioner()
        self.core.expand(x)
        return converged


def _is_like_grid(graph, reduction):
    return (graph.n >= _LARGE_GRID and reduction.core.n >= _GRID_CORE * graph.n
            and reduction.max_level_size <= _GRID_WIDTH * graph.n**0.5)


def _iterative(reduction, tails, heads):
    vertices, indptr, rows, level_start = reduction.pattern()
    position = invert(vertices)
    layout = ColumnLayout(indptr, rows, level_start, take(position, tails), take(position, heads))
    return _Iterative(vertices, layout, reduction.core, 8 * reduction.max_level_size > reduction.core.n)


@cython.final
cdef class LaplacianSolver:
    """`method` is "cholesky", "cg" or "auto". Whatever it is, the factor takes over if CG stalls.

    If `rooted`, the factor eliminates the last vertex last, so that any excess of the right-hand side stays there.
    """

    def __init__(self, n, tails, heads, method, ordering, n_threads, rooted=False):
        self.n, self.n_edges, self.ends, self.ordering, self.rooted = n, len(tails), (tails, heads), ordering, rooted
        self.n_threads = n_threads
        self.planned = method if isinstance(method, Method) else self._choose(method)
        self.entry_array = np.empty(self.n_edges)
        self.entries = floats(self.entry_array, self.n_edges)
        self.reset(n_threads)

    def _order(self, graph, ordering):
        if not self.rooted:
            return order(graph, ordering, self.n_threads)
        others = order(graph.induced(np.arange(self.n - 1, dtype=np.int32)), ordering, self.n_threads)
        return Tree(graph, np.append(others.perm, np.int32(self.n - 1)), others.name)

    def _choose(self, method):
        graph = Graph.from_pairs(self.n, *self.ends)
        if method == "cholesky" or (method == "auto" and graph.n**3 <= 3 * _TRIVIAL_FLOPS):
            return _Direct(Analysis(self._order(graph, self.ordering), *self.ends), self.n_threads)
        reduction = Reduction(graph)
        budget = _CG_FLOPS_PER_EDGE * reduction.core.n_edges + _TRIVIAL_FLOPS
        # A separator of s vertices alone costs s**3 / 3, so a wide graph is never ordered.
        if method == "auto" and reduction.max_level_size**3 <= 3 * budget:
            if self.ordering == "auto" and not self.rooted and _is_like_grid(graph, reduction):
                tree = order_grid(graph, self.n_threads)
            else:
                tree = self._order(graph, "amd" if self.ordering == "auto" else self.ordering)
            if tree.flops <= budget:
                return _Direct(Analysis(tree, *self.ends), self.n_threads)
        return _iterative(reduction, *self.ends)

    cdef LaplacianSolver fork(self, int n_threads):
        """A solver with numeric state of its own, on the same analysis."""
        return LaplacianSolver(self.n, *self.ends, self.planned.fork(n_threads), self.ordering, n_threads, self.rooted)

    cdef void reset(self, int n_threads) noexcept:
        """Forget earlier systems, so that the same sequence of calls gives the same results."""
        self.active, self.n_threads, self.is_direct = self.planned, n_threads, self.planned.analysis is not None
        self.active.reset()

    cdef int update(self, const double* weights) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.n_edges):
            self.entries[k] = -weights[k]
        return self.active.update(self.entries, self.n_threads)

    cdef int solve(self, double* x, const double* tolerance, Scratch scratch) except -1 nogil:
        """Overwrite the side `x` with a solution at which no entry of the residual exceeds its `tolerance`."""
        cdef size_t mark = scratch.used
        cdef double* ordered = scratch.take(self.n)
        cdef int k
        while True:
            for k in range(self.n):
                ordered[k] = x[self.active.order[k]]
            if self.active.solve(ordered, tolerance, scratch) or not self.fall_back():
                break
            self.active.update(self.entries, self.n_threads)
        for k in range(self.n):
            x[self.active.order[k]] = ordered[k]
        scratch.used = mark
        return 0

    cdef bint fall_back(self) except -1 with gil:
        if self.spare is None:
            tree = self._order(Graph.from_pairs(self.n, *self.ends), self.ordering)
            try:
                self.spare = _Direct(Analysis(tree, *self.ends), self.n_threads)
            except MemoryError:
                return False  # the caller's own residuals will show what is missing
        self.active, self.is_direct = self.spare, True
        return True
