"""EPANET as a peer, random networks, and a verifier written from the textbook laws alone."""

import os
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from flowsparse.water import LinkStatus, WaterNetwork

FLOW_UNITS = [0.3048**3, 6.30901964e-5, 0.0438126364, 0.0526167824, 0.0142764102]
FLOW_UNITS += [1e-3, 1e-3 / 60, 1 / 86.4, 1 / 3600, 1 / 86400, 1]


def epanet(path, network, period=False, accuracy=1e-7):
    """Its results at the report times, in SI and in the order of `network`."""
    en = pytest.importorskip("epanet.toolkit")
    project, rows, converged = en.createproject(), [], True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            en.open(project, str(path), os.devnull, "")
            en.setoption(project, en.ACCURACY, accuracy)
            en.setoption(project, en.TRIALS, 200)
            nodes = [en.getnodeindex(project, id) for id in network.node_ids]
            links = [en.getlinkindex(project, id) for id in network.link_ids]
            en.openH(project)
            en.initH(project, 0)
            while True:
                time = en.runH(project)
                converged &= en.getstatistic(project, en.ITERATIONS) < 200
                if time % network.options.report_step == 0 and time <= network.options.duration:
                    at_nodes = [[en.getnodevalue(project, k, what) for k in nodes] for what in (en.HEAD, en.DEMAND)]
                    rows.append([*at_nodes, [en.getlinkvalue(project, k, en.FLOW) for k in links]])
                if not period or en.nextH(project) <= 0:
                    break
            unit = en.getflowunits(project)
    finally:
        en.deleteproject(project)
    head, demand, flow = (np.array([row[k] for row in rows])[slice(None) if period else 0] for k in range(3))
    scale = FLOW_UNITS[unit]
    return SimpleNamespace(
        head=head * (0.3048 if unit < 5 else 1), demand=demand * scale, flow=flow * scale, converged=converged
    )


def epanet_quality_data(path, network):
    """What it has read of quality, energy and vertices, in the file's units and in the order of `network`."""
    en = pytest.importorskip("epanet.toolkit")
    project = en.createproject()

    def options(*names):
        return [en.getoption(project, getattr(en, name)) for name in names]

    def pattern(index):
        return en.getpatternid(project, int(index)) if index else None

    def source(k):
        try:
            kind, value, index = (en.getnodevalue(project, k, w) for w in (en.SOURCETYPE, en.SOURCEQUAL, en.SOURCEPAT))
        except Exception:  # it has none
            return -1, 0, None
        return kind, value, pattern(index)

    def curve(index):
        points = [en.getcurvevalue(project, index, k + 1) for k in range(en.getcurvelen(project, index))]
        return np.ravel(np.multiply(points, (FLOW_UNITS[en.getflowunits(project)], 1)))

    def of_tanks(what, default=0):
        return [en.getnodevalue(project, k, what) if k in tanks else default for k in nodes]

    def of_pipes(what):
        return [en.getlinkvalue(project, k, what) * (en.getlinktype(project, k) <= en.PIPE) for k in links]

    try:
        with warnings.catch_warnings(action="ignore"):
            en.open(project, str(path), os.devnull, "")
        nodes = [en.getnodeindex(project, id) for id in network.node_ids]
        links = [en.getlinkindex(project, id) for id in network.link_ids]
        tanks = set(np.array(nodes)[network.node_kind == "tank"].tolist())
        pumps = [k for k in links if en.getlinktype(project, k) == en.PUMP]
        analysis, trace = en.getqualtype(project)
        curves = [int(en.getlinkvalue(project, k, en.PUMP_ECURVE)) for k in pumps]
        tariffs = [*options("GLOBALPATTERN"), *(en.getlinkvalue(project, k, en.PUMP_EPAT) for k in pumps)]
        return {
            "analysis": analysis,
            "trace": en.getnodeid(project, trace) if analysis == en.TRACE else None,
            "step": en.gettimeparam(project, en.QUALSTEP),
            "tolerance": options("TOLERANCE")[0],
            "diffusivity": options("SP_DIFFUS")[0],
            "orders": options("BULKORDER", "WALLORDER", "TANKORDER", "CONCENLIMIT"),
            "initial": [en.getnodevalue(project, k, en.INITQUAL) for k in nodes],
            "sources": [source(k)[:2] for k in nodes],
            "source patterns": [source(k)[2] for k in nodes],
            "mixing": of_tanks(en.MIXMODEL),
            "fraction": of_tanks(en.MIXFRACTION, 1),
            "tank": of_tanks(en.TANK_KBULK),
            "bulk": of_pipes(en.KBULK),
            "wall": of_pipes(en.KWALL),
            "energy": options("GLOBALEFFIC", "GLOBALPRICE", "DEMANDCHARGE"),
            "prices": [en.getlinkvalue(project, k, en.PUMP_ECOST) for k in pumps],
            "tariffs": list(map(pattern, tariffs)),
            "efficiency in SI": [x for index in curves if index for x in curve(index)],
            "vertices": [
                x for k in links for v in range(en.getvertexcount(project, k)) for x in en.getvertex(project, k, v + 1)
            ],
        }
    finally:
        en.deleteproject(project)


def assert_same(found, expected, rtol=1e-6, atol=1e-20):
    """Of two results of `epanet_quality_data`."""
    assert list(found) == list(expected)
    for name in found:
        if name in ("trace", "tariffs", "source patterns"):
            assert found[name] == expected[name], name
        else:
            np.testing.assert_allclose(found[name], expected[name], rtol, atol, err_msg=name)


def line(*parts, **options):
    """A row of nodes 0, 1, 2, ... Numbers are demands, ("head", h) a reservoir, and a dict the link to the next."""
    network = WaterNetwork(**options)
    for k, node in enumerate(parts[::2]):
        if isinstance(node, tuple):
            network.add_reservoir(str(k), head=node[1])
        else:
            network.add_junction(str(k), demand=node)
    for k, link in enumerate(parts[1::2]):
        add_link(network, f"L{k}", str(k), str(k + 1), link)
    return network


def add_link(network, id, start, end, link):
    add = network.add_valve if "kind" in link else network.add_pipe if "length" in link else network.add_pump
    add(id, start, end, **link)


def pipe(length=500, diameter=0.3, roughness=100, **more):
    return {"length": length, "diameter": diameter, "roughness": roughness, **more}


def valve(kind, setting=0.0, **more):
    return {"kind": kind, "setting": setting, "diameter": 0.3, **more}


def random_link(rng):
    minor = rng.choice([0, 2.0])
    return [
        pipe(rng.uniform(50, 1000), rng.choice([0.1, 0.2, 0.3]), check_valve=True),
        pipe(status=LinkStatus.CLOSED),
        {"curve": [(rng.uniform(0.01, 0.05), rng.uniform(5, 40))]},
        {"curve": [(0, 40), (0.01, 38), (0.02, 25), (0.05, 20), (0.06, 0)], "speed": rng.choice([0.8, 1])},
        {"power": rng.uniform(1e3, 1e4)},
        valve("PRV", rng.uniform(10, 60), minor_loss=minor),
        valve("PRV", rng.uniform(10, 60), minor_loss=minor),
        valve("PSV", rng.uniform(10, 60), minor_loss=minor),
        valve("FCV", rng.uniform(0.002, 0.03), minor_loss=minor),
        valve("TCV", rng.uniform(1, 100)),
    ][rng.integers(10)]


def random_network(seed, most_nodes=9):
    """Each pump or valve has a pipe of its own on both sides, which EPANET asks for and which bounds the flows."""
    rng = np.random.default_rng(seed)
    network = WaterNetwork(pressure_driven=bool(rng.random() < 0.25), required_pressure=float(rng.choice([0.001, 30])))
    n_sources, n = rng.integers(1, 3), rng.integers(3, most_nodes + 1)
    for k in range(n):
        if k < n_sources:
            network.add_reservoir(f"N{k}", head=rng.uniform(30, 80))
        else:
            demand = rng.choice([0, rng.uniform(0, 0.02), rng.uniform(0, 0.02)])
            network.add_junction(f"N{k}", elevation=rng.uniform(0, 20), demand=demand)
    pairs = [(rng.integers(k), k) for k in range(1, n)] + [
        rng.choice(n, 2, replace=False) for _ in range(rng.integers(n))
    ]
    for k, ends in enumerate(pairs):
        start, end = (f"N{node}" for node in (ends if rng.random() < 0.85 else ends[::-1]))
        if rng.random() < 0.5:
            network.add_junction(f"A{k}")
            network.add_junction(f"B{k}")
            add_link(network, f"D{k}", f"A{k}", f"B{k}", random_link(rng))
            add_link(network, f"Q{k}", f"B{k}", end, pipe(20))
            end = f"A{k}"
        add_link(network, f"P{k}", start, end, pipe(rng.uniform(50, 1000), rng.choice([0.1, 0.2, 0.3])))
    return network


def pump_gain(network, k, flow):
    if network.link_curve[k] is None:
        return network.power[k] / (9802.4 * flow) if flow > 0 else np.inf
    points, speed = np.array(network.curves[network.link_curve[k]]), network.setting[k]
    if len(points) == 1:
        return points[0, 1] * (4 - (flow / points[0, 0]) ** 2) / 3
    beyond = max(flow / speed - points[-1, 0], 0) * (points[-1, 1] - points[-2, 1]) / (points[-1, 0] - points[-2, 0])
    return speed**2 * (np.interp(flow / speed, *points.T) + beyond)


def link_fault(network, k, flow, up, down, excused, still):
    kind, setting, diameter = network.link_kind[k], network.setting[k], network.diameter[k]
    slack, stopped = 2e-3 + 1e-4 * abs(up - down), abs(flow) <= still
    if network.status[k] == LinkStatus.CLOSED or np.isnan(up - down):
        return not stopped
    if kind == "pump":
        loss = -pump_gain(network, k, max(flow, 0))
    else:
        factor = setting if kind == "TCV" else network.minor_loss[k]
        loss = factor * flow * abs(flow) / (2 * 9.8156 * (np.pi * diameter**2 / 4) ** 2)
        if kind == "pipe":
            loss += (
                10.6668
                * network.length[k]
                * np.sign(flow)
                * abs(flow / network.roughness[k]) ** 1.852
                / diameter**4.871
            )
    excess = up - down - loss
    follows_law = abs(excess) <= slack
    if kind == "FCV":
        return not (
            follows_law if flow < setting - still else excess >= -slack and (flow <= setting + still or excused)
        )
    if kind in ("PRV", "PSV"):
        start, end = network.elevation[[network.start_node[k], network.end_node[k]]]
        margin = end + setting - down if kind == "PRV" else up - start - setting
        if stopped:
            return min(excess, margin) > slack
        return flow < 0 or not ((follows_law and excused) or abs(min(excess, margin)) <= slack)
    if kind == "pump" or network.check_valve[k]:
        return flow < -still or not (follows_law or (stopped and (excess < 0 or (excused and excess == np.inf))))
    return not follows_law


def faults(network, state, excused=(), still=1e-9):
    """The elements at which a state breaks a law. `excused` links may miss their setting while wide open."""
    start, end, n = network.start_node, network.end_node, len(network.node_ids)
    found = [
        id
        for k, id in enumerate(network.link_ids)
        if link_fault(network, k, state.flow[k], state.head[start[k]], state.head[end[k]], id in excused, still)
    ]
    inflow, wanted = np.bincount(end, state.flow, n) - np.bincount(start, state.flow, n), network.demand_at(0)
    least, most, pressure = wanted.copy(), wanted.copy(), state.head - network.elevation
    if network.options.pressure_driven:
        least, most = (
            wanted * np.sqrt(np.clip((pressure + d) / network.options.required_pressure, 0, 1)) for d in (-1e-4, 1e-4)
        )
    two_way = ~network.check_valve & ~np.isin(network.link_kind, ("pump", "PRV", "PSV"))
    reached, is_open = network.node_kind != "junction", network.status != LinkStatus.CLOSED
    for _ in range(n):
        reached[end[is_open & reached[start]]] = reached[start[is_open & two_way & reached[end]]] = True
    for k in np.flatnonzero(network.node_kind == "junction"):
        cut_off = np.isnan(pressure[k]) and inflow[k] == 0 and not (reached[k] and wanted[k])
        if not (cut_off or least[k] - 10 * still <= inflow[k] <= most[k] + 10 * still):
            found.append(network.node_ids[k])
    return found


def excuses(state):
    return [
        id
        for warning in state.warnings
        if warning.kind in ("setting_not_held", "pump_cannot_deliver")
        for id in warning.ids
    ]


def crowded_network(seed):
    """Valves and pumps back to back, among wells, emitters and small tanks, for a few hours."""
    rng = np.random.default_rng(seed)
    network = WaterNetwork(pressure_driven=bool(rng.random() < 0.3), required_pressure=20.0, duration=4 * 3600)
    network.patterns["day"] = rng.choice([0, 0.5, 1, 2], 5)
    network.add_reservoir("R", head=rng.uniform(40, 80))
    network.add_tank("T", elevation=rng.uniform(30, 70), initial_level=rng.choice([0, 1, 2]), max_level=2, diameter=5)
    n = rng.integers(3, 10)
    for k in range(n):
        demand, emitter = rng.choice([0, 0.005, 0.01, 0.02, -0.005]), rng.choice([0, 0, 0, 0.001])
        network.add_junction(str(k), elevation=rng.uniform(0, 20), demand=demand, pattern="day", emitter=emitter)
    add_link(network, "r", "R", "0", pipe())
    add_link(network, "t", "T", str(rng.integers(n)), pipe())
    pairs = [(rng.integers(k), k) for k in range(1, n)] + [
        rng.choice(n, 2, replace=False) for _ in range(rng.integers(n))
    ]
    for k, (start, end) in enumerate(pairs):
        link = random_link(rng) if rng.random() < 0.6 else pipe(diameter=0.15)
        add_link(network, f"L{k}", str(start), str(end), pipe() if "power" in link else link)
    return network
