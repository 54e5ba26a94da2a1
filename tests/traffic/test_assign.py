import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from roads import check_equilibrium, least_costs, odd_network, travel_time

import flowsparse as fs
from flowsparse.datasets import make_city
from flowsparse.traffic import TrafficNetwork, VehicleClass, assign, read_tntp, read_tntp_flows


@pytest.fixture
def city():
    return make_city(8, 12)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.sampled_from(["user", "system"]))
def test_odd_networks_reach_equilibrium(seed, principle):
    network = odd_network(seed)
    result = assign(network, gap=1e-11, principle=principle, unreachable="drop")
    cost = travel_time(network, result.flow) + 0.5 * network.toll
    assert result.cost == pytest.approx(cost) and np.allclose(result.skim(), least_costs(network, cost))
    routed = network.trips.toarray() * np.isfinite(result.skim())
    assert sum(pair[-1] for pair in result.dropped) == pytest.approx(network.trips.sum() - routed.sum())
    if principle == "system":
        up, down = (travel_time(network, result.flow * (1 + step)) for step in (1e-5, -1e-5))
        assert result.marginal_toll == pytest.approx((up - down) / 2e-5, rel=1e-6, abs=1e-8)
        assert result.objective == pytest.approx(result.flow @ cost)
    check_equilibrium(network, result.flow, cost + result.marginal_toll * (principle == "system"), routed)


@pytest.mark.parametrize("conical", [False, True])
def test_one_pair_agrees_with_the_arc_formulation(city, conical):
    city.trips, city.no_through, city.conical = sp.coo_array(([9000.0], ([0], [7])), shape=(12, 12)), [], conical
    demand = np.zeros(len(city.node_ids))
    demand[[0, 7]] = -9000, 9000
    cost = (fs.costs.Conical if conical else fs.costs.BPR)(city.free_flow_time, city.capacity)
    expected = (
        fs.ProjectionFixedPointSolver()
        .fit(fs.Problem.from_arcs(city.tails - 1, city.heads - 1, demand, cost, lower=0))
        .solve()
    )
    result = assign(city, gap=1e-13)
    assert result.flow == pytest.approx(expected.x, abs=0.01)
    assert result.objective == pytest.approx(expected.objective, rel=1e-9)


def test_classes_with_their_own_weights_and_bans(city):
    city.toll[::5] = 2
    banned = np.argsort(assign(city).flow * (city.capacity < 1e4))[-3:]
    lorries = VehicleClass("lorry", 0.1 * city.trips.T, car_equivalent=2.5, distance_weight=1.5, banned=banned)
    result = assign(city, classes=[VehicleClass("car", city.trips, toll_weight=0.3), lorries], gap=1e-12)
    cars, heavy = result.class_flow
    assert result.flow == pytest.approx(cars + 2.5 * heavy) and not heavy[banned].any()
    time, lorry_cost = travel_time(city, result.flow), 1.5 * city.length
    lorry_cost[banned] = np.inf
    check_equilibrium(city, cars, time + 0.3 * city.toll, city.trips)
    check_equilibrium(city, heavy, time + lorry_cost, lorries.trips)
    assert np.allclose(result.skim(vehicle_class="lorry"), least_costs(city, time + lorry_cost))
    assert result.select_link(30).values.sum() == pytest.approx(result.flow[30])
    assert result.select_link(30, vehicle_class="lorry").values.sum() == pytest.approx(heavy[30])
    assert result.to_frame()["flow_lorry"].tolist() == heavy.tolist()


def test_paths_are_walks_that_add_up(city):
    result = pickle.loads(pickle.dumps(assign(city)))
    paths, served = result.paths, np.zeros((12, 12))
    for k, links in enumerate(np.split(paths.links, paths.indptr[1:-1])):
        ends = city.zone_ids[[paths.origin[k], paths.destination[k]]]
        assert np.array_equal(np.r_[ends[0], city.heads[links]], np.r_[city.tails[links], ends[1]])
        served[paths.origin[k], paths.destination[k]] += paths.flow[k]
    assert served == pytest.approx(city.trips.toarray())
    assert np.bincount(paths.links, np.repeat(paths.flow, np.diff(paths.indptr)), len(city.tails)) == pytest.approx(
        result.flow
    )
    assert result.skim()[3, 5] == result.skim().to_frame().loc[3, 5]
    assert result.skim()[3, 5] == pytest.approx(result.skim(result.time).values[2, 4])
    with pytest.raises(KeyError):
        result.skim()[0, 5]
    assert np.array_equal(result.skim()[3, :], result.skim().values[2])


def test_bans_as_a_set_and_not_as_zeros_and_ones(city):
    assert not assign(city, classes=[VehicleClass("all", city.trips, banned={30, 31})]).flow[30:32].any()
    with pytest.raises(ValueError, match="mask of zeros and ones"):
        assign(city, classes=[VehicleClass("all", city.trips, banned=1 * (np.arange(len(city.tails)) == 30))])


def test_threads_change_no_bit():
    city = make_city(16, 60)
    assert np.array_equal(assign(city, n_threads=1).flow, assign(city, n_threads=3).flow)


def test_warm_start_after_changes(city):
    first = assign(city, gap=1e-12)
    assert assign(city, warm_start=first).n_iter == 0
    trips = city.trips.toarray() * 1.02
    trips[0, 1], city.capacity[3] = 0, 300
    city.trips, busiest = trips, np.argmax(first.flow * (city.capacity < 1e4))
    classes = [VehicleClass("all", trips, banned=[busiest]), VehicleClass("new", 0.1 * trips.T)]
    warm, cold = (assign(city, classes=classes, gap=1e-13, warm_start=start) for start in (first, None))
    assert warm.flow == pytest.approx(cold.flow, abs=0.01) and warm.class_flow[0, busiest] == 0
    with pytest.raises(ValueError, match="other tails"):
        assign(make_city(8, 11), warm_start=first)


def test_trips_without_a_route_are_named():
    network = TrafficNetwork(["a"], ["b"], 1, 1, [[7, 2], [3, 0]], zone_ids=["a", "b"])
    with pytest.raises(fs.NoRouteError, match="3 trips have no route: from zone b to a") as caught:
        assign(network)
    assert pickle.loads(pickle.dumps(caught.value)).pairs == [("all", "b", "a", 3)]


def test_no_trips(city):
    city.trips = np.zeros((12, 12))
    result = assign(city)
    assert result.success and not result.flow.any() and result.gap == 0


@pytest.mark.parametrize(("limit", "status"), [({"max_iter": 1}, "max_iter"), ({"time_limit": 0}, "time_limit")])
def test_limits(city, limit, status, capsys):
    with pytest.warns(fs.ConvergenceWarning):
        result = assign(city, gap=1e-12, progress=True, **limit)
    assert (result.success, result.status, result.gap) == (False, status, result.gap_history[-1])
    assert "gap" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda n: n.capacity.put(4, 0), r"capacity\[4\]"),
        (lambda n: n.free_flow_time.put(2, np.nan), r"free_flow_time\[2\] is nan"),
        (lambda n: setattr(n, "trips", np.ones((2, 2))), "12 zones"),
        (lambda n: setattr(n, "trips", -np.eye(12)), r"trips\[0, 0\] is negative"),
        (lambda n: setattr(n, "distance_weight", -100), "must not be negative"),
        (lambda n: setattr(n, "no_through", [9999]), "no such node"),
    ],
)
def test_bad_edits(city, edit, message):
    edit(city)
    with pytest.raises(ValueError, match=message):
        assign(city)


@pytest.mark.skipif("FLOWSPARSE_DATA" not in os.environ, reason="needs the public data")
@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "Barcelona", "ChicagoSketch"])
def test_published_equilibria(name):
    folder = Path(os.environ["FLOWSPARSE_DATA"]) / "traffic"
    case = json.loads((folder / "cases.json").read_text())[name]
    weights = {key: value for key, value in case.items() if key.endswith("weight")}
    network = read_tntp(folder / f"{name}_net.tntp", folder / f"{name}_trips.tntp", **weights)
    result = assign(network, gap=1e-12)
    assert result.objective == pytest.approx(case["objective"], rel=1e-11)
    assert result.time == pytest.approx(
        travel_time(network, read_tntp_flows(folder / f"{name}_flow.tntp", network)), rel=1e-6
    )
