"""A small datum must be resolved, however large the flows beside it and wherever they came from."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import flowsparse as fs
from flowsparse.costs import Entropy, Kleinrock, PowerLaw, Quadratic, Stack


@pytest.mark.parametrize(("size", "tol"), [(1e8, 1e-8), (1e9, 1e-8), (1e6, 1e-6), (1e4, 1e-3)])
def test_an_inequality_between_large_variables_holds(size, tol):
    result = fs.solve(fs.Problem(Quadratic(1, [-size, -size]), LinearConstraint([[1, -1]], 1)), tol=tol)
    assert result.success
    assert result.x[0] - result.x[1] == pytest.approx(1, rel=np.sqrt(tol))


@pytest.mark.parametrize(("spare", "tol"), [(2e-3, 1e-3), (1e-4, 1e-4), (1e-6, 1e-6), (1e-8, 1e-8)])
def test_queues_that_are_full_to_within_the_tolerance(spare, tol):
    result = fs.solve(fs.Problem(Kleinrock([1, 2]), [[1, 1]], 3 - spare, lower=0), tol=tol)
    assert result.success
    assert result.objective == pytest.approx((1 + np.sqrt(2)) ** 2 / spare - 2, rel=np.sqrt(tol))


def test_queues_that_are_exactly_full_are_not_verified():
    with pytest.warns(fs.exceptions.ConvergenceWarning):
        assert not fs.solve(fs.Problem(Kleinrock([1, 2]), [[1, 1]], 3, lower=0)).success


@pytest.mark.parametrize("earlier", [1e12, 1e16])
def test_a_large_warm_start_loosens_nothing(earlier):
    solver = fs.InteriorPointSolver(warm_start=True).fit(fs.Problem(Quadratic(0, [1, -1]), [[1, -1]], earlier, lower=0))
    solver.solve()
    assert solver.solve(b=1).objective == pytest.approx(1, rel=1e-8)


def test_a_large_start_hides_no_contradiction():
    with pytest.raises(fs.exceptions.InfeasibleError):
        fs.solve(fs.Problem(Quadratic(0, [0, 0]), [[1, -1], [1, -1]], [1, 2]), x0=[1e17, 1e17])


def test_no_mass_at_all():
    result = fs.solve(fs.Problem(Entropy([1, 1]), [[1, 1]], 0))
    assert result.success
    assert not result.x.any()


def test_affine_scaling_hands_over_without_an_interior():
    # Nothing can enter the loop of nodes 2 and 3, so the arc that leaves it must be idle.
    problem = fs.Problem.from_arcs([0, 2, 3, 2], [1, 3, 2, 1], [-1, 1, 0, 0], Quadratic(1, 1), lower=0)
    result = fs.InteriorPointSolver(method="affine").fit(problem).solve()
    assert result.success
    np.testing.assert_allclose(result.x, [1, 0, 0, 0], atol=1e-12)


def test_an_entropic_arc_into_a_dead_end_is_idle():
    cost = Stack([Entropy([1, 1]), PowerLaw([1, 1])])
    result = fs.solve(fs.Problem.from_arcs([0, 1, 2, 3], [1, 2, 3, 2], [-1, 1, 0, 0], cost))
    assert result.success
    np.testing.assert_allclose(result.x, [1, 0, 0, 0], rtol=1e-8)
