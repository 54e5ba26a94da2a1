"""The nodes and zones of a GMNS network."""

from typing import Any, NamedTuple

import numpy as np

from ..._files.csv import CsvTable
from ..._utils.arrays import Mask
from .._ids import typed_ids


class Nodes(NamedTuple):
    # The ids as they are written, and as the network will have them.
    words: Any
    ids: Any
    centroid: Mask
    # Each zone, and the position of its node.
    zone_ids: Any
    zones: list[int]
    coordinates: dict[Any, tuple[float, float]]


def read_nodes(table: CsvTable, zone_column: str) -> Nodes:
    words = table.distinct_ids("node_id")
    centroid = np.array([word.lower() == "centroid" for word in table.ids("node_type")], bool)
    zones = _zones(table, words, words if zone_column == "node_id" else table.ids(zone_column), centroid)
    ids, x, y = typed_ids(words), table.numbers("x_coord"), table.numbers("y_coord")
    table.faults.check()
    places = zip(ids.tolist(), x.tolist(), y.tolist(), np.isfinite(x + y), strict=True)
    coordinates = {id: (east, north) for id, east, north, known in places if known}
    return Nodes(np.array(words, str), ids, centroid, typed_ids(list(zones)), list(zones.values()), coordinates)


def _zones(table: CsvTable, words: list[str], zones: list[str], centroid: Mask) -> dict[str, int]:
    members: dict[str, list[int]] = {}
    for k, zone in enumerate(zones):
        members.setdefault(zone, []).append(k)
    chosen = {}
    for zone, rows in members.items():
        best = [k for k in rows if centroid[k]] or [k for k in rows if words[k] == zone] or rows
        # Several tools write 0 for a node that is in no zone.
        if zone and len(best) == 1 and (zone != "0" or len(rows) == 1 or centroid[best[0]]):
            chosen[zone] = best[0]
        elif zone not in ("", "0"):
            advice = "give one the node_type centroid, or take the zones from node_id"
            table.faults.add(table.lines[best[1]], f"zone {zone} has several nodes; {advice}")
    return chosen
