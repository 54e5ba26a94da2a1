"""Linear systems in the Laplacian of a graph whose weights change: by the factor, or by conjugate gradients.

A solution is fixed up to a constant on each component. What a side does not sum to zero by is left at one vertex.
"""

import copy

import numpy as np

from ..._utils.arrays import Floats, Indices
from .._numeric.analysis import Analysis
from .._numeric.columns import ColumnLayout
from .._numeric.factorization import Pivoting
from .._ordering.choice import order
from .._symbolic.graph import Graph
from .._symbolic.indexing import invert, take
from .._symbolic.tree import Tree
from .core_laplacian import CoreLaplacian
from .krylov import conjugate_gradients
from .reduction import Reduction

# A solve by conjugate gradients costs about this many operations of the factorisation per edge of the core.
_CG_FLOPS_PER_EDGE = 5000
# Below this many, the factor is so quick that its accuracy decides.
_TRIVIAL_FLOPS = 5e6
# Each edge whose weight has drifted costs about one more iteration, so a preconditioner outlives only a few.
_MOST_DRIFTED = 4
# On an expander the preconditioner stops at this degree, and goes deeper whenever a solve needs more iterations.
_FIRST_DEPTH, _FULL_DEPTH, _PATIENCE = 6, 2**30, 40
_MOST_ITERATIONS = 500
# A solve that must gain less than this factor is over sooner than a new preconditioner would be built.
_SHORT_SOLVE = 30
# No residual falls below this share of where it began.
_ROUNDING = 1e-14


class _Direct:
    name = "cholesky"

    def __init__(self, tree: Tree, tails: Indices, heads: Indices, n_threads: int) -> None:
        self.analysis = Analysis(tree, tails, heads)
        self.allocate(n_threads)

    def allocate(self, n_threads: int) -> None:
        self._numeric = self.analysis.layout.allocate(Pivoting.LAPLACIAN, n_threads)

    def update(self, entries: Floats, n_threads: int) -> None:
        self._numeric.n_threads = n_threads
        self._numeric.update(entries)

    def solve(self, side: Floats, tolerance: Floats) -> tuple[Floats, bool]:
        return self.analysis.solve(self._numeric, side), True


class _Iterative:
    name = "cg"

    def __init__(self, reduction: Reduction, tails: Indices, heads: Indices) -> None:
        self._order, indptr, rows, level_start = reduction.pattern()
        self._position = invert(self._order)
        self._layout = ColumnLayout(indptr, rows, level_start, take(self._position, tails), take(self._position, heads))
        self._graph = reduction.core
        self._expander = 8 * reduction.widest > reduction.core.n
        self.allocate(1)

    def allocate(self, n_threads: int) -> None:
        self._core = CoreLaplacian(self._layout, self._graph)
        self.reset()

    def reset(self) -> None:
        self._n_builds = 0
        self._depth = _FIRST_DEPTH if self._expander else _FULL_DEPTH

    def update(self, entries: Floats, n_threads: int) -> None:
        self._core.n_threads, self._fresh = n_threads, False
        self._drifted = self._core.update(entries) > _MOST_DRIFTED
        if not self._n_builds:
            self._refresh()

    def _refresh(self) -> None:
        self._n_builds, self._fresh, self._drifted = self._n_builds + 1, True, False
        self._core.refresh(self._depth, seed=self._n_builds)

    def solve(self, side: Floats, tolerance: Floats) -> tuple[Floats, bool]:
        x = take(side, self._order)
        residual = self._core.condense(x)
        goal = tolerance[self._order[len(x) - len(residual) :]].min(initial=np.inf)
        size = np.abs(residual).max(initial=0)
        goal = max(goal, _ROUNDING * size)
        if self._drifted and size > _SHORT_SOLVE * goal:
            self._refresh()
        core_x = x[len(x) - len(residual) :]
        while True:
            final = self._fresh and self._depth == _FULL_DEPTH
            limit = _MOST_ITERATIONS if final else _PATIENCE
            _, converged = conjugate_gradients(self._core, residual, core_x, goal, limit)
            if converged or final:
                break
            if self._fresh:
                self._depth = 2 * self._depth if self._depth < 4 * _FIRST_DEPTH else _FULL_DEPTH
            self._refresh()
        self._core.expand(x)
        return take(x, self._position), converged


class LaplacianSolver:
    """`method` is "cholesky", "cg" or "auto". Whatever it is, the factor takes over if CG stalls.

    If `rooted`, the factor leaves what a side does not sum to zero by at the last vertex.
    """

    def __init__(
        self, n: int, tails: Indices, heads: Indices, method: str, ordering: str, n_threads: int, rooted: bool = False
    ) -> None:
        self._n, self._ends, self._ordering, self._rooted = n, (tails, heads), ordering, rooted
        self.n_threads = n_threads
        self._planned = self._active = self._choose(method)
        self._spare: _Direct | None = None

    def _order(self, graph: Graph, ordering: str) -> Tree:
        if not self._rooted:
            return order(graph, ordering)
        others = order(graph.induced(np.arange(self._n - 1, dtype=np.int32)), ordering)
        return Tree(graph, np.append(others.perm, np.int32(self._n - 1)), others.name)

    def _choose(self, method: str) -> _Direct | _Iterative:
        graph = Graph.from_pairs(self._n, *self._ends)
        if method == "cholesky" or (method == "auto" and graph.n**3 <= 3 * _TRIVIAL_FLOPS):
            return _Direct(self._order(graph, self._ordering), *self._ends, self.n_threads)
        reduction = Reduction(graph)
        budget = _CG_FLOPS_PER_EDGE * reduction.core.n_edges + _TRIVIAL_FLOPS
        # A separator of s vertices alone costs s**3 / 3, so a wide graph is never ordered.
        if method == "auto" and reduction.widest**3 <= 3 * budget:
            tree = self._order(graph, "amd" if self._ordering == "auto" else self._ordering)
            if tree.flops <= budget:
                return _Direct(tree, *self._ends, self.n_threads)
        return _Iterative(reduction, *self._ends)

    @property
    def name(self) -> str:
        return self._active.name

    @property
    def analysis(self) -> Analysis | None:
        return self._active.analysis if isinstance(self._active, _Direct) else None

    def fork(self, n_threads: int) -> "LaplacianSolver":
        """A solver with numeric state of its own, on the same analysis."""
        other = copy.copy(self)
        other._planned = other._active = copy.copy(self._planned)
        other._planned.allocate(n_threads)
        other.n_threads, other._spare = n_threads, None
        return other

    def reset(self) -> None:
        """Forget earlier systems, so that the same sequence of calls gives the same results."""
        self._active = self._planned
        if isinstance(self._planned, _Iterative):
            self._planned.reset()

    def update(self, weights: Floats) -> None:
        self._entries = -weights
        self._active.update(self._entries, self.n_threads)

    def solve(self, side: Floats, tolerance: Floats) -> Floats:
        """Solve until no entry of the residual exceeds its `tolerance`."""
        x, converged = self._active.solve(side, tolerance)
        if converged or not self._fall_back():
            return x
        return self.solve(side, tolerance)

    def _fall_back(self) -> bool:
        if self._spare is None:
            tree = self._order(Graph.from_pairs(self._n, *self._ends), self._ordering)
            try:
                self._spare = _Direct(tree, *self._ends, self.n_threads)
            except MemoryError:
                return False  # the caller's own residuals will show what is missing
        self._active = self._spare
        self._active.update(self._entries, self.n_threads)
        return True
