"""The three solvers."""

import flowsparse as fs

from .cases import KINDS, network, pipes, sizes

SOLVERS = {"newton": fs.NewtonCGSolver, "interior": fs.InteriorPointSolver, "projection": fs.ProjectionFixedPointSolver}


class Solve:
    params = (list(SOLVERS), KINDS, sizes(1_000, 10_000, 100_000), sizes(True, False), sizes(2, 1))
    param_names = ("solver", "network", "nodes", "bounded", "threads")

    def setup(self, solver: str, kind: str, n_nodes: int, bounded: bool, n_threads: int) -> None:
        self.problem = pipes(network(kind, n_nodes), bounded)
        self.solver = SOLVERS[solver](n_threads=n_threads)

    def _solve(self) -> int:
        result = self.solver.fit(self.problem).solve()
        assert result.success
        return result.n_iter

    def time_solve(self, *_: object) -> None:
        self._solve()

    def peakmem_solve(self, *_: object) -> None:
        self._solve()

    def track_iterations(self, *_: object) -> int:
        return self._solve()
