"""The time that traffic assignment takes to each gap."""

from collections.abc import Iterator

import numpy as np

from flowsparse.datasets import make_city
from flowsparse.traffic import assign, read_tntp

from .measure import DATA, Row, fastest, in_new_process, peak_memory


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
    }


def gaps() -> Iterator[Row]:
    public = ("SiouxFalls", "Barcelona", "ChicagoSketch", "BerlinCenter") if DATA else ()
    return (in_new_process(_row, name) for name in (*public, "generated"))
