"""Scenarios that share the vector lanes, beside the same ones solved alone."""

import numpy as np
import pytest
from hydraulics import crowded_network, random_network
from processes import run_python

from flowsparse.datasets import make_water_network, sample_path
from flowsparse.water import WaterNetwork, read_inp

N = 11


def varied(network, seed):
    rng = np.random.default_rng(seed)
    return network.diameter * rng.choice([0.5, 1, 2], (N, len(network.link_ids))), rng.uniform(0, 3, N)


@pytest.mark.parametrize("seed", range(40))
def test_snapshots_with_valves_pumps_and_short_supply(seed):
    network = random_network(seed)
    diameters, levels = varied(network, seed)
    factors = np.outer(levels, np.ones(len(network.node_ids)))
    batch = network.solve_many(diameter=diameters, demand_factor=factors, n_threads=1)
    assert batch.success.all()
    for k in range(N):
        network.diameter, network.options.demand_multiplier = diameters[k], levels[k]
        assert batch.flow[k] == pytest.approx(network.solve().flow, abs=1e-6)


@pytest.mark.parametrize("tanks", ["explicit", "implicit"])
@pytest.mark.parametrize("seed", range(10))
def test_a_period_does_not_depend_on_its_neighbours(seed, tanks):
    network = crowded_network(seed)
    diameters, levels = varied(network, seed)
    factors = np.outer(levels, np.ones(len(network.node_ids)))
    batch, backwards, alone = (
        network.simulate_many(diameter=diameters[part], demand_factor=factors[part], tanks=tanks, n_threads=1)
        for part in (slice(None), slice(None, None, -1), slice(3, 4))
    )
    assert batch.success.all() and np.array_equal(batch.head, backwards.head[::-1], equal_nan=True)
    assert np.array_equal(batch.flow[3], alone.flow[0]) and str(batch.warnings[3]) == str(alone.warnings[0])
    assert np.array_equal(batch.changes.times[batch.changes.scenario == 3], alone.changes.times)


@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 110), ("D-W", 2e-4), ("C-M", 0.012)])
@pytest.mark.parametrize("pressure_driven", [False, True])
@pytest.mark.parametrize("tanks", ["explicit", "implicit"])
def test_days_in_lanes_equal_days_alone(formula, roughness, pressure_driven, tanks):
    """The network has more chains than one block of an evaluation holds."""
    network = make_water_network(14)
    network.options.headloss, network.roughness = formula, roughness
    network.options.pressure_driven, network.options.required_pressure = pressure_driven, 60
    levels = np.linspace(0.5, 1.5, N)
    factors = np.outer(levels, np.ones(len(network.node_ids)))
    batch = network.simulate_many(demand_factor=factors, duration=6 * 3600, tanks=tanks)
    assert batch.success.all() and 0 < batch.head_residual.min() <= batch.head_residual.max() <= 1e-8
    for k in 0, 5, N - 1:
        network.options.demand_multiplier = levels[k]
        alone = network.simulate(duration=6 * 3600, tanks=tanks)
        for name in "head", "flow", "demand":
            assert getattr(batch, name)[k] == pytest.approx(getattr(alone, name), abs=1e-6)


@pytest.mark.parametrize("tanks", ["explicit", "implicit"])
def test_lanes_cut_a_zone_off_when_its_tank_runs_dry(tanks):
    """The tank holds 100 m3, and the ring under it draws 10 L/s times the level."""
    network = WaterNetwork()
    network.add_reservoir("lake", head=50)
    network.add_junction("mill", demand=0.01)
    network.add_tank("tower", elevation=30, initial_level=1, max_level=2, diameter=np.sqrt(400 / np.pi))
    for id in "abcd":
        network.add_junction(id, demand=0.0025)
    for start, end in ("lake", "mill"), ("tower", "a"), "ab", "bc", "ca", "cd":
        network.add_pipe(start + end, start, end, length=100, diameter=0.2, roughness=100)
    levels = np.linspace(0.25, 2.6, N)
    batch = network.simulate_many(demand_factor=np.outer(levels, np.ones(7)), duration=8 * 3600, tanks=tanks)
    dry = batch.times > 1e4 / levels[:, None]
    assert batch.success.all() and np.array_equal(np.isnan(batch.head), dry[..., None] & (np.arange(7) > 2))
    assert batch.flow[..., 1] == pytest.approx(0.01 * levels[:, None] * ~dry) and not batch.flow[dry, 1:].any()
    assert [[each.ids for each in own] for own in batch.warnings] == [[tuple("abcd")] * int(n) for n in dry[:, -1]]


@pytest.mark.parametrize("overflow", [False, True])
@pytest.mark.parametrize("curve", [None, "cone"])
def test_implicit_tanks_fill_up_in_lanes_as_they_do_alone(curve, overflow):
    """Only a cylinder that cannot overflow has a straight law."""
    network = WaterNetwork()
    network.curves["cone"] = [(0, 0), (1, 10), (2, 40), (3, 90)]
    network.add_reservoir("lake", head=40)
    network.add_junction("mill", demand=0.01)
    network.add_tank(
        "tower", elevation=30, initial_level=0.5, max_level=3, diameter=6, volume_curve=curve, overflow=overflow
    )
    for start, end in ("lake", "mill"), ("mill", "tower"):
        network.add_pipe(start, start, end, length=500, diameter=0.2, roughness=100)
    levels, options = np.linspace(0, 6, N), {"duration": 6 * 3600, "tanks": "implicit"}
    batch = network.simulate_many(demand_factor=np.outer(levels, np.ones(3)), **options)
    assert batch.success.all() and batch.head[0, -1, 2] == pytest.approx(33) and batch.head[-1, -1, 2] < 31
    for k, level in enumerate(levels):
        network.options.demand_multiplier = level
        alone = network.simulate(**options)
        assert batch.head[k] == pytest.approx(alone.head, abs=1e-6)
        assert batch.balance.spilled[k] == pytest.approx(alone.balance.spilled, abs=1e-4)
    assert (batch.balance.spilled[0] > 0) == overflow


def test_other_levels_of_demand_start_near_their_solutions():
    """The same change, made through a pattern, starts from the network's own solution."""
    network, levels = read_inp(sample_path("town.inp")), np.linspace(0.6, 1.4, N)
    network.demand_pattern[:], network.patterns["homes"] = "homes", [1.0]
    near = network.solve_many(demand=np.outer(levels, network.demand_at(0)))
    far = network.simulate_many(patterns={"homes": levels[:, None]}, duration=0)
    assert near.flow == pytest.approx(far.flow[:, 0], abs=1e-8) and near.n_iter.sum() < 0.8 * far.n_iter.sum()


def test_results_that_are_streamed_equal_those_that_are_not():
    """Rows of an odd length begin anywhere in a line of the cache."""
    network = make_water_network(9)
    demand = np.outer(np.linspace(0.5, 1.5, 300), network.demand_at(0))
    kept = {"nodes": network.node_ids[:71], "links": network.link_ids[:75], "n_threads": 1}
    large, small = network.solve_many(demand=demand, **kept), network.solve_many(demand=demand[-9:], **kept)
    for name in "head", "demand", "flow":
        assert np.array_equal(getattr(large, name)[-9:], getattr(small, name))


@pytest.mark.parametrize("tol", [1e-3, 1e-8, 1e-13])
def test_the_residuals_that_lanes_report_are_those_of_the_answer(tol):
    """No lane meets the tightest tolerance by itself, since that leaves no room for rounding."""
    network = make_water_network(9)
    levels, pipes = np.linspace(0.5, 1.5, N), network.link_kind == "pipe"
    batch = network.solve_many(demand=np.outer(levels, network.demand_at(0)), tol=tol)
    resistance = 4.727 * 0.3048 ** (4.871 - 3 * 1.852) * network.length[pipes] / network.roughness[pipes] ** 1.852
    flow, drop = batch.flow[:, pipes], (batch.head[:, network.start_node] - batch.head[:, network.end_node])[:, pipes]
    misfit = np.abs(drop - resistance / network.diameter[pipes] ** 4.871 * flow * np.abs(flow) ** 0.852).max(axis=1)
    assert batch.success.all() and np.all(misfit <= batch.head_residual + 1e-12)
    assert batch.head_residual.max() <= tol + 2e-12
    inflow = np.zeros_like(batch.head)
    np.add.at(inflow.T, network.end_node, batch.flow.T)
    np.subtract.at(inflow.T, network.start_node, batch.flow.T)
    assert np.all(np.abs(inflow - batch.demand).max(axis=1) <= batch.flow_residual + 1e-15)


def test_a_wild_scenario_costs_its_neighbours_nothing():
    network = read_inp(sample_path("town.inp"))
    diameters = np.tile(network.diameter, (N, 1))
    diameters[::3] *= 1e-3
    batch = network.solve_many(diameter=diameters)
    assert np.array_equal(batch.head[1], network.solve_many(diameter=diameters[1:2]).head[0], equal_nan=True)
    assert batch.success[1::3].all() and np.nanmin(batch.head[0]) < -1e6


@pytest.mark.parametrize("level", "01")
def test_narrower_vectors_give_the_same(level, monkeypatch):
    code = (
        "import numpy as np, flowsparse as fs; town = fs.water.read_inp(fs.datasets.sample_path('town.inp'));"
        "print(*town.solve_many(diameter=np.outer(np.linspace(0.7, 1.4, 9), town.diameter)).head.ravel())"
    )
    widest = np.array(run_python(code).split(), float)
    monkeypatch.setenv("FLOWSPARSE_SIMD", level)
    assert np.array(run_python(code).split(), float) == pytest.approx(widest, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_four_lanes_and_eight_give_the_same(seed, monkeypatch):
    network, batches = random_network(seed), []
    for width in 4, 8:
        monkeypatch.setattr("flowsparse.water._scenarios.many.n_lanes", lambda width=width: width)
        batches.append(network.solve_many(diameter=varied(network, seed)[0]))
    assert batches[0].success.all() and batches[0].flow == pytest.approx(batches[1].flow, abs=1e-9)


def test_fire_flow_in_four_lanes_and_in_eight(monkeypatch):
    network, flows = read_inp(sample_path("town.inp")), []
    for width in 4, 8:
        monkeypatch.setattr("flowsparse.water._studies.fire.n_lanes", lambda width=width: width)
        flows.append(network.fire_flow(minimum_pressure=10).flow)
    assert flows[0].min() > 0 and flows[0] == pytest.approx(flows[1], rel=1e-7)


def test_a_batch_leaves_no_trace_in_the_next():
    network = read_inp(sample_path("town.inp"))
    diameters, levels = varied(network, 0)
    heads = network.solve().head[network.node_kind != "junction"] - levels[:, None] / 10
    changes = [
        {"diameter": diameters},
        {"demand_factor": np.outer(levels, np.ones(len(network.node_ids)))},
        {"source_head": heads},
        {"roughness": np.outer(1 + levels / 10, network.roughness)},
        {"setting": np.outer(1 - levels / 30, network.setting)},
    ]
    for k, change in enumerate(changes + changes[::-1] + changes):
        if k >= 2 * len(changes):
            network.patterns["homes"] = network.patterns["homes"] * 1.01
            network.diameter *= 1.01
        kept, fresh = (each.solve_many(**change, n_threads=1) for each in (network, network.copy()))
        assert kept.success.all() and np.array_equal(kept.head, fresh.head)
        assert np.array_equal(kept.n_iter, fresh.n_iter)


def test_scenarios_of_patterns_leave_the_network_its_own():
    network, same = read_inp(sample_path("town.inp")), {"demand_factor": {"mill": [1, 1]}, "n_threads": 1}
    before = network.simulate_many(**same).head
    other = network.simulate_many(patterns={"homes": np.full((300, 12), 0.5)}, n_threads=1).head
    assert np.array_equal(network.simulate_many(**same).head, before) and np.array_equal(other[0], other[-1])
    assert not np.allclose(other[0], before[0])
