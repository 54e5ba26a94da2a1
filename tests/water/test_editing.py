"""Removing, reconnecting and splitting elements, and adding leaks."""

import pickle

import numpy as np
import pytest
from hydraulics import epanet, line, pipe, random_network

from flowsparse.datasets import sample_path
from flowsparse.water import Condition, Control, LinkStatus, Rule, read_inp, write_inp

TEXT = sample_path("town.inp").read_text().replace("DURATION 48", "DURATION 6")


@pytest.fixture
def read(tmp_path):
    def read(text=TEXT):
        (tmp_path / "in.inp").write_text(text)
        network = read_inp(tmp_path / "in.inp")
        network.simulate()  # so that it keeps a plan
        return network

    return read


def without(*starts):
    return "\n".join(row for row in TEXT.splitlines() if not row.startswith(starts))


def assert_alike(network, expected):
    assert (network.node_ids, network.link_ids) == (expected.node_ids, expected.link_ids)
    assert np.array_equal(network.simulate().head, expected.simulate().head)


def test_edits_equal_those_made_in_the_file(read, tmp_path):
    network = read(TEXT.replace("[END]", "[VERTICES]\n9 1 2\n[REPORT]\nLINKS 9\nNODES station mill\n[END]"))
    before, ids = network.solve(), network.link_ids
    network.remove_link("9")
    assert_alike(network, read(without("9 ")))
    network.remove_node("station", with_links=True)
    network.add_pipe("12", "green", "mill", length=540, diameter=0.15, roughness=110)
    write_inp(network, tmp_path / "out.inp")
    expected = read(without("9 ", "6 ", "7 ", "station").replace("12   station", "12   green"))
    assert network.simulate().head == pytest.approx(expected.simulate().head, abs=1e-7)
    assert epanet(tmp_path / "out.inp", network).head == pytest.approx(network.solve().head, abs=0.01)
    assert before.link_ids == ids and not network.vertices


def test_a_kept_plan_sees_a_change_of_ends_alone(read):
    network, moved = read(), read(TEXT.replace("12   station", "12   green"))
    network.reconnect("12", start="green")
    assert_alike(network, moved)
    network, last = line(("head", 50), pipe(), 0.01, pipe(), 0.02), {"length": 500, "diameter": 0.3, "roughness": 100}
    network.solve()
    network.remove_link("L1")
    network.add_pipe("L1", "0", "2", **last)
    assert network.solve().flow == pytest.approx([0.01, 0.02])


def test_a_link_that_is_turned_round_keeps_its_shape(read):
    network = read()
    network.vertices["12"], flow, start = [(1, 2), (3, 4)], network.solve().flow[11], network.start_node
    network.reconnect("12", start="mill", end="station")
    assert network.solve().flow[11] == pytest.approx(-flow) and network.vertices["12"].tolist() == [[3, 4], [1, 2]]
    assert network.node_ids[start[11]] == "station"


def test_controls_and_rules_go_with_their_elements_if_asked(read):
    network = read()
    network.rules += [Rule(id, [Condition(id, "flow", ">", 1)], [("7", "closed")]) for id in ("5", "6")]
    network.controls.append(Control("7", "closed", time=10**6))
    network.remove_node("hill", with_links=True, with_controls=True)
    assert [control.link for control in network.controls] == ["7"] and [rule.id for rule in network.rules] == ["6"]
    assert network.simulate().success


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda n: n.remove_link("intake"), "link intake cannot be removed, since control 1 on link intake, control 2"),
        (lambda n: n.remove_link("7"), "rule night"),
        (lambda n: n.remove_link("8"), "rule night"),
        (lambda n: n.remove_link("gone"), "no link 'gone'"),
        (lambda n: n.remove_node("mill"), r"links meet there \(12\)"),
        (lambda n: n.remove_node("hill", with_links=True), "control 1"),
        (lambda n: n.remove_node("farm", with_links=True), "rule night"),
        (lambda n: n.remove_node("green", with_links=True), "rule night"),
        (lambda n: n.remove_node("river", with_links=True, with_controls=True), "trace_node"),
        (lambda n: n.reconnect("12", start="mill"), "same node, mill"),
        (lambda n: n.reconnect("12", start="farm", end="gone"), "no node 'gone'"),
        (lambda n: n.split_pipe("intake", node="n", pipe="p"), "pump intake is not a pipe"),
        (lambda n: n.split_pipe("1", node="mill", pipe="p"), "already a node 'mill'"),
        (lambda n: n.split_pipe("1", node="n", pipe="2"), "already a link '2'"),
        (lambda n: n.split_pipe("1", node="n", pipe="p", fraction=1), "between 0 and 1"),
        (lambda n: n.split_pipe("1", node="n", pipe="p", elevation="high"), "elevation"),
        (lambda n: n.split_pipe("3", node="n", pipe="p"), "vertices of link 3"),
        (lambda n: n.add_leak("1", "mill", area=1e-4), "already a link '1'"),
        (lambda n: n.add_leak("b", "river", area=1e-4), "is a reservoir"),
        (lambda n: n.add_leak("b", "mill", area=np.inf), "area must be positive"),
        (lambda n: n.add_leak("b", "mill", area=1e-4, discharge_coefficient=75), "at most 1"),
        (lambda n: n.add_leak("b", "mill", area=1e-4, start=0.5), "whole number of seconds"),
        (lambda n: n.add_leak("b", "mill", area=1e-4, start=60, end=60), "end after it starts"),
    ],
)
def test_an_edit_that_is_refused_changes_nothing(read, edit, cause):
    network = read()
    network.rules.append(Rule("night", [Condition("farm", "head", ">", 1)], [("7", "closed")], [("8", "open")]))
    network.options.trace_node, network.vertices["3"] = "river", [1, 2, 3]
    before = pickle.dumps(network)
    with pytest.raises(ValueError, match=cause):
        edit(network)
    assert pickle.dumps(network) == before


@pytest.mark.parametrize("seed", range(12))
def test_splitting_every_pipe_changes_no_head_or_flow(seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    network.minor_loss += rng.uniform(0, 20, len(network.link_ids))
    before = network.solve_many(demand_factor=np.ones((1, len(network.node_ids))))
    for id in np.array(network.link_ids)[network.link_kind == "pipe"].tolist():
        network.split_pipe(id, node=f"{id}+", pipe=f"{id}+", fraction=rng.uniform(0.05, 0.95))
    after = network.solve_many(demand_factor=np.ones((1, len(network.node_ids))), nodes=before.node_ids)
    assert after.success == before.success
    assert after.head == pytest.approx(before.head, abs=1e-5, nan_ok=True)
    assert after.flow[:, : len(before.link_ids)] == pytest.approx(before.flow, abs=1e-7, nan_ok=True)


def test_a_split_pipe_still_obeys_its_controls(read):
    network = read()
    network.status[4] = LinkStatus.CLOSED
    network.controls.append(Control("5", "open", time=3600))
    before = network.simulate().head
    network.split_pipe("5", node="n", pipe="p")
    assert network.simulate().head[:, :-1] == pytest.approx(before, abs=1e-6)


def test_what_the_parts_of_a_pipe_inherit():
    network = line(("head", 50), pipe(), 0.01, pipe(), 0.02)
    network.elevation[1:], network.x, network.y = (10, 20), (np.nan, 0, 4), (0, 0, 0)
    network.vertices["L1"] = [(0, 3), (4, 3)]
    network.leak_area, network.wall_reaction, network.link_tag = 1e-8, -1e-6, "iron"
    middle = network.split_pipe("L1", node="n", pipe="p", fraction=0.4)
    assert (network.x[middle], network.y[middle], network.elevation[middle]) == (1, 3, 14)
    assert {id: points.tolist() for id, points in network.vertices.items()} == {"L1": [[0, 3]], "p": [[4, 3]]}
    assert network.length.tolist() == [500, 200, 300] and network.link_tag[2] == "iron"
    assert (network.leak_area[2], network.wall_reaction[2]) == (1e-8, -1e-6)
    near_source = network.split_pipe("L0", node="m", pipe="q")
    assert network.elevation[near_source] == 10 and np.isnan(network.x[near_source])


@pytest.mark.filterwarnings(r"ignore:.*but WNTR.*no \[LEAKAGE\]")
@pytest.mark.parametrize("node", ["mill", "hill"])
@pytest.mark.parametrize(
    ("tanks", "exponent", "friction"),
    [("explicit", 0.5, ("H-W", 120)), ("implicit", 1.2, ("D-W", 1e-4)), ("explicit", 2, ("C-M", 0.011))],
)
def test_a_leak_is_an_orifice_while_it_lasts(read, tmp_path, node, tanks, exponent, friction):
    network = read()
    network.options.emitter_exponent, (network.options.headloss, network.roughness) = exponent, friction
    sound = network.simulate(tanks=tanks)
    link = network.add_leak("burst", node, area=2e-4, start=4000, end=14760, discharge_coefficient=0.7)
    run = network.simulate(tanks=tanks)
    lasts = (run.times >= 4000) & (run.times < 14760)
    expected = 0.7 * 2e-4 * np.sqrt(2 * 9.81 * run.pressure[:, network.node_index(node)]) * lasts
    assert run.flow[:, link] == pytest.approx(expected, rel=1e-3) == run.leakage.sum(axis=1)
    assert run.balance.leaked == pytest.approx(expected[lasts].mean() * 10760, rel=0.05)
    assert run.warnings == sound.warnings
    write_inp(network, tmp_path / "out.inp")
    assert epanet(tmp_path / "out.inp", network, period=True, accuracy=1e-5).flow[:, link] == pytest.approx(
        expected, abs=1e-5
    )


def test_a_leak_draws_no_water_in():
    network = line(("head", 5), pipe(), 0.0)
    link = network.add_leak("burst", "1", area=1e-4)
    assert network.solve().flow[link] == pytest.approx(0.75e-4 * np.sqrt(2 * 9.81 * 5), rel=1e-3)
    network.elevation[0] = -5
    assert network.solve().flow[link] == pytest.approx(0, abs=1e-15)
