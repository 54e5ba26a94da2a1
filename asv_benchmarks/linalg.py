"""Orderings and the factorisation."""

import numpy as np

from flowsparse.linalg import analyze

from .cases import KINDS, laplacian, network, sizes


class Ordering:
    params = (KINDS, sizes(1_000, 10_000, 40_000), ["auto", "amd", "metis", "nested-dissection"])
    param_names = ("network", "nodes", "ordering")

    def setup(self, kind: str, n_nodes: int, ordering: str) -> None:
        self.B = laplacian(network(kind, n_nodes))

    def time_analyze(self, kind: str, n_nodes: int, ordering: str) -> None:
        analyze(self.B, ordering=ordering)

    def peakmem_analyze(self, kind: str, n_nodes: int, ordering: str) -> None:
        analyze(self.B, ordering=ordering)

    def track_fill(self, kind: str, n_nodes: int, ordering: str) -> int:
        return analyze(self.B, ordering=ordering).nnz


class Factorisation:
    params = (KINDS, sizes(1_000, 10_000, 40_000), sizes(2, 1))
    param_names = ("network", "nodes", "threads")

    def setup(self, kind: str, n_nodes: int, n_threads: int) -> None:
        self.B = laplacian(network(kind, n_nodes))
        self.factor = analyze(self.B).factor(self.B, n_threads=n_threads)
        self.b = np.ones(self.B.shape[0])

    def time_refactor(self, *_: object) -> None:
        self.factor.refactor(self.B)

    def time_solve(self, *_: object) -> None:
        self.factor.solve(self.b)

    def peakmem_refactor(self, *_: object) -> None:
        self.factor.refactor(self.B)
