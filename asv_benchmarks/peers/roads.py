"""The time that traffic assignment takes to each gap."""

from collections.abc import Iterator

import numpy as np

from flowsparse.datasets import make_city
from flowsparse.traffic import TrafficNetwork, assign, read_tntp

from .measure import DATA, Row, fastest, in_new_process, installed, peak_memory


def _aequilibrae(network: TrafficNetwork, total_cost: float) -> float | None:
    """Seconds of its biconjugate Frank-Wolfe to a gap of 1e-4, not counting the preparation of its graph."""
    if not installed("aequilibrae"):
        return None
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    zones, graph, matrix = np.asarray(network.zone_ids, np.int64), Graph(), AequilibraeMatrix()
    links = {"link_id": 1 + np.arange(len(network.tails)), "a_node": network.tails, "b_node": network.heads}
    # It refuses a time of zero and a power under 1, which these files have only where nothing depends on them.
    links |= {"time": np.maximum(network.free_flow_time, 1e-9), "power": np.maximum(network.power, 1)}
    links |= {"fixed": network.toll_weight * network.toll + network.distance_weight * network.length}
    graph.network = pd.DataFrame(links | {"direction": 1, "capacity": network.capacity, "alpha": network.alpha})
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(bool(len(network.no_through)))
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:, :, 0] = zones, network.trips.toarray()
    matrix.computational_view(["trips"])
    cars, job = TrafficClass("cars", graph, matrix), TrafficAssignment()
    cars.set_fixed_cost("fixed")
    job.set_classes([cars])
    job.set_vdf("BPR")
    job.set_vdf_parameters({"alpha": "alpha", "beta": "power"})
    job.set_capacity_field("capacity")
    job.set_time_field("time")
    job.set_algorithm("bfw")
    job.max_iter, job.rgap_target = 10_000, 1e-4
    seconds = fastest(job.execute, 1)[0]
    found = job.results().reindex(links["link_id"]).fillna(0)
    theirs = found["PCE_AB"] @ (found["Congested_Time_AB"] + links["fixed"])
    assert abs(theirs / total_cost - 1) < 0.01, f"its total cost is {theirs}, and ours {total_cost}"
    return seconds


def _row(name: str) -> Row:
    if name == "generated":
        network = make_city(50, 966)
    else:
        weights = {"toll_weight": 0.02, "distance_weight": 0.04} if name == "ChicagoSketch" else {}
        network = read_tntp(*(f"{DATA}/traffic/{name}_{part}.tntp" for part in ("net", "trips")), **weights)
    result = fastest(lambda: assign(network, gap=1e-12), 2)[1]
    assert result.success
    times = {
        f"to {gap}": float(result.elapsed_history[np.argmax(result.gap_history <= float(gap))])
        for gap in ("1e-4", "1e-8", "1e-12")
    }
    return {
        "network": name,
        "links": len(network.tails),
        "pairs": int(network.trips.count_nonzero()),
        **times,
        "peak memory": peak_memory(),
        "AequilibraE to 1e-4": _aequilibrae(network, result.flow @ result.cost),
    }


def gaps() -> Iterator[Row]:
    public = ("SiouxFalls", "Barcelona", "ChicagoSketch", "BerlinCenter") if DATA else ()
    return (in_new_process(_row, name, AEQ_SHOW_PROGRESS="FALSE") for name in (*public, "generated"))
