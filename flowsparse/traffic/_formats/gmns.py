"""Networks in the General Modeling Network Specification."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._files.csv import CsvTable
from ..._files.safe_io import FilePath, resolved
from ..._utils.validation import is_real, require_choice
from .._network import TrafficNetwork
from .gmns_links import Links, Units, read_links
from .gmns_nodes import Nodes, read_nodes
from .trips import read_trips


def read_gmns(
    folder: FilePath,
    trips_path: FilePath | None = None,
    *,
    matrix: str | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    default_capacity: float | None = None,
    zones: str = "zone_id",
    through_zones: bool | None = None,
    toll_weight: float = 0.0,
    distance_weight: float = 0.0,
    encoding: str | None = None,
) -> TrafficNetwork:
    """Read ``node.csv`` and ``link.csv``, and the trips in ``demand.csv`` if that is there.

    A link's capacity is ``capacity`` times ``lanes``, and its time in minutes ``length`` over ``free_speed``. The
    columns ``vdf_fftt``, ``vdf_cap``, ``vdf_alpha``, ``vdf_beta`` and ``vdf_toll`` take precedence. A link that is
    not ``directed`` becomes two with one id. A zone is at the node that has its ``zone_id``; among several, at the
    one whose ``node_type`` is "centroid", or else whose id is the zone's.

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
    default_capacity : float, optional
        For each lane of a link whose capacity is blank.
    zones : {"zone_id", "node_id"}, default="zone_id"
        The column of ``node.csv`` by which trips name their ends.
    through_zones : bool, optional
        Whether a trip may pass the node of another zone. By default it may, unless that is a "centroid".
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
        If times depend on units that nothing states, or come out absurdly long; if links are left out for having no
        lanes or no motor use; or if nothing says whether trips may pass through zones, and they could.
    """
    require_choice(zones, "zones", ("zone_id", "node_id"))
    if default_capacity is not None and not (is_real(default_capacity) and default_capacity > 0):
        raise ValueError(f"default_capacity must be positive or None, not {default_capacity!r}")
    paths = {path.name.lower(): path for path in Path(folder).iterdir()}
    files = {
        name: paths.get(f"{name}.csv", Path(folder) / f"{name}.csv") for name in ("node", "link", "config", "demand")
    }
    node_table = CsvTable(files["node"], encoding, ["node_id"])
    nodes = read_nodes(node_table, zones)
    link_table = CsvTable(files["link"], encoding, ["from_node_id"], ["to_node_id"])
    units = Units(length_unit, speed_unit, files["config"], encoding)
    links = read_links(link_table, nodes.words, units, default_capacity or np.nan)

    closed = nodes.centroid.copy()
    if through_zones is not None:
        closed[nodes.zones] = not through_zones
    elif _could_be_centroids(nodes, links):
        doubt = "no node_type is centroid, so trips may pass through zones; say whether they should (through_zones)"
        node_table.faults.doubt(None, doubt)
    ends = nodes.ids[links.tails], nodes.ids[links.heads]
    columns: dict[str, Any] = links.columns
    network = TrafficNetwork(
        *ends,
        **columns,
        link_ids=links.ids,
        zone_ids=nodes.zone_ids,
        zone_nodes=nodes.ids[nodes.zones],
        no_through=np.intersect1d(nodes.ids[closed], ends),
        coordinates=nodes.coordinates,
        toll_weight=toll_weight,
        distance_weight=distance_weight,
    )
    if trips_path is not None or files["demand"].exists():
        network.trips = read_trips(trips_path or files["demand"], network, matrix=matrix, encoding=encoding)
    network._sources = resolved(*files.values(), trips_path)
    for table in node_table, link_table:
        table.faults.warn()
    return network


def _could_be_centroids(nodes: Nodes, links: Links) -> bool:
    """Whether only some nodes are zones, none is marked, and one of them offers a way between two others."""
    if nodes.centroid.any() or len(nodes.zones) == len(nodes.ids):
        return False
    n = len(nodes.ids)
    pairs = np.unique(np.sort([links.tails, links.heads], axis=0), axis=1)
    passable = np.bincount(pairs.ravel(), minlength=n) > 1
    passable &= (np.bincount(links.tails, minlength=n) > 0) & (np.bincount(links.heads, minlength=n) > 0)
    return bool(passable[nodes.zones].any())
