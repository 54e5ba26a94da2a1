"""pandas and networkx."""

import networkx as nx
import pandas as pd
import pytest

import flowsparse as fs
from flowsparse.datasets import sample_path
from flowsparse.water import read_inp

TOWN = read_inp(sample_path("town.inp"))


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
