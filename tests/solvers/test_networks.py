import numpy as np
import pytest
import scipy.optimize
from problems import SOLVERS, bounded_pipes, certify, pipes, roads

import flowsparse as fs
from flowsparse.costs import Custom, Entropy, Kleinrock, PowerLaw, Quadratic, Stack
from flowsparse.datasets import make_grid_network, make_random_network, make_town_network
from flowsparse.linalg._iterative import laplacian as _laplacian

each_solver = pytest.mark.parametrize("Solver", SOLVERS)
arcs = fs.Problem.from_arcs


@each_solver
@pytest.mark.parametrize("linear_solver", ["cholesky", "cg"])
@pytest.mark.parametrize("make", [pipes, bounded_pipes])
@pytest.mark.parametrize(
    "network",
    [make_random_network(1500, 2800), make_grid_network(30), make_town_network(30)],
    ids=["random", "grid", "town"],
)
def test_generated_networks(Solver, linear_solver, make, network):
    problem = make(network)
    solver = Solver(linear_solver=linear_solver).fit(problem)
    result = solver.solve()
    certify(problem, result, tol=2e-8)
    assert (solver.linear_solver_, result.solver) == (linear_solver, Solver.__name__)
    assert np.array_equal(solver.solve().x, result.x)


@each_solver
@pytest.mark.parametrize("seed", range(3))
def test_wardrop_leaves_unused_roads_at_exactly_zero(Solver, seed):
    problem = roads(20, seed)
    result = Solver().fit(problem).solve()
    certify(problem, result)
    assert np.mean(result.x == 0) > 0.4 and result.n_iter < 25


@each_solver
@pytest.mark.parametrize(
    ("problem", "flows"),
    [
        (arcs([], [], [0], PowerLaw(1)), []),
        (arcs([0, 1], [1, 2], [0, 0, 0], PowerLaw(1)), [0, 0]),
        (arcs([0, 0], [0, 0], [0], PowerLaw(1, head=[4, 0])), [2, 0]),
        (arcs([0, 1], [1, 0], [0, 0], PowerLaw(1, head=[8, 0])), [2, 2]),
        (arcs([0], [1], [0, 0], PowerLaw(1, head=5)), [0]),
        (arcs([0, 0, 2], [1, 1, 3], [-3, 3, 1, -1, 0], PowerLaw([1, 4, 1])), [2, 1, -1]),
        (arcs([0, 0, 1, 2, 1], [1, 2, 3, 3, 2], [-2, 0, 0, 2], PowerLaw(1, 1.852)), [1, 1, 1, 1, 0]),
        (arcs([0, 0], [1, 1], [-3, 3], PowerLaw(1), lower=[2.5, 0], upper=[2.5, 9]), [2.5, 0.5]),
        (arcs([0, 0, 0], [1, 1, 1], [-3, 3], PowerLaw([0, 1, 1])), [3, 0, 0]),
        (arcs([0, 0, 0], [1, 1, 1], [-3, 3], Quadratic([1, 2, 0], [0, 0, 1e9]), lower=0), [2, 1, 0]),
        (arcs([0, 0, 1, 1], [1, 1, 2, 2], [-3, 0, 3], PowerLaw([1e6, 4e6, 4e-6, 1e-6])), [2, 1, 1, 2]),
    ],
    ids=[
        "single node",
        "no demand",
        "self-loops",
        "pump in a loop",
        "pump into a dead end",
        "components",
        "idle bridge",
        "fixed",
        "no resistance",
        "prohibitive arc",
        "twelve decades",
    ],
)
def test_degenerate_networks(Solver, problem, flows):
    result = Solver().fit(problem).solve()
    certify(problem, result)
    assert result.x == pytest.approx(flows, abs=1e-3)


@each_solver
@pytest.mark.parametrize("linear_solver", ["cholesky", "cg"])
def test_resistances_over_twelve_decades(Solver, linear_solver):
    network = make_random_network(800, 1600)
    problem = arcs(*network, PowerLaw(10 ** np.random.default_rng(0).uniform(-6, 6, 1600)))
    certify(problem, Solver(linear_solver=linear_solver).fit(problem).solve())


@each_solver
def test_linear_min_cost_flow_matches_highs(Solver):
    road = roads(12, 0)
    problem = fs.Problem(Quadratic(0, road.cost.free_flow_time), road.A, road.b, 0, 2500)
    peer = scipy.optimize.linprog(road.cost.free_flow_time, A_eq=road.A, b_eq=road.b, bounds=(0, 2500))
    assert Solver().fit(problem).solve().objective == pytest.approx(peer.fun, rel=1e-8)


@each_solver
def test_entropy_gives_the_gravity_model(Solver):
    rng = np.random.default_rng(0)
    price, origins, destinations = rng.uniform(0, 40, (6, 6)), *rng.dirichlet(np.ones(6), 2)
    plan = np.exp(-price)
    for _ in range(20000):
        plan *= (origins / plan.sum(axis=1))[:, None]
        plan *= destinations / plan.sum(axis=0)
    tails, heads = np.divmod(np.arange(36), 6)
    problem = arcs(tails, heads + 6, np.r_[-origins, destinations], Entropy(intercept=price.ravel()))
    assert np.allclose(Solver().fit(problem).solve().x, plan.ravel(), rtol=1e-4, atol=0)


@each_solver
def test_mixed_families_near_capacity(Solver):
    cost = Stack([Kleinrock([1, 2]), Custom(np.sinh, np.cosh)], [2, 1])
    problem = arcs([0, 0, 1], [1, 1, 2], [-2.999, 0, 2.999], cost, lower=0)
    result = Solver().fit(problem).solve()
    certify(problem, result)
    assert (2 - result.x[1]) / (1 - result.x[0]) == pytest.approx(np.sqrt(2), rel=1e-4)


@each_solver
def test_infeasible_network_names_the_cut_and_the_shortfall(Solver):
    problem = arcs([0, 1, 2, 2, 3], [1, 2, 3, 4, 4], [-5, 0, 0, 2, 3], PowerLaw(1), upper=[9, 9, 1, 2.5, 9])
    with pytest.raises(fs.InfeasibleError, match=r"nodes 3, 4 must receive 5.*\(2, 3\).*shortfall of 1.5") as caught:
        Solver().fit(problem).solve()
    assert (caught.value.nodes.tolist(), caught.value.arcs.tolist(), caught.value.shortfall) == ([3, 4], [2, 3], 1.5)


@each_solver
def test_demand_beyond_a_queues_capacity_is_infeasible(Solver):
    with pytest.raises(fs.InfeasibleError, match="shortfall of 1"):
        Solver().fit(arcs([0, 0], [1, 1], [-4, 4], Kleinrock([1, 2]), lower=0)).solve()


def test_unbalanced_part_is_named():
    with pytest.raises(fs.InfeasibleError, match=r"nodes 2, 3 sum to 0\.5"):
        fs.solve(arcs([0, 2], [1, 3], [-1, 1, -1, 1.5], PowerLaw(1)))


def test_auto_factors_a_grid_and_never_orders_an_expander(monkeypatch):
    assert fs.NewtonCGSolver().fit(pipes(make_grid_network(60))).linear_solver_ == "cholesky"
    monkeypatch.delattr(_laplacian, "order")
    solver = fs.NewtonCGSolver().fit(pipes(make_random_network(10_000, 18_000)))
    assert solver.solve().success and (solver.linear_solver_, solver.factor_nnz_) == ("cg", None)


def test_the_factor_takes_over_when_cg_stalls(monkeypatch):
    monkeypatch.setattr(_laplacian, "_MAX_ITERATIONS", 1)
    problem = pipes(make_grid_network(30))
    solver = fs.NewtonCGSolver(linear_solver="cg").fit(problem)
    certify(problem, solver.solve())
    assert solver.linear_solver_ == "cholesky"


@pytest.mark.parametrize("seed", range(3))
def test_cg_balances_two_parts_together_once_an_arc_joins_them(seed, monkeypatch):
    """A node of the core is cut off and then joined again, which is too slight a change to count as drift."""
    monkeypatch.delattr(_laplacian, "order")
    problem, rng = pipes(make_random_network(300, 2000)), np.random.default_rng(seed)
    system, degrees = fs.NewtonCGSolver(linear_solver="cg").fit(problem)._system, np.abs(problem.A).sum(axis=1)
    arcs = problem.A[[rng.choice(np.flatnonzero(degrees >= 4))]].nonzero()[1]
    weights, demand = rng.uniform(1, 2, 2000), problem.A @ rng.normal(size=2000)
    weights[arcs] = 0
    system.set_weights(weights)
    weights[arcs[0]] = 1
    system.set_weights(weights)
    flow, _ = system.solution(np.zeros(2000), demand, 1e-10)
    assert problem.A @ flow == pytest.approx(demand, abs=1e-8) and system.name == "cg"


def test_a_large_grid_is_dissected_and_gives_the_same():
    problem = pipes(make_grid_network(110))
    auto, amd = (fs.NewtonCGSolver(ordering=ordering).fit(problem) for ordering in ("auto", "amd"))
    certify(problem, result := auto.solve())
    assert auto.factor_nnz_ < 0.95 * amd.factor_nnz_ and result.x == pytest.approx(amd.solve().x, abs=1e-7)


@pytest.mark.parametrize("seed", [1, 2])
def test_newtons_method_takes_no_step_past_a_point_that_is_well_within_the_tolerance(seed):
    problem = pipes(make_grid_network(150, seed=seed))
    result = fs.NewtonCGSolver().fit(problem).solve()
    certify(problem, result)
    assert result.history[-2][2] > 1e-11


def test_the_last_step_needs_no_new_factor():
    problem = pipes(make_grid_network(60))
    solver = fs.NewtonCGSolver().fit(problem)
    result = solver.solve()
    certify(problem, result)
    # The start takes one too.
    assert solver.n_factorizations_ <= result.n_iter


def test_cg_gives_the_same_bits_on_any_number_of_threads():
    problem = pipes(make_random_network(15_000, 35_000))
    assert np.array_equal(fs.solve(problem, n_threads=1).x, fs.solve(problem, n_threads=3).x)
