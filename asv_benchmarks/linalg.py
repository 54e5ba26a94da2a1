"""Orderings, the factorisation, and what is computed from a factor."""

import importlib.util

import numpy as np
import scipy.sparse as sp

from flowsparse.linalg import analyze, cholesky

from .cases import KINDS, laplacian, network, sizes


class Ordering:
    params = (KINDS, sizes(1_000, 10_000, 40_000), ["auto", "amd", "multilevel", "metis", "nested-dissection"])
    param_names = ("network", "nodes", "ordering")

    def setup(self, kind: str, n_nodes: int, ordering: str) -> None:
        if ordering == "metis" and not importlib.util.find_spec("pymetis"):
            raise NotImplementedError  # which asv takes as a skip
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


class SmallMatrix:
    params = (sizes(16, 100, 1_000),)
    param_names = ("nodes",)

    def setup(self, n_nodes: int) -> None:
        self.B = laplacian(network("grid", n_nodes))

    def time_cholesky(self, n_nodes: int) -> None:
        cholesky(self.B)


class FactorUses:
    params = (KINDS, sizes(1_000, 10_000))
    param_names = ("network", "nodes")

    def setup(self, kind: str, n_nodes: int) -> None:
        self.factor = cholesky(laplacian(network(kind, n_nodes)))
        n = len(self.factor.perm)
        self.b, self.C = np.ones(n), sp.eye_array(n, format="csc")[:, :: n // 16]

    def time_copy_of_L(self, *_: object) -> None:
        _copy = self.factor.L

    def time_sample(self, *_: object) -> None:
        self.factor.solve_upper(self.b, permute=True)

    def time_inverse_diagonal(self, *_: object) -> None:
        self.factor.inverse_diagonal()

    def time_selected_inverse(self, *_: object) -> None:
        self.factor.selected_inverse()

    def time_update_and_downdate(self, *_: object) -> None:
        self.factor.update(self.C).downdate(self.C)
