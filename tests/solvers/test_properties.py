import numpy as np
import piqp
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from problems import SOLVERS, certify, classify, random_nonlinear, random_quadratic, rescaled

import flowsparse as fs

seeds = st.integers(0, 10**6)
pytestmark = pytest.mark.parametrize("Solver", SOLVERS)


def check_farkas(problem, error):
    y = error.certificate
    pull = problem.A.T @ y
    used = np.abs(pull) > 1e-7 * (abs(problem.A).T @ np.full(len(y), np.abs(y).max()))
    most = pull[used] @ np.where(pull > 0, problem.upper, problem.lower)[used]
    assert y @ problem.b - most == pytest.approx(error.shortfall, rel=1e-4)
    assert error.shortfall > 0


def check_ray(problem, ray):
    assert np.allclose(problem.A @ ray, 0, atol=1e-6 * (abs(problem.A) @ np.abs(ray)).max() + 1e-9)
    assert not ray[problem.cost.slope > 0].any()
    assert np.all(np.isinf(problem.upper[ray > 0])) and np.all(np.isinf(problem.lower[ray < 0]))
    assert problem.cost.intercept @ ray < 0


def outcome(Solver, problem):
    try:
        return "optimal", Solver().fit(problem).solve()
    except fs.InfeasibleError as error:
        check_farkas(problem, error)
        return "infeasible", None
    except fs.UnboundedError as error:
        check_ray(problem, error.ray)
        return "unbounded", None


def piqp_objective(problem):
    peer, cost = piqp.SparseSolver(), problem.cost
    arrays = map(np.array, (cost.intercept, problem.b, problem.lower, problem.upper))
    intercept, b, lower, upper = arrays
    peer.setup(
        sp.diags(cost.slope, format="csc"), intercept, sp.csc_matrix(problem.A, copy=True), b, x_l=lower, x_u=upper
    )
    return peer.result.info.primal_obj if peer.solve() == piqp.PIQP_SOLVED else None


@settings(max_examples=150)
@given(seed=seeds)
@example(seed=16)  # dependent rows and free linear variables
@example(seed=46)  # the optimum is x = 0 with b = 0
@example(seed=122)
@example(seed=510509)  # nothing costs anything
@example(seed=847)  # the bounds leave no interior
def test_quadratic_problems_against_highs_and_piqp(Solver, seed):
    problem = random_quadratic(seed)
    kind, result = outcome(Solver, problem)
    assert kind == classify(problem)
    if result:
        certify(problem, result)
        assert piqp_objective(problem) in (None, pytest.approx(result.objective, rel=1e-5, abs=1e-5))


@settings(max_examples=100)
@given(seed=st.integers(0, 600))
@example(seed=45)  # the bounds leave no interior
@example(seed=280)  # rounding in dependent rows
@example(seed=294)  # the optimum is 1e11 times the start
def test_nonlinear_problems_meet_the_optimality_conditions(Solver, seed):
    problem = random_nonlinear(seed)
    certify(problem, Solver().fit(problem).solve())


@given(seed=seeds, flow=st.sampled_from([1e-6, 1, 1e6]), price=st.sampled_from([1e-6, 1e6]))
@example(seed=60772, flow=1e-6, price=1e-6)  # No bound gives a scale.
def test_units_change_neither_the_outcome_nor_much_the_iterations(Solver, seed, flow, price):
    problem = random_quadratic(seed)
    (kind, result), (other_kind, other) = outcome(Solver, problem), outcome(Solver, rescaled(problem, flow, price))
    assert kind == other_kind
    if result:
        assert other.objective / (flow * price) == pytest.approx(result.objective, rel=1e-6, abs=1e-6)
        assert abs(other.n_iter - result.n_iter) <= 3


@given(seed=st.integers(0, 700))
@example(seed=56)  # dependent rows around one free variable
@example(seed=338)  # infeasible, but with a ray along which x runs away
def test_rows_and_columns_in_units_of_their_own(Solver, seed):
    plain, rng = random_quadratic(seed), np.random.default_rng(seed)
    unit, scale = 10 ** rng.uniform(-3, 3, len(plain.lower)), 10 ** rng.uniform(-3, 3, len(plain.b))
    cost = fs.costs.Quadratic(plain.cost.slope * unit**2, plain.cost.intercept * unit)
    A = scale[:, None] * plain.A.toarray() * unit
    kind, result = outcome(Solver, fs.Problem(cost, A, scale * plain.b, plain.lower / unit, plain.upper / unit))
    assert kind == classify(plain)
    if result:
        assert result.objective == pytest.approx(fs.solve(plain).objective, rel=1e-5, abs=1e-5)
