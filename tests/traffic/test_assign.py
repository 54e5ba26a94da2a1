import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import floyd_warshall

import flowsparse as fs
from flowsparse.datasets import make_city
from flowsparse.traffic import TrafficNetwork, VehicleClass, assign, read_tntp, read_tntp_flows


@pytest.fixture
def city():
    return make_city(8, 12)


def travel_time(network, flow):
    load, steep = flow / network.capacity, np.where(network.conical, network.power, 2)
    beta = (2 * steep - 1) / (2 * steep - 2)
    cone = 2 + np.hypot(steep * (1 - load), beta) - steep * (1 - load) - beta
    return network.free_flow_time * np.where(network.conical, cone, 1 + network.alpha * load**network.power)


def least_costs(network, cost):
    """Between zones, by Floyd and Warshall, with each closed node split into one that is left and one reached."""
    n = len(network.node_ids)
    tails, heads, zones = (
        np.searchsorted(network.node_ids, ids) for ids in (network.tails, network.heads, network.zone_nodes)
    )
    arrival = np.arange(n) + n * np.isin(network.node_ids, network.no_through)
    dense = np.full((2 * n, 2 * n), np.inf)
    np.minimum.at(dense, (tails, arrival[heads]), cost + 1e-300)
    ends = np.nonzero(np.isfinite(dense))
    matrix = floyd_warshall(sp.csr_array((dense[ends], ends), shape=dense.shape))[np.ix_(zones, arrival[zones])]
    np.fill_diagonal(matrix, 0)
    return matrix


def check_equilibrium(network, flow, cost, trips, gap=1e-9):
    trips = sp.csr_array(trips).toarray()
    for node in network.node_ids:
        zone = network.zone_nodes == node
        net = flow[network.heads == node].sum() - flow[network.tails == node].sum()
        assert net == pytest.approx(trips[:, zone].sum() - trips[zone].sum(), abs=1e-9 * trips.sum())
    assert flow.min() >= 0
    assert least_costs(network, cost)[trips > 0] @ trips[trips > 0] == pytest.approx(
        flow[flow > 0] @ cost[flow > 0], rel=gap
    )


def odd_network(seed):
    """Free links, constant times, fractional powers, parallel links, loops, closed zones and ids with gaps."""
    rng = np.random.default_rng(seed)
    n, n_zones = rng.integers(4, 10), rng.integers(2, 5)
    ids, extra = np.sort(rng.choice(1000, n, replace=False)), rng.integers(n, size=(2, rng.integers(25)))
    tails, heads = np.r_[np.arange(n), extra[0]], np.r_[np.roll(np.arange(n), 1), extra[1]]
    m, conical = len(tails), rng.random(len(tails)) < 0.2
    trips = rng.uniform(0, 100, (n_zones, n_zones)) * (rng.random((n_zones, n_zones)) < 0.7)
    return TrafficNetwork(
        ids[tails],
        ids[heads],
        rng.choice([0, 1, 2, 5], m),
        rng.uniform(20, 100, m),
        trips,
        zone_ids=ids[rng.choice(n, n_zones, replace=False)],
        no_through=ids[: rng.integers(2)],
        alpha=rng.choice([0, 0.15, 1], m),
        power=np.where(conical, 4, rng.choice([0, 0.5, 1, 2.5, 4, 8], m)),
        conical=conical,
        toll=rng.choice([0, 0, 3], m),
        toll_weight=0.5,
    )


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
    assert result.skim()[3, 5] == result.skim().to_frame().loc[3, 5] == result.skim(result.time).values[2, 4]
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
