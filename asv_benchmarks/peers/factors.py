"""The factorisation beside CHOLMOD, through scikit-sparse."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from cases import laplacian, network

from flowsparse.linalg import cholesky

from .measure import Row, fastest, gain, in_new_process, installed

# Debian's CHOLMOD starts four spinning threads whatever the core count; it gets the better of these.
_SETTINGS = [{"OMP_WAIT_POLICY": "passive"}, {"OMP_THREAD_LIMIT": "1", "OMP_NUM_THREADS": "1"}]
# Two whole rounds of updates that are put off, each with the one that writes them in.
_N_LINKS = 66


def _matrices() -> dict[str, sp.csc_matrix]:
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(32, 32))
    graphs = {
        f"{kind}, {n:,}": network(kind, n) for kind, n in (("town", 90_000), ("random", 20_000), ("grid", 160_000))
    }
    matrices = {name: laplacian(graph) for name, graph in graphs.items()}
    matrices["3-D grid, 32,768"] = sp.kronsum(line, sp.kronsum(line, line))
    half = np.tril(np.random.default_rng(0).random((2000, 2000)) < 0.5, -1)
    matrices["half full, 2,000"] = 2000.0 * np.eye(2000) - half - half.T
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
    for name, B in _matrices().items():
        ours, serial = _ours(B, None), _ours(B, 1)
        peers = [in_new_process(_cholmod, B, **setting) for setting in _SETTINGS if installed("sksparse")]
        for k, job in enumerate(("first", "again")):
            peer = min((times[k] for times in peers), default=None)
            times = {"flowsparse": ours[k], "on one thread": serial[k], "CHOLMOD": peer}
            yield {"matrix": name, "job": job, **times, "speed-up": gain(ours[k], peer)}


def _uses(peer: bool) -> dict[str, float]:
    """Seconds for each use of the factor of a grid. CHOLMOD's updates convert its factor, so they come last."""
    B = sp.csc_matrix(laplacian(network("grid", 90_000)))
    n, rng = B.shape[0], np.random.default_rng(0)
    noise, nodes = (
        rng.normal(size=(n, 16)),
        sp.identity(n, format="csc")[:, rng.choice(n, 32 + 2 * _N_LINKS, replace=False)],
    )
    one, many = nodes[:, :1], nodes[:, :32]
    links = iter([nodes[:, [k]] - nodes[:, [k + 1]] for k in range(32, 32 + 2 * _N_LINKS, 2)])
    jobs: dict[str, Callable[[], Any]]
    if peer:
        from sksparse.cholmod import cholesky as cholmod

        theirs = cholmod(B)
        jobs = {
            "refactor with a shift": lambda: theirs.cholesky_inplace(B, beta=1),
            "16 samples": lambda: theirs.apply_Pt(theirs.solve_Lt(noise, use_LDLt_decomposition=False)),
            "copy of L": theirs.L,
        }
        update, solve = theirs.update_inplace, theirs.solve_A
    else:
        ours = cholesky(B)
        jobs = {
            "refactor with a shift": lambda: ours.refactor(B, shift=1),
            "16 samples": lambda: ours.solve_upper(noise, permute=True),
            "copy of L": lambda: ours.L,
            "diagonal of the inverse": ours.inverse_diagonal,
            "inverse on the pattern": ours.selected_inverse,
        }
        update, solve = ours.update, ours.solve
    jobs["update of rank 1"] = lambda: update(one)
    jobs["update of rank 32"] = lambda: update(many)
    seconds = {job: fastest(work)[0] for job, work in jobs.items()}
    # Most of ours are put off, and a few pay for the others, so only the mean tells.
    updating = solving = 0.0
    for link in links:
        began = perf_counter()
        update(link)
        between = perf_counter()
        solve(noise[:, 0])
        updating, solving = updating + between - began, solving + perf_counter() - between
    return seconds | {"update that adds entries": updating / _N_LINKS, "solve after it": solving / _N_LINKS}


def uses_against_cholmod() -> Iterator[Row]:
    peers = [in_new_process(_uses, True, **setting) for setting in _SETTINGS if installed("sksparse")]
    for job, seconds in _uses(False).items():
        peer = min((times[job] for times in peers if job in times), default=None)
        yield {"job": job, "flowsparse": seconds, "CHOLMOD": peer, "speed-up": gain(seconds, peer)}
