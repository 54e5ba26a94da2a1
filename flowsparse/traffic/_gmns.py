"""Networks in the General Modeling Network Specification."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._csv import CsvTable
from .._files import FilePath, resolved
from .._typing import Floats, Indices, Mask
from .._validation import require_choice
from ._ids import positions, typed_ids
from ._network import TrafficNetwork, link_rules
from ._trips import read_trips

_MILE = 1609.344
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METRES |= {"mi": _MILE, "mile": _MILE, "ft": 0.3048, "foot": 0.3048, "feet": 0.3048}
_METRES_PER_HOUR = {"kph": 1e3, "kmh": 1e3, "km/h": 1e3, "kmph": 1e3, "mph": _MILE, "m/s": 3600.0}


def read_gmns(
    folder: FilePath,
    trips_path: FilePath | None = None,
    *,
    matrix: str | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    toll_weight: float = 0.0,
    distance_weight: float = 0.0,
    encoding: str | None = None,
) -> TrafficNetwork:
    """Read ``node.csv`` and ``link.csv``, and the trips in ``demand.csv`` if that is there.

    A link's capacity is ``capacity`` times ``lanes``, and its time in minutes ``length`` over ``free_speed``. The
    columns ``vdf_fftt``, ``vdf_cap``, ``vdf_alpha`` and ``vdf_beta`` take precedence. A link that is not
    ``directed`` becomes two with one id. A zone is at the node that has its ``zone_id``; among several, at the one
    whose ``node_type`` is "centroid", or else whose id is the zone's. No trip passes through a "centroid".

    Parameters
    ----------
    folder : str or path-like
    trips_path : str or path-like, optional
        Any file that `read_trips` takes.
    matrix : str, optional
        As for `read_trips`.
    length_unit : {"m", "km", "mi", "ft"}, optional
    speed_unit : {"kph", "mph", "m/s"}, optional
        By default those of ``config.csv``.
    toll_weight, distance_weight : float, default=0
    encoding : str, optional
        By default UTF-8 or UTF-16 is recognised, and anything else is taken for Windows-1252.

    Returns
    -------
    TrafficNetwork

    Raises
    ------
    FileFormatError
        With the file, the line and the cause of each fault.

    Warns
    -----
    UserWarning
        If times depend on units that nothing states. Length over speed is then taken to be in hours.
    """
    paths = {path.name.lower(): path for path in Path(folder).iterdir()}
    files = {
        name: paths.get(f"{name}.csv", Path(folder) / f"{name}.csv") for name in ("node", "link", "config", "demand")
    }
    node_words, nodes = _nodes(CsvTable(files["node"], encoding, ["node_id"]))
    links = CsvTable(files["link"], encoding, ["from_node_id"], ["to_node_id"])
    starts, ends = (_find_nodes(links, name, node_words) for name in ("from_node_id", "to_node_id"))
    columns = _link_columns(links)
    if np.isnan(columns["free_flow_time"]).any():
        hours = _hours(files["config"], length_unit, speed_unit, encoding) * _length_over_speed(links, columns)
        columns["free_flow_time"] = np.where(np.isnan(columns["free_flow_time"]), 60 * hours, columns["free_flow_time"])
    for broken, name, rule in link_rules(columns):
        links.blame(broken, f"the {name.replace('_', ' ')} is out of range: {rule}")
    ids = links.ids("link_id") if links.words("link_id") else [str(k + 1) for k in range(len(links))]
    _blame_repeats(links, ids, "link")
    back = np.flatnonzero(_two_way(links))
    if not len(links):
        links.faults.add(None, "there are no links")
    links.faults.check()

    rows, node_ids = np.r_[np.arange(len(links)), back], nodes.pop("ids")
    tails, heads = node_ids[np.r_[starts, ends[back]]], node_ids[np.r_[ends, starts[back]]]
    nodes["no_through"] = np.intersect1d(nodes["no_through"], np.r_[tails, heads])
    weights = {"toll_weight": toll_weight, "distance_weight": distance_weight}
    arguments: dict[str, Any] = {name: values[rows] for name, values in columns.items()} | nodes | weights
    network = TrafficNetwork(tails, heads, link_ids=typed_ids(ids)[rows], **arguments)
    if trips_path is not None or files["demand"].exists():
        network.trips = read_trips(trips_path or files["demand"], network, matrix=matrix, encoding=encoding)
    network._sources = resolved(*files.values(), trips_path)
    return network


def _find_nodes(links: CsvTable, column: str, node_words: Any) -> Indices:
    words = links.ids(column)
    found = positions(node_words, np.array(words, str))
    links.blame(found < 0, "there is no node {}", words)
    return found


def _two_way(links: CsvTable) -> Mask:
    words = [word.lower() for word in links.ids("directed")]
    unclear = [word not in ("", "1", "0", "true", "false") for word in words]
    links.blame(unclear, "directed is {}, not true or false", words)
    return np.array([word in ("0", "false") for word in words], bool)


def _blame_repeats(table: CsvTable, ids: list[str], noun: str) -> None:
    words = np.array(ids, str)
    repeated = positions(words, words) != np.arange(len(ids))
    table.blame(repeated | (words == ""), f"the {noun} id {{}} is empty or already used", ids)


def _nodes(table: CsvTable) -> tuple[Any, dict[str, Any]]:
    words, zones = table.ids("node_id"), table.ids("zone_id")
    _blame_repeats(table, words, "node")
    centroid = np.array([word.lower() == "centroid" for word in table.ids("node_type")], bool)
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
            table.faults.add(table.lines[best[1]], f"zone {zone} has several nodes; give one the node_type centroid")
    ids = typed_ids(words)
    x = table.numbers("x_coord")
    y = table.numbers("y_coord")
    table.faults.check()
    places = zip(ids.tolist(), x.tolist(), y.tolist(), np.isfinite(x + y), strict=True)
    return np.array(words, str), {
        "ids": ids,
        "zone_ids": typed_ids(list(chosen)),
        "zone_nodes": ids[list(chosen.values())],
        "no_through": ids[centroid],
        "coordinates": {id: (east, north) for id, east, north, known in places if known},
    }


def _link_columns(links: CsvTable) -> dict[str, Floats]:
    capacity = links.numbers("vdf_cap", "vdf_cap1")
    capacity = np.where(np.isnan(capacity), links.numbers("capacity") * links.numbers("lanes", default=1), capacity)
    links.blame(np.isnan(capacity), "the link has no capacity")
    return {
        "free_flow_time": links.numbers("vdf_fftt", "vdf_fftt1", "free_flow_time"),
        "capacity": capacity,
        "alpha": links.numbers("vdf_alpha", "vdf_alpha1", default=0.15),
        "power": links.numbers("vdf_beta", "vdf_beta1", default=4),
        "length": links.numbers("length", default=0),
        "toll": links.numbers("toll", default=0),
    }


def _length_over_speed(links: CsvTable, columns: dict[str, Floats]) -> Floats:
    length, speed = links.numbers("length"), links.numbers("free_speed")
    unknown = np.isnan(length) | ~(speed > 0)
    links.blame(
        unknown & np.isnan(columns["free_flow_time"]),
        "the link needs a length and a positive free_speed, or a vdf_fftt",
    )
    return np.where(unknown, 0, length / np.where(unknown, 1, speed))


def _hours(config: Path, length_unit: str | None, speed_unit: str | None, encoding: str | None) -> float:
    """The hours that a unit of length takes at a unit of speed."""
    if not (length_unit and speed_unit) and config.exists():
        table = CsvTable(config, encoding, ["long_length", "speed", "dataset_name", "version_number"])
        length_unit = length_unit or _stated(table, "long_length", _METRES)
        speed_unit = speed_unit or _stated(table, "speed", _METRES_PER_HOUR)
        table.faults.check()
    if not (length_unit and speed_unit):
        message = f"{config} does not give the units; length over free_speed is taken to be in hours"
        warnings.warn(f"{message}, unless length_unit and speed_unit are passed", stacklevel=3)
        return 1.0
    require_choice(length_unit, "length_unit", tuple(_METRES))
    require_choice(speed_unit, "speed_unit", tuple(_METRES_PER_HOUR))
    return _METRES[length_unit] / _METRES_PER_HOUR[speed_unit]


def _stated(table: CsvTable, column: str, known: dict[str, float]) -> str | None:
    words = [word.lower() for word in table.ids(column)[:1]]
    names = [word if word in known else word.removesuffix("s") for word in words]
    table.blame(
        [bool(name) and name not in known for name in names], f"the unit {{}} is not one of {', '.join(known)}", words
    )
    return names[0] if names else None
