"""The factorisation beside CHOLMOD, through scikit-sparse."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from cases import laplacian, network

from flowsparse.linalg import cholesky

from .measure import Row, fastest, gain, in_new_process, installed


def _matrices() -> dict[str, sp.csc_matrix]:
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(32, 32))
    graphs = {
        f"{kind}, {n:,}": network(kind, n) for kind, n in (("town", 90_000), ("random", 20_000), ("grid", 160_000))
    }
    matrices = {name: laplacian(graph) for name, graph in graphs.items()}
    matrices["3-D grid, 32,768"] = sp.kronsum(line, sp.kronsum(line, line))
    return {name: sp.csc_matrix(matrix) for name, matrix in matrices.items()}


def _cholmod(B: sp.csc_matrix) -> tuple[float, float]:
    from sksparse.cholmod import cholesky as cholmod

    b, factor = np.ones(B.shape[0]), cholmod(B)
    return fastest(lambda: cholmod(B)(b))[0], fastest(lambda: factor.cholesky_inplace(B) or factor(b))[0]


def _ours(B: sp.csc_matrix, n_threads: int | None) -> tuple[float, float]:
    b, factor = np.ones(B.shape[0]), cholesky(B, n_threads=n_threads)
    first = fastest(lambda: cholesky(B, n_threads=n_threads).solve(b))[0]
    return first, fastest(lambda: factor.refactor(B).solve(b))[0]


def against_cholmod() -> Iterator[Row]:
    settings = [{"OMP_WAIT_POLICY": "passive"}, {"OMP_THREAD_LIMIT": "1", "OMP_NUM_THREADS": "1"}]
    for name, B in _matrices().items():
        ours, serial = _ours(B, None), _ours(B, 1)
        peers = [in_new_process(_cholmod, B, **setting) for setting in settings if installed("sksparse")]
        for k, job in enumerate(("first", "again")):
            peer = min((times[k] for times in peers), default=None)
            times = {"flowsparse": ours[k], "on one thread": serial[k], "CHOLMOD": peer}
            yield {"matrix": name, "job": job, **times, "speed-up": gain(ours[k], peer)}
