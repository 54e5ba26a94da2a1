"""Random problems, and a check of optimality that shares nothing with the solvers."""

import numpy as np
import scipy.optimize
import scipy.sparse

import flowsparse as fs

SOLVERS = [fs.InteriorPointSolver, fs.NewtonCGSolver, fs.ProjectionFixedPointSolver]


def certify(problem, result, tol=1e-6):
    assert result.success, result.message
    x, lower, upper = result.x, problem.lower, problem.upper
    assert np.all((lower <= x) & (x <= upper))
    size = max((abs(problem.A) @ np.abs(x)).max(initial=0), np.abs(problem.b).max(initial=0))
    assert np.abs(problem.A @ x - problem.b).max(initial=0) <= tol * size + 1e-12 * np.abs(x).max(initial=1e-3)
    marginal = problem.cost.marginal(x)
    reduced = marginal - problem.A.T @ result.multipliers
    wrong = np.maximum(np.where(x > lower, reduced, 0), np.where(x < upper, -reduced, 0))
    scale = np.abs(np.r_[marginal, 0.01 * problem.cost.derivative(x) * np.abs(x).max(initial=0)]).max(initial=0)
    assert wrong.max(initial=0) <= tol * scale + 1e-13


def random_bounds(rng, x):
    """Bounds around x: absent, loose, touching and fixed."""
    gaps = rng.choice([np.inf, np.inf, 0.0, 1.0, 2.0], (2, len(x)))
    return x - gaps[0], x + gaps[1]


def random_matrix(rng, network):
    n_rows, n = rng.integers(1, 9), rng.integers(1, 16)
    if network:
        return fs.Problem.from_arcs(
            *rng.integers(0, n_rows, (2, n)), np.zeros(n_rows), fs.costs.Quadratic(1)
        ).A.toarray()
    A = rng.integers(-3, 4, (n_rows, n)) * (rng.random((n_rows, n)) < 0.5)
    if n_rows > 2 and rng.random() < 0.4:
        A[0] = A[1] - 2 * A[2]
    return A.astype(float)


def random_quadratic(seed):
    """Small whole numbers make ties, dependent rows, infeasibility and unboundedness common."""
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, network=rng.random() < 0.5)
    x = rng.integers(-2, 3, A.shape[1]).astype(float)
    lower, upper = random_bounds(rng, x)
    b = A @ (x + (rng.random() < 0.3) * rng.integers(-3, 4, len(x)))
    b[0] += rng.random() < 0.05
    slope = rng.integers(1, 4, len(x)) * (rng.random(len(x)) < rng.choice([0, 0.5, 1]))
    return fs.Problem(fs.costs.Quadratic(slope, rng.integers(-3, 4, len(x))), A, b, lower, upper)


def random_nonlinear(seed):
    """Always feasible, with a cost that grows in every direction left open."""
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, network=rng.random() < 0.7)
    n, kind = A.shape[1], seed % 5
    x = rng.uniform(0.1, 2, n) if kind > 1 else rng.normal(size=n) * (rng.random(n) < 0.7)
    lower, upper = random_bounds(rng, x) if rng.random() < 0.6 else (np.full(n, -np.inf), np.full(n, np.inf))
    positive, signed = rng.lognormal(0, 1, n), rng.normal(size=n) * (rng.random(n) < 0.3)
    cost = [
        fs.costs.PowerLaw(positive, 1.852, signed),
        fs.costs.PowerLaw(positive, rng.choice([0.5, 1, 2, 3.5], n), signed),
        fs.costs.BPR(positive, rng.uniform(0.3, 3, n)),
        fs.costs.Kleinrock((np.abs(x) + 0.01) * rng.uniform(1.01, 3, n)),
        fs.costs.Entropy(positive, intercept=10 * signed),
    ][kind]
    return fs.Problem(cost, A, A @ x, np.maximum(lower, 0) if kind in (2, 3) else lower, upper)


def rescaled(problem, flow, price):
    """The same quadratic problem in other units."""
    cost = fs.costs.Quadratic(problem.cost.slope * price / flow, problem.cost.intercept * price)
    return fs.Problem(cost, problem.A, problem.b * flow, problem.lower * flow, problem.upper * flow)


def classify(problem):
    """What HiGHS makes of a quadratic problem: infeasible, unbounded or optimal."""
    A, n = problem.A.toarray(), len(problem.lower)
    if scipy.optimize.linprog(np.zeros(n), A_eq=A, b_eq=problem.b, bounds=np.c_[problem.lower, problem.upper]).status:
        return "infeasible"
    flat = problem.cost.slope == 0
    cone = np.c_[-1.0 * (flat & np.isinf(problem.lower)), flat & np.isinf(problem.upper)]
    ray = scipy.optimize.linprog(problem.cost.intercept, A_eq=A, b_eq=0 * problem.b, bounds=cone)
    return "unbounded" if ray.fun < -1e-9 else "optimal"


def pipes(network):
    return fs.Problem.from_arcs(*network, fs.costs.PowerLaw(1e-3))


def bounded_pipes(network):
    rng, free = np.random.default_rng(0), pipes(network)
    flow = rng.normal(size=len(free.lower))
    width = np.abs(flow) * rng.uniform(0.05, 1.5, (2, len(flow)))
    return fs.Problem(free.cost, free.A, free.A @ flow, flow - width[0], flow + width[1])


def roads(side, seed):
    """One origin and one destination on a two-way grid."""
    (tails, heads, demand), rng = fs.datasets.make_grid_network(side), np.random.default_rng(seed)
    demand[:] = 0
    demand[[side + 1, -2 * side - 3]] = -8000, 8000
    cost = fs.costs.BPR(rng.uniform(1, 3, 2 * len(tails)), rng.uniform(500, 2000, 2 * len(tails)))
    return fs.Problem.from_arcs(np.r_[tails, heads], np.r_[heads, tails], demand, cost, lower=0)


def random_part(rng, network):
    """A small problem with one solution, of ordinary sizes, as the arguments of `scaled_part`."""
    n_rows = rng.integers(2, 7)
    n = n_rows + rng.integers(1, 8)
    if network:
        tails = np.r_[np.arange(1, n_rows), rng.integers(0, n_rows, n - n_rows + 1)]
        heads = np.r_[rng.integers(0, np.arange(1, n_rows)), rng.integers(0, n_rows, n - n_rows + 1)]
        A = fs.Problem.from_arcs(tails, heads, np.zeros(n_rows), fs.costs.Quadratic(1)).A.toarray()
    else:
        A = rng.integers(-3, 4, (n_rows, n)) * (rng.random((n_rows, n)) < 0.6)
    # Sixteenths keep the demands exact, so that a large part passes no rounding of its own on to a small one.
    x = rng.integers(1, 33, n) / 16
    kind = rng.choice(["pipes", "bounded pipes", "quadratic", "linear"])
    lower = np.full(n, -np.inf if kind == "pipes" else 0.0)
    upper = np.where((rng.random(n) < 0.4) & (kind != "pipes"), x + rng.integers(1, 9, n) / 16, np.inf)
    resistance = rng.uniform(0.5, 5, n) * (kind != "linear")
    head = np.zeros(n) if "pipes" in kind else -rng.uniform(0.5, 3, n)
    return A, A @ x, lower, upper, resistance, 1.0 + ("pipes" in kind), head


def scaled_part(A, b, lower, upper, resistance, exponent, head, flow=1.0, price=1.0):
    cost = fs.costs.PowerLaw(resistance * price / flow**exponent, exponent, head * price)
    return fs.Problem(cost, A, b * flow, lower * flow, upper * flow)


def joined(problems, glued):
    """The problems side by side; if `glued`, the last node of each is also the first of the next."""
    A = scipy.sparse.block_diag([problem.A for problem in problems])
    b, lower, upper = (
        np.concatenate([getattr(problem, name) for problem in problems]) for name in ("b", "lower", "upper")
    )
    rows = np.concatenate(
        [np.arange(len(problem.b)) > 0 if glued else np.ones(len(problem.b), bool) for problem in problems]
    )
    rows = np.cumsum(rows) - rows[0]
    merge = scipy.sparse.csr_array((np.ones(len(b)), (rows, np.arange(len(b)))))
    return fs.Problem(fs.costs.Stack([problem.cost for problem in problems]), merge @ A, merge @ b, lower, upper)


def mixed_scales(seed, octaves):
    """A problem joined from two or three with flows and prices of their own, and each variable's solution and scale."""
    rng = np.random.default_rng(seed)
    network = rng.random() < 0.6
    glued = network and rng.random() < 0.7
    parts = [random_part(rng, network) for _ in range(rng.integers(2, 4))]
    # Glued parts add their demands at the node that they share, which must be exact too.
    flows = 2.0 ** rng.integers(*(np.array([-1, 1]) * (min(octaves, 20) if glued else octaves)), len(parts))
    prices = 2.0 ** rng.integers(-octaves, octaves, len(parts))
    problem = joined([scaled_part(*part, *scales) for part, *scales in zip(parts, flows, prices, strict=True)], glued)
    alone = [fs.solve(scaled_part(*part), tol=1e-10).x for part in parts]
    return problem, np.concatenate(alone), np.repeat(flows, [len(x) for x in alone])
