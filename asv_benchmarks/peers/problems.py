"""The solvers beside general ones, over size, and on paper 1's table."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp
from cases import KINDS, laplacian, network, pipes
from scipy.sparse.linalg import LinearOperator, cg

import flowsparse as fs

from .measure import OUTPUT, Row, fastest, gain, in_new_process, installed, peak_memory

PAPER_SIZES = {5_000: 7_078, 10_000: 14_144, 15_000: 21_200, 20_000: 28_323, 25_000: 46_290}
PAPER_SIZES |= {30_000: 55_392, 35_000: 64_474, 40_000: 73_753, 50_000: 92_838}


def _approx_chol(problem: fs.Problem) -> Callable[[], np.ndarray]:
    """Inexact Newton to the same tolerance. Neither peer sees the common resistance, which changes no flow."""
    import approx_chol

    A, b = sp.csr_array(problem.A[1:]), problem.b[1:]

    def work() -> np.ndarray:
        x = np.zeros(A.shape[1])
        y = np.zeros(len(b))
        weights = np.ones(A.shape[1])
        while True:
            reduced, imbalance = x * np.abs(x) - A.T @ y, b - A @ x
            if np.abs(imbalance).max() <= 1e-8 and np.abs(reduced).max() <= 1e-8 * np.square(x).max():
                return x
            B = sp.csr_array(A * weights @ A.T).sorted_indices()
            inverse = LinearOperator(B.shape, approx_chol.factorize(B).solve, dtype=float)
            change = cg(B, imbalance + A @ (weights * reduced), rtol=1e-3, M=inverse)[0]
            x, y = x + weights * (A.T @ change - reduced), y + change
            weights = 0.5 / np.maximum(np.abs(x), 1e-6)

    return work


def _ipopt(problem: fs.Problem) -> Callable[[], np.ndarray]:
    """Building the model is not timed."""
    import casadi

    x, b = casadi.MX.sym("x", problem.A.shape[1]), problem.b[1:]
    model = {"x": x, "f": casadi.sum1(casadi.fabs(x) ** 3) / 3, "g": casadi.DM(sp.csc_matrix(problem.A[1:])) @ x}
    options = {"print_level": 0, "sb": "yes", "jac_c_constant": "yes", "mu_strategy": "adaptive"}
    solver = casadi.nlpsol("peer", "ipopt", model, {"ipopt": options, "print_time": False})
    return lambda: solver(x0=0.1, lbx=problem.lower, ubx=problem.upper, lbg=b, ubg=b)["x"].full().ravel()


def against_solvers() -> Iterator[Row]:
    free, bounded = ("Newton with approx-chol", "approx_chol", _approx_chol), ("Ipopt", "casadi", _ipopt)
    for kind, n, peer in (
        ("random", 50_000, free),
        ("grid", 90_000, free),
        ("random", 5_000, bounded),
        ("grid", 14_400, bounded),
    ):
        problem, theirs = pipes(network(kind, n), peer is bounded), None
        ours, result = fastest(partial(fs.solve, problem))
        if installed(peer[1]):
            theirs, x = fastest(peer[2](problem), 2)
            assert result.success and np.isclose(problem.cost.integral(x).sum(), result.objective, rtol=1e-6)
        name = f"{kind}, {n:,} nodes" + ", bounded" * (peer is bounded)
        yield {"problem": name, "flowsparse": ours, "peer": peer[0], "its time": theirs, "speed-up": gain(ours, theirs)}


def _piqp(problem: fs.Problem) -> float:
    import piqp

    solver, cost = piqp.SparseSolver(), problem.cost
    intercept, b, lower, upper = map(np.array, (cost.intercept, problem.b, problem.lower, problem.upper))
    solver.setup(
        sp.diags(cost.slope, format="csc"), intercept, sp.csc_matrix(problem.A, copy=True), b, x_l=lower, x_u=upper
    )
    solver.solve()
    return solver.result.info.primal_obj


def against_piqp() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for n in (30, 300, 1_000) if installed("piqp") else ():
        A = sp.random_array((n, 3 * n), density=4 / n, format="csc", random_state=0)
        cost = fs.costs.Quadratic(rng.random(3 * n), rng.normal(size=3 * n))
        problem = fs.Problem(cost, A, A @ rng.random(3 * n), lower=0)
        ours, result = fastest(partial(fs.solve, problem))
        theirs, objective = fastest(partial(_piqp, problem))
        assert np.isclose(result.objective, objective, rtol=1e-6)
        yield {"rows": n, "variables": 3 * n, "flowsparse": ours, "PIQP": theirs, "speed-up": gain(ours, theirs)}


def _scaling_row(n: int) -> Row:
    row: Row = {"nodes": n}
    for kind in KINDS:
        row[kind], result = fastest(partial(fs.solve, pipes(network(kind, n))))
        assert result.success
    return row | {"peak memory": peak_memory()}


def scaling() -> list[Row]:
    from matplotlib.figure import Figure

    rows = [in_new_process(_scaling_row, n) for n in (1_000, 10_000, 100_000, 1_000_000)]
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    for kind in KINDS:
        ax.loglog([row["nodes"] for row in rows], [row[kind] for row in rows], marker="o", label=kind)
    ax.set(xlabel="nodes", ylabel="seconds")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(OUTPUT / "scaling.png", dpi=110, metadata={"Software": None})
    return rows


def paper_table() -> Iterator[Row]:
    solvers = {
        "affine": fs.InteriorPointSolver(method="affine", linear_solver="cholesky"),
        "Newton, BiCG": fs.NewtonCGSolver(linear_solver="bicg"),
        "Newton, default": fs.NewtonCGSolver(),
    }
    for n_nodes, n_arcs in PAPER_SIZES.items():
        graph = fs.datasets.make_random_network(n_nodes, n_arcs)
        row: Row = {"nodes": n_nodes, "arcs": n_arcs}
        for name, solver in solvers.items():
            seconds, result = fastest(lambda solver=solver, graph=graph: solver.fit(pipes(graph)).solve(), 1)
            assert result.success
            handed_over = solver.linear_solver not in ("auto", solver.linear_solver_)
            row[name] = f"{result.n_iter} in {seconds:.3f} s" + " (factor)" * handed_over
        dissected = fs.linalg.analyze(laplacian(graph), ordering="nested-dissection")
        yield row | {"fill, dissection": dissected.nnz, "fill, default": solvers["affine"].factor_nnz_}
