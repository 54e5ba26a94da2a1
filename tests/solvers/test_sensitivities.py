import pickle

import numpy as np
import pytest
from jacobians import check
from problems import SOLVERS, bounded_pipes

import flowsparse as fs
from flowsparse.costs import BPR, Akcelik, Conical, Entropy, Kleinrock, LinearBPR, PowerLaw, Quadratic, Stack
from flowsparse.datasets import make_random_network

RNG = np.random.default_rng(0)
ONES = np.ones(70)


@pytest.mark.parametrize("Solver", SOLVERS)
@pytest.mark.parametrize("network", [True, False])
def test_b_with_bounds(Solver, network):
    problem = bounded_pipes(make_random_network(25, 70))
    A = problem.A if network else np.random.default_rng(0).normal(size=(20, 25)) @ problem.A
    problem = fs.Problem(PowerLaw(1), A, A @ (problem.lower + problem.upper) / 2, problem.lower, problem.upper)
    solver = Solver(tol=1e-12, linear_solver="cg" if network else "auto").fit(problem)
    result = solver.solve()
    sensitivity = solver.sensitivity(result)
    assert np.any(result.x == problem.upper) and not len(sensitivity.near_switch)
    for of in "x", "multipliers":
        check(
            sensitivity.jacobian(of, "b"),
            A @ np.cos(np.arange(70)),
            lambda d, of=of: getattr(solver.solve(b=problem.b + d), of),
        )


@pytest.mark.parametrize(
    "cost",
    [
        PowerLaw(ONES, 1.852 * ONES, ONES),
        Quadratic(ONES, ONES),
        BPR(ONES, ONES, ONES, 2.5 * ONES),
        Kleinrock(3 * ONES, ONES, ONES),
        Entropy(ONES, ONES, ONES),
        Conical(ONES, ONES, 3 * ONES),
        Akcelik(ONES, 1.2 * ONES, 3 * ONES, 0.2 * ONES),
        LinearBPR(ONES, 1.2 * ONES, ONES, 2.5 * ONES, 0.4 * ONES),
    ],
    ids=lambda cost: type(cost).__name__,
)
def test_every_parameter_of_every_cost(cost):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(15, 70))
    solver = fs.NewtonCGSolver(tol=1e-12).fit(
        fs.Problem(Stack([cost]), A, A @ rng.uniform(0.5, 1.5, 70), lower=0.01, upper=2)
    )
    sensitivity, parameters = solver.sensitivity(solver.solve()), cost._state()
    for name, values in parameters.items():
        for of in "x", "multipliers":

            def moved(change, name=name, values=values, of=of):
                return getattr(solver.solve(cost=type(cost)(**parameters | {name: values + change})), of)

            check(sensitivity.jacobian(of, name), rng.normal(size=70), moved, step=1e-5)


def test_a_kink_is_reported_and_a_foreign_result_refused():
    solver = fs.NewtonCGSolver().fit(fs.Problem(Quadratic(1), [[1, 1]], 2, upper=[1, 5]))
    assert solver.sensitivity(solver.solve()).near_switch.tolist() == [0]
    with pytest.raises(ValueError, match="does not solve"):
        solver.sensitivity(solver.solve(b=1))


@pytest.mark.parametrize("mix", [np.eye(3), np.array([[1, 2, 0], [0, 1, 3], [1, 1, 1]])], ids=["network", "general"])
def test_the_only_way_to_a_node_is_a_kink(mix):
    network = fs.Problem.from_arcs(
        [0, 0, 1, 0], [1, 1, 2, 1], [-3, 3, 0], Quadratic([1, 2, 1, 1], [1, 1, 1, 9]), lower=0
    )
    solver = fs.InteriorPointSolver().fit(fs.Problem(network.cost, mix @ network.A, mix @ network.b, lower=0))
    assert solver.sensitivity(solver.solve()).near_switch.tolist() == [2]


def test_pipes_without_flow_are_kinks():
    solver = fs.NewtonCGSolver().fit(
        fs.Problem.from_arcs([0, 0, 1, 1], [1, 1, 2, 2], [-3, 3, 0], PowerLaw([1, 4, 1, 4]))
    )
    sensitivity = solver.sensitivity(solver.solve())
    assert sensitivity.near_switch.tolist() == [2, 3]
    with pytest.raises(TypeError, match="store what it was made from"):
        pickle.dumps(sensitivity)
