"""Entropic transport, against Sinkhorn's iteration on logarithms."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import SOLVERS, certify
from scipy.special import logsumexp

import flowsparse as fs
from flowsparse.costs import Entropy, PowerLaw, Quadratic, Stack

each_solver = pytest.mark.parametrize("Solver", SOLVERS)


def transport(n, smoothing, widths, zeros, network):
    rng, z = np.random.default_rng(0), np.arange(n) / n
    a, b = np.exp(-(((z - [[0.2], [0.6]]) / np.c_[widths].T) ** 2) / 2) * (rng.random((2, n)) >= 0.3 * zeros)
    a, b, price, prior = a / a.sum(), b / b.sum(), (z[:, None] - z) ** 2, 1.0 * (rng.random((n, n)) >= 0.1 * zeros)
    prior[a.argmax()] = prior[:, b.argmax()] = 1
    with np.errstate(divide="ignore"):
        kernel, g = np.log(prior) - price / smoothing, np.log(b > 0, dtype=float)
        for _ in range(1000):
            f = np.log(a) - logsumexp(kernel + g, axis=1)
            g = np.log(b) - logsumexp(kernel + f[:, None], axis=0)
    i, j = np.divmod(np.arange(n * n), n)
    problem = fs.Problem.from_arcs(i, n + j, np.r_[-a, b], Entropy(smoothing, prior.ravel(), price.ravel()))
    if not network:
        problem = fs.Problem(problem.cost, abs(problem.A), np.r_[a, b])
    return problem, np.exp(kernel + f[:, None] + g).ravel()


@pytest.mark.parametrize("network", [True, False], ids=["network", "general"])
@pytest.mark.parametrize("zeros", [False, True], ids=["tiny", "zero"])
@pytest.mark.parametrize("shape", [(10, 0.01, (0.05, 0.1)), (30, 0.01, (0.03, 0.05)), (20, 0.1, (0.015, 0.3))])
def test_tiny_and_zero_masses_and_zero_priors(shape, zeros, network):
    problem, plan = transport(*shape, zeros, network)
    for Solver in SOLVERS:
        result = Solver().fit(problem).solve()
        assert result.x == pytest.approx(plan, rel=1e-6, abs=1e-245) and not result.x[plan == 0].any()
        assert result.n_iter < 15 and (result.multipliers[0] == 0 or not network)


@each_solver
def test_entropy_with_capacities_and_beside_other_costs(Solver):
    free, plan = transport(10, 0.05, (0.1, 0.1), False, True)
    capped = fs.Problem(free.cost, free.A, free.b, upper=0.6 * plan.max())
    result = Solver().fit(capped).solve()
    certify(capped, result)
    assert result.x.max() == 0.6 * plan.max()
    for other in PowerLaw(np.ones(20)), Quadratic(np.full(20, 10.0), 0.1):
        relaxed = fs.Problem(Stack([free.cost, other]), sp.hstack([free.A, sp.eye_array(20)]), free.b)
        certify(relaxed, Solver().fit(relaxed).solve())


def test_a_mass_that_only_zero_priors_could_carry_is_infeasible():
    with pytest.raises(fs.InfeasibleError):
        fs.solve(fs.Problem.from_arcs([0, 0], [1, 2], [-3, 2, 1], Entropy(prior=[1, 0])))
    with pytest.raises(ValueError, match=r"lower\[1\] is 1.0"):
        fs.Problem(Entropy(prior=[1, 0]), [[1, 1]], 3, lower=1)
