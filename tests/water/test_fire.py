"""Fire flow, against closed forms, bisection on plain snapshots, and EPANET."""

import pickle

import numpy as np
import pytest
from hydraulics import add_link, epanet, line, pipe, random_network, valve
from random_files import RandomFile

from flowsparse.datasets import make_water_network, sample_path
from flowsparse.exceptions import ConvergenceWarning
from flowsparse.water import Control, WaterNetwork, read_inp, write_inp
from flowsparse.water._plan.reuse import plan_of

TOWN = read_inp(sample_path("town.inp"))
LAKE = ("head", 60)


def carried(loss, length=500):
    """The flow with which a `pipe()` loses so much."""
    return line(("head", loss), pipe(length), ("head", 0)).solve().flow[0]


def drawing(network, node, flow):
    """The network with a further demand that no pattern, multiplier or pressure changes."""
    network = network.copy()
    if network.options.pressure_driven:
        network.add_junction("hose", elevation=-1e4)
        network.add_valve("hose", node, "hose", kind="TCV", diameter=1)
        node = "hose"
    network.add_demand(node, flow / network.options.demand_multiplier)
    return network


def bisect(network, node, residual, minimum=None, time=0):
    """The largest flow that keeps the pressures, and the node that then has least to spare."""
    n, k = len(network.node_ids), network.node_index(node)
    floor = np.full(n, -np.inf)
    if minimum is not None:
        has_demand = np.bincount(network.demand_node, network.base_demand > 0, n) > 0
        floor[has_demand & (network.solve(time).pressure >= minimum)] = minimum
    floor[k], low, high, loaded = residual, 0, 4, drawing(network, node, 1)
    for _ in range(34):
        loaded.base_demand[-1] = (middle := (low + high) / 2) / network.options.demand_multiplier
        spare = np.nan_to_num(loaded.solve(time).pressure[:n], nan=-1e9) - floor
        low, high = (middle, high) if spare.min() >= 0 else (low, middle)
    return low, network.node_ids[spare.argmin()]


def check(network, nodes=None, residual=14.0, minimum=None, time=0):
    fire = network.fire_flow(nodes, residual_pressure=residual, minimum_pressure=minimum, time=time)
    assert fire.success.all() and fire.message == "verified"
    for k, node in enumerate(fire.node_ids):
        if fire.limit[k] in ("hydrant", "customer"):
            flow, limiting = bisect(network, node, residual, minimum, time)
            assert (fire.flow[k], fire.limiting_node[k]) == (pytest.approx(flow, rel=1e-5, abs=1e-8), limiting)
    return fire


def test_one_pipe_by_hazen_and_williams():
    fire = line(LAKE, pipe(), 0.02).fire_flow(residual_pressure=20, required_flow=0.1)
    resistance = 10.667 * 500 / 100**1.852 / 0.3**4.871
    assert fire.flow[0] + 0.02 == pytest.approx((40 / resistance) ** (1 / 1.852), rel=1e-4)
    assert 60 - fire.static_pressure[0] == pytest.approx(resistance * 0.02**1.852, rel=1e-4)
    assert 60 - fire.pressure_at_required[0] == pytest.approx(resistance * 0.12**1.852, rel=1e-4)
    assert fire.pressure[0] == pytest.approx(20, abs=1e-6) and fire.adequate[0]
    assert (fire.limit[0], fire.limiting_node[0], fire.lowest_node[0]) == ("hydrant", "1", None)


@pytest.mark.parametrize("minimum", [None, 20])
@pytest.mark.parametrize("change", ["none", "pressure_driven", "emitters", "darcy"])
def test_the_town_agrees_with_bisection(change, minimum):
    network = TOWN.copy()
    network.options.demand_multiplier = 1.2
    if change == "pressure_driven":
        network.options.pressure_driven, network.options.required_pressure = True, 30
    elif change == "emitters":
        network.emitter[:14:2] = 5e-4
    elif change == "darcy":
        network.options.headloss, network.roughness = "D-W", 2e-4
    fire = check(network, minimum=minimum, time=7 * 3600)
    assert set(fire.limit) == ({"hydrant", "customer"} if minimum else {"hydrant"})
    assert fire.pressure[fire.limit == "hydrant"] == pytest.approx(14, abs=1e-6)
    assert fire.lowest_pressure[fire.limit == "customer"] == pytest.approx(20, abs=1e-6)
    # Bisection would take over fifty.
    assert fire.n_iter.max() < 25


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_valves_pumps_and_controls_agree_with_bisection(seed, tmp_path):
    (tmp_path / "random.inp").write_text(RandomFile(seed).text())
    check(read_inp(tmp_path / "random.inp"), ["a", "c", "v2", "w1"], 20, [None, 30][seed % 2])


def test_hydrants_and_customers_in_chains_and_trees():
    network = make_water_network(7)
    fire = check(network, network.node_ids[:49:3], minimum=30)
    assert "customer" in fire.limit and fire.n_iter.max() < 15


def test_a_mesh_that_is_factored_by_supernodes():
    network, side = WaterNetwork(), 30
    for k in range(side**2):
        network.add_junction(str(k), demand=1e-4)
        for other in [k - 1] * (k % side > 0) + [k - side] * (k >= side):
            add_link(network, f"{other}-{k}", str(other), str(k), pipe(diameter=0.2))
    network.add_reservoir("lake", head=60)
    add_link(network, "inlet", "lake", "0", valve("PRV", 50))
    assert plan_of(network).layout.analysis.method == "supernodal"
    assert check(network, ["465", "899"]).n_iter.max() < 10


def test_epanet_finds_the_same_pressures(tmp_path):
    fire = TOWN.fire_flow(required_flow=0.02)
    for k, node in enumerate(fire.node_ids):
        for flow, pressure in (fire.flow[k], 14), (0.02, fire.pressure_at_required[k]):
            write_inp(drawing(TOWN, node, flow), tmp_path / "fire.inp")
            found = epanet(tmp_path / "fire.inp", TOWN).head - TOWN.elevation
            assert found[k] == pytest.approx(pressure, abs=0.01, rel=1e-4)
        others = np.setdiff1d(TOWN.demand_node[TOWN.base_demand > 0], k)
        found = drawing(TOWN, node, fire.flow[k]).solve().pressure[others]
        assert fire.lowest_pressure[k] == pytest.approx(found.min())
        assert fire.lowest_node[k] == TOWN.node_ids[others[found.argmin()]]


def test_no_answer_depends_on_the_others_or_on_the_threads():
    network = TOWN.copy()
    network.controls.append(Control("low_quarter", 20, node="mill", below=30))
    options = {"minimum_pressure": 15, "required_flow": 0.03}
    alone = [network.fire_flow(node, n_threads=1, **options).frame() for node in network.node_ids[:14]]
    order = np.random.default_rng(0).integers(14, size=200)
    for n_threads in 1, 3:
        together = network.fire_flow([network.node_ids[k] for k in order], n_threads=n_threads, **options).frame()
        assert all(together.iloc[[row]].equals(alone[k]) for row, k in enumerate(order))


def test_hydrants_that_are_cut_off_or_already_too_low():
    network = line(LAKE, pipe(), 0.01, pipe(), 0, pipe(status=0), 0.01)
    network.elevation[2] = 50
    fire = network.fire_flow(["2", "3"], minimum_pressure=5, required_flow=0.01)
    assert fire.success.all() and fire.flow.tolist() == [0, 0] and fire.limit.tolist() == ["hydrant", "cut_off"]
    assert fire.pressure[0] == fire.static_pressure[0] < 10 and np.isnan(fire.pressure_at_required[1])
    assert fire.already_low == ("3",) and fire.warnings[0].kind == "cut_off" and not fire.adequate.any()


def test_customers_that_are_already_too_low_are_named_and_limit_nothing():
    network = line(LAKE, pipe(), 0, pipe(), 1e-9, pipe(), 1e-9)
    network.elevation[2:] = 55, 20
    fire = network.fire_flow("1", minimum_pressure=10)
    assert fire.already_low == ("2",) and fire.limiting_node[0] == "3" and fire.flow == pytest.approx(carried(30))
    assert network.fire_flow("1", minimum_pressure=10, customers=["2"]).flow == pytest.approx(carried(46))


@pytest.mark.parametrize("link", [valve("TCV"), valve("PRV", 30)])
def test_a_hydrant_that_nothing_limits_gets_max_flow(link):
    for options, most in ({}, 100), ({"max_flow": 0.2}, 0.2):
        fire = line(LAKE, link, 0).fire_flow(**options)
        assert (fire.flow[0], fire.limit[0], fire.limiting_node[0]) == (most, "max_flow", None)
        assert fire.pressure[0] >= 30


@pytest.mark.parametrize("setting", [14, 30])
def test_a_reducing_valve_opens_before_the_pressure_is_lost(setting):
    fire = line(LAKE, pipe(), 0, valve("PRV", setting), 0).fire_flow("2")
    assert fire.flow == pytest.approx(carried(46), rel=1e-6)


@pytest.mark.parametrize(("link", "passed"), [(valve("FCV", 0.05), 0.05), (valve("PSV", 40), carried(20))])
def test_no_hydrant_draws_through_a_valve_beyond_its_setting(link, passed):
    network = line(LAKE, pipe(), 0, link, 0, pipe(50), 0.01)
    fire = network.fire_flow(["2", "3"], required_flow=[passed - 0.011, passed])
    assert fire.flow == pytest.approx(passed - 0.01, rel=1e-6) and fire.adequate.tolist() == [True, False]
    assert (fire.limit.tolist(), fire.limiting_node.tolist()) == (["valve"] * 2, ["2"] * 2)
    assert np.isnan(fire.pressure_at_required).tolist() == [False, True]
    network.base_demand[-1] = 1.1 * passed
    assert network.fire_flow("3", residual_pressure=1).flow[0] < 1e-8


def test_a_sustaining_valve_may_not_shut_off_customers_who_are_to_keep_a_pressure():
    network = line(LAKE, pipe(), 0, valve("PSV", 40), 0.01)
    assert network.fire_flow("1").flow == pytest.approx(carried(46) - 0.01)
    fire = network.fire_flow("1", minimum_pressure=10)
    assert fire.limit[0] == "valve" and fire.flow == pytest.approx(carried(20) - 0.01)


def test_controls_on_pressure_act_as_in_a_snapshot():
    network = line(LAKE, pipe(), 0)
    add_link(network, "spare", "0", "1", pipe(status=0))
    network.controls.append(Control("spare", "open", node="1", below=30))
    assert check(network).flow == pytest.approx(2 * carried(46))
    network.status[1], network.controls[0].action = 1, "closed"
    fire = check(network)
    assert fire.flow == pytest.approx(2 * carried(30), rel=1e-5) and fire.pressure == pytest.approx(30, abs=1e-3)
    network.status[:], network.controls[0].action = 0, "open"
    fire = network.fire_flow()
    assert np.isnan(fire.static_pressure[0]) and fire.flow == pytest.approx(carried(46))


def test_a_pump_of_constant_power_that_has_nowhere_else_to_deliver():
    assert check(line(("head", 0), {"power": 1e4}, 0, pipe(), 0)).flow.min() > 0.05


@pytest.mark.parametrize("seed", [37, 201, *range(10)])
def test_tangles_of_valves_get_verified_answers(seed):
    network = random_network(seed)
    fire = network.fire_flow(minimum_pressure=10)
    assert fire.success.all()
    for k in np.flatnonzero(fire.flow):
        state = drawing(network, fire.node_ids[k], fire.flow[k]).solve()
        assert state.pressure[network.node_index(fire.node_ids[k])] >= 14 - 1e-5


def test_a_pump_without_speed_is_off():
    network = line(LAKE, pipe(), 0, {"curve": [(0.1, 30)], "speed": 0}, ("head", 20))
    assert check(network).flow == pytest.approx(carried(46))


def test_a_snapshot_that_fails_gives_no_flows():
    network = line(("head", 50), {"power": 1e3}, ("head", 10), pipe(), 0)
    with pytest.warns(ConvergenceWarning):
        fire = network.fire_flow(required_flow=0.1)
    assert not fire.success[0] and fire.limit[0] == "failed" and np.isnan(fire.flow[0]) and not fire.adequate[0]


@pytest.mark.parametrize("tol", [1e-13, 1e-4])
def test_the_pressure_meets_its_limit_at_any_tolerance(tol):
    assert TOWN.fire_flow(tol=tol).pressure == pytest.approx(14, abs=max(100 * tol, 1e-7))


def test_the_result_pickles_and_may_be_empty():
    fire = TOWN.fire_flow(["mill", "farm"], residual_pressure=[14, 20])
    assert pickle.loads(pickle.dumps(fire)).frame().equals(fire.frame()) and fire.adequate is None
    assert fire.frame().pressure.to_dict() == pytest.approx({"mill": 14, "farm": 20})
    assert len(TOWN.fire_flow([]).frame()) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": ["nowhere"]}, "no node 'nowhere'"),
        ({"nodes": ["hill"]}, "hydrant must be a junction, but hill is a tank"),
        ({"customers": ["river"]}, "customer must be a junction"),
        ({"residual_pressure": [1, 2]}, "residual_pressure has shape"),
        ({"residual_pressure": np.nan}, "residual_pressure is nan"),
        ({"minimum_pressure": np.nan}, "minimum_pressure"),
        ({"required_flow": -1}, "required_flow"),
        ({"required_flow": 2, "max_flow": 1}, "max_flow is 1"),
        ({"max_flow": np.inf}, "max_flow"),
        ({"time": -1}, "time"),
        ({"tol": 1}, "tol"),
        ({"n_threads": 0}, "n_threads"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        TOWN.fire_flow(**options)
