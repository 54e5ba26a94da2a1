"""pandas, networkx and matplotlib."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matrices import mesh

import flowsparse as fs
from flowsparse import plot
from flowsparse.datasets import make_city, sample_path
from flowsparse.water import read_inp

TOWN = read_inp(sample_path("town.inp"))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_frames_are_indexed_by_id():
    state, run = TOWN.solve(), TOWN.simulate(quantities=["flow"])
    assert state.node_frame().loc["quay", "pressure"] == pytest.approx(32)
    assert run.link_frame().loc[(7200, "intake"), "flow"] == run.flow[2, TOWN.link_index("intake")]


def test_networkx_min_cost_flow():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([("s", {"demand": -5}), "m", ("t", {"demand": 5})])
    graph.add_edge("s", "t", weight=1, capacity=2)
    graph.add_edge("s", "t", weight=9)
    graph.add_edge("s", "m", weight=2, capacity=1)
    graph.add_edge("m", "t", weight=2)
    problem = fs.Problem.from_networkx(
        graph, fs.costs.Quadratic, slope=0, intercept="weight", lower=0, upper="capacity"
    )
    result, expected = fs.solve(problem), nx.min_cost_flow(graph)
    assert result.by_edge(graph) == pytest.approx({(u, v, k): expected[u][v][k] for u, v, k in graph.edges})
    assert result.by_node(graph)["t"] == pytest.approx(9)
    with pytest.raises(ValueError, match="no attribute 'length'"):
        fs.Problem.from_networkx(graph, fs.costs.PowerLaw, resistance="length")
    with pytest.raises(ValueError, match="no node has the attribute 'laod'"):
        fs.Problem.from_networkx(graph, fs.costs.PowerLaw, resistance=1, demand="laod")


def test_a_frame_of_trips_is_read_by_its_labels():
    network = fs.traffic.TrafficNetwork([1, 2], [2, 1], 1, 1, zone_ids=[1, 2])
    for frame in (
        pd.DataFrame([[0, 1], [100, 0]], index=[2, 1], columns=[2, 1]),
        pd.DataFrame([[1, 0], [0, 100]], index=["2", "1"], columns=["1", "2"]),
        pd.DataFrame([[0, 100], [1, 0]]),
        pd.DataFrame([[0, 1], [100, 0]], columns=["2", "1"]),
    ):
        network.trips = frame
        assert fs.traffic.assign(network).flow.tolist() == [100, 1]
    unlabelled = fs.traffic.TrafficNetwork([1], [0], 1, 1, pd.DataFrame([[0, 3], [0, 0]]), zone_ids=[1, 0])
    assert fs.traffic.assign(unlabelled).flow == 3
    network.trips = pd.DataFrame([[5]], index=[1], columns=[3])
    with pytest.raises(ValueError, match=r"ids of zones \(3\)"):
        fs.traffic.assign(network)


def test_water_maps_show_the_values(ax):
    run = TOWN.simulate()
    assert np.array_equal(plot.water_map(TOWN, run, time=7200, ax=ax).collections[1].get_array(), run.pressure[2, :14])
    ax.clear()
    shown = plot.water_map(TOWN, run, "flow", file_units=True, ax=ax).collections[0].get_array()
    assert np.allclose(shown, np.sort(np.abs(run.flow[0])) * 1000)
    assert np.array_equal(plot.tank_levels(TOWN, run, ax=ax).lines[0].get_ydata(), run.head[:, 15] - 150)
    bare = TOWN.copy()
    bare.x = np.nan
    with pytest.raises(ValueError, match="no coordinates"):
        plot.water_map(bare, run, ax=ax)


def test_traffic_map_and_convergence(ax):
    result = fs.traffic.assign(make_city(5, 6))
    assert (
        plot.traffic_map(result, ax=ax).collections[0].get_array().max()
        == (result.flow / result.network.capacity).max()
    )
    assert plot.convergence(result, ax=ax).lines[0].get_ydata()[0] == result.gap_history[0]


def test_plots_name_a_wrong_argument(ax):
    for draw in plot.traffic_map, plot.convergence:
        with pytest.raises(TypeError, match="TrafficResult, not TrafficNetwork"):
            draw(make_city(5, 6), ax=ax)


def test_sparsity(ax):
    factor = fs.linalg.cholesky(mesh(6, 6))
    assert np.array_equal(plot.sparsity(factor, ax=ax).images[0].get_array() > 0, factor.L.toarray() != 0)
