import multiprocessing
import os
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from problems import SOLVERS, bounded_pipes, certify

import flowsparse as fs
from flowsparse._runtime import scenarios as _scenarios
from flowsparse.datasets import make_city, make_random_network, make_water_network, sample_path
from flowsparse.traffic import assign, assign_many
from flowsparse.water import read_inp

PROBLEM = bounded_pipes(make_random_network(40, 70))
TOWN = read_inp(sample_path("town.inp"))
DEMANDS = np.outer(np.linspace(0.5, 2, 150), TOWN.demand_at(0))


@pytest.mark.parametrize("Solver", SOLVERS)
@pytest.mark.parametrize("linear_solver", ["cholesky", "cg"])
def test_solvers_mark_the_scenarios_that_fail(Solver, linear_solver):
    b = np.outer([1, 1.001, 1, 1000, 0.999], PROBLEM.b)
    b[2, 0] = np.nan
    costs = [fs.costs.PowerLaw(1, exponent) for exponent in (1, 1.5, 2, 2, 3)]
    solver = Solver(n_threads=2, linear_solver=linear_solver).fit(PROBLEM)
    batch = solver.solve_many(b=b, cost=costs, keep="x")
    assert batch.status.tolist() == ["optimal", "optimal", "error", "infeasible", "optimal"]
    assert "b[0] is nan" in batch.message[2] and np.isnan(batch.x[2:4]).all() and batch.multipliers is None
    for k in 0, 1, 4:
        assert np.array_equal(batch.x[k], solver.solve(b=b[k], cost=costs[k]).x)


def variants(n):
    rng = np.random.default_rng(0)
    status = np.tile(TOWN.status, (n, 1))
    status[np.arange(n), rng.integers(len(TOWN.link_ids), size=n)] = 0
    return {
        "demand_factor": rng.uniform(0.5, 1.5, (n, 16)),
        "roughness": TOWN.roughness * rng.uniform(0.7, 1.1, (n, 19)),
        "diameter": TOWN.diameter * rng.uniform(0.9, 1.1, (n, 19)),
        "source_head": rng.uniform([98, 151], [102, 154], (n, 2)),
        "status": status,
    }


@pytest.mark.parametrize("period", [False, True])
def test_water_scenarios_equal_edited_networks(period):
    changes = variants(40)
    many = TOWN.simulate_many if period else TOWN.solve_many
    batch = many(**changes, n_threads=3)
    assert batch.success.all() and np.array_equal(batch.head, many(**changes, n_threads=1).head, equal_nan=True)
    for k in range(40):
        network = TOWN.copy()
        network.base_demand *= changes["demand_factor"][k, :14]
        network.roughness, network.diameter, network.status = (
            changes[name][k] for name in ("roughness", "diameter", "status")
        )
        network.elevation[14], network.initial_level[15] = changes["source_head"][k] - [0, 150]
        alone = network.simulate() if period else network.solve()
        assert batch.head[k] == pytest.approx(alone.head, abs=1e-3, nan_ok=True)
        kinds = [item.kind for item in batch.warnings[k] if item.kind != "change_undone"]
        assert kinds == [item.kind for item in alone.warnings]
    assert len(batch.node_frame().loc[39]) == len(alone.node_frame())


def test_a_bad_water_scenario_costs_no_other(capsys):
    demand = DEMANDS[:40].copy()
    demand[[3, 4], [2, 14]] = np.nan, 1
    batch = TOWN.solve_many(demand=demand, nodes=["mill"], quantities=["demand"], progress=True, n_threads=1)
    assert np.flatnonzero(~batch.success).tolist() == [3, 4] and "demand of market cannot be nan" in batch.message[3]
    assert batch.demand[batch.success, 0] == pytest.approx(demand[batch.success, 7])
    assert "40/40" in capsys.readouterr().err


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1])
@pytest.mark.parametrize(("scenario", "link"), [(0, 0), (8, 11)])
def test_one_value_beyond_either_bound_is_found(value, scenario, link):
    minor_loss = np.tile(TOWN.minor_loss, (9, 1))
    minor_loss[scenario, link] = value
    batch = TOWN.solve_many(minor_loss=minor_loss)
    assert np.flatnonzero(~batch.success).tolist() == [scenario]
    assert f"minor_loss of {TOWN.link_ids[link]} cannot be" in batch.message[scenario]


def test_pressure_driven_scenarios_may_put_demand_anywhere():
    network = TOWN.copy()
    network.options.pressure_driven, network.options.required_pressure = True, 20
    assert 0 < network.solve_many(demand=5 * np.eye(16)[:1]).demand[0, 0] < 1


@pytest.mark.parametrize("changes", [{}, {"demand": np.ones(16)}, {"demand": DEMANDS, "roughness": np.ones((2, 19))}])
def test_bad_shapes_raise(changes):
    with pytest.raises(ValueError, match="scenarios"):
        TOWN.solve_many(**changes)


def check_executor(executor):
    assert np.array_equal(TOWN.solve_many(demand=DEMANDS, executor=executor).head, TOWN.solve_many(demand=DEMANDS).head)
    b = np.outer([1, 1.001], PROBLEM.b)
    batch = fs.NewtonCGSolver().fit(PROBLEM).solve_many(b=b, executor=executor)
    assert batch.x @ PROBLEM.A.T == pytest.approx(b, abs=1e-6)
    city = make_city(12, 40)
    capacity = np.outer([0.8, -1], city.capacity)
    batch = assign_many(city, capacity=capacity, trips=[2 * city.trips] * 2, gap=1e-12, executor=executor)
    city.capacity, city.trips = capacity[0], 2 * city.trips
    assert batch.flow[0] == pytest.approx(assign(city, gap=1e-12).flow, abs=0.1) and "capacity[0]" in batch.message[1]


def check_unpicklable_costs(executor):
    """Lambdas, and functions of a notebook, whose `__main__` the workers do not share."""
    notebook = {"__name__": "__main__"}
    exec("def marginal(x): return x * [1, 2]", notebook)
    for marginal in (lambda x: x * [1, 2]), notebook["marginal"]:
        problem = fs.Problem(fs.costs.Custom(marginal, lambda x: 0 * x + [1, 2]), [[1, 1]], 3)
        batch = fs.NewtonCGSolver().fit(problem).solve_many(b=[[3], [6]], executor=executor)
        assert batch.x == pytest.approx(np.array([[2, 1], [4, 2]]))


def test_a_thread_pool_needs_no_pickles():
    with ThreadPoolExecutor(2) as pool:
        check_unpicklable_costs(pool)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_pool_forked_after_openmp_has_run():
    assign(make_city(12, 40), n_threads=2)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        check_executor(pool)


def test_chunks_in_flight_are_bounded(monkeypatch):
    monkeypatch.setattr(_scenarios, "_MAX_IN_FLIGHT", 3)
    monkeypatch.setattr(_scenarios, "_MAX_CHUNK", 5)
    unread, most = set(), []

    class Watched(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            future.result = lambda read=future.result: unread.remove(future) or read()
            unread.add(future)
            most.append(len(unread))
            return future

    with Watched(2) as pool:
        assert TOWN.solve_many(demand=DEMANDS, executor=pool).success.all()
    assert (len(most), max(most)) == (30, 3)


def test_scenarios_queued_behind_one_that_kills_its_worker_are_not_lost():
    class OneWorker:
        """Loses everything that it holds when it meets the scenario with no demand."""

        def __init__(self):
            self.held, self.lost = {}, set()

        def submit(self, function, *arguments):
            future = Future()
            self.held[future] = not arguments[-1]["demand"].any()

            def result():
                if any(self.held.values()):
                    self.lost.update(self.held)
                    self.held.clear()
                if future in self.lost:
                    raise RuntimeError("the worker died")
                del self.held[future]
                return function(*arguments)

            future.result = result
            return future

    demands = DEMANDS[:8].copy()
    demands[3] = 0
    assert np.flatnonzero(~TOWN.solve_many(demand=demands, executor=OneWorker()).success).tolist() == [3]


def deadly(marker, once):
    """A cost that kills the worker that evaluates it."""

    def marginal(x):
        if not (once and marker.exists()):
            marker.touch()
            os._exit(1)
        return x

    return fs.costs.Custom(marginal, np.ones_like)


@pytest.mark.filterwarnings("ignore")
def test_dask_with_workers_that_die(tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"allowed_failures": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, scheduler_kwargs=scheduler, silence_logs=50) as cluster, Client(cluster) as client:
        check_executor(client.get_executor())
        check_unpicklable_costs(client.get_executor())
        costs = [fs.costs.Quadratic(1)] * 12
        costs[3] = deadly(tmp_path / "once", once=True)
        solver = fs.NewtonCGSolver().fit(PROBLEM)
        batch = solver.solve_many(cost=costs, executor=client.get_executor())
        assert (tmp_path / "once").exists() and batch.success.all() and np.allclose(batch.x, batch.x[0], atol=1e-6)
        costs[3] = deadly(tmp_path / "always", once=False)
        batch = solver.solve_many(cost=costs, executor=client.get_executor())
        assert np.flatnonzero(~batch.success).tolist() == [3] and "KilledWorker" in batch.message[3]


def test_python_threads_share_a_network_and_a_solver():
    network, solver = make_water_network(12), fs.NewtonCGSolver().fit(PROBLEM)
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: (network.simulate().head, solver.solve()), range(8)))
    for head, result in runs:
        assert np.array_equal(head, runs[0][0])
        certify(PROBLEM, result)


@pytest.mark.skipif(
    not os.path.exists("/proc/self/statm") or "LD_PRELOAD" in os.environ, reason="reads plain memory use"
)
def test_memory_stays_flat():
    def resident():
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    demand, sizes = np.tile(DEMANDS[:100], (5, 1)), []
    for _ in range(110):
        TOWN.solve_many(demand=demand)
        sizes.append(resident())
    assert sizes[-1] - sizes[9] < 4e6


@pytest.mark.parametrize(("n", "grain"), [(200, 0), (200, 33), (400, 54), (1000, 32)])
def test_two_threads_get_about_half_of_the_scenarios_each(n, grain):
    study, loads = SimpleNamespace(grain=grain, width=8, ample_chunk=128), [0, 0]
    while n_left := n - sum(loads):
        loads[loads.index(min(loads))] += min(_scenarios._chunk_for_threads(study, n, n_left, 2), n_left)
    assert max(loads) <= 0.54 * n
