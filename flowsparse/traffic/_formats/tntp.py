"""The TNTP files of the Transportation Networks for Research collection."""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._files.faults import Faults, to_number
from ..._files.rows import Rows
from ..._files.safe_io import FilePath, read_text, resolved
from ..._utils.arrays import Floats, Offsets
from .._ids import positions
from .._network import TrafficNetwork, blame_links

_TAG = re.compile(r"^[ \t]*<([^>\n]*)>([^\n]*)", re.MULTILINE)
_LINK_COLUMNS = "tail", "head", "capacity", "length", "free_flow_time", "alpha", "power"


class TntpFile:
    """The tags of a file's header, each with its line, and the rows below it."""

    def __init__(self, path: FilePath, encoding: str | None) -> None:
        self.faults = Faults(path)
        text = read_text(path, encoding)
        line, position = 1, 0
        self._tags: dict[str, tuple[int, str]] = {}
        for tag in _TAG.finditer(text):
            line += text.count("\n", position, tag.start())
            position = tag.end()
            name = " ".join(tag[1].upper().split())
            self._tags[name] = line, tag[2].partition("~")[0].strip(" \t;")
            if name == "END OF METADATA":
                break
        self.rows = Rows.split(self.faults, text, position, len(text), line, comment="~", blanks=";:")
        # The comments between the header and the first row, which name the columns.
        self.heading = text[position : self.rows.spans[0, 0] if len(self.rows) else position].lower()

    def number(self, tag: str, default: float | None = None, *, whole: bool = True) -> Any:
        if tag not in self._tags and default is not None:
            return default
        line, word = self._tags.get(tag, (None, ""))
        with self.faults.at(line):
            if line is None:
                raise ValueError(f"the header has no <{tag}>")
            value = to_number(word, f"<{tag}>")
            if whole and (value < 0 or value % 1):
                raise ValueError(f"<{tag}> must be a whole number, not {word}")
            return int(value) if whole else value
        self.faults.check()

    def expect(self, tag: str, holds: bool, found: str) -> None:
        if not holds:
            self.faults.add(self._tags[tag][0], f"<{tag}> is {self._tags[tag][1]}, but {found}")

    def table(self, *columns: str) -> Rows:
        """The rows below a heading, if there is one."""
        heading = len(self.rows) and self.rows.row(0)[0][:1].isalpha()
        return self.rows.select(np.arange(len(self.rows)) >= heading).complete(*columns)


def read_tntp(
    net_path: FilePath,
    trips_path: FilePath | None = None,
    *,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    node_path: FilePath | None = None,
    encoding: str | None = None,
    max_zones: int = 1_000_000,
) -> TrafficNetwork:
    """Read a network, and its trips and coordinates if they are given.

    Parameters
    ----------
    net_path, trips_path, node_path : str or path-like
    toll_weight, distance_weight : float, optional
        By default the file's ``<TOLL FACTOR>`` and ``<DISTANCE FACTOR>``, or else 0.
    encoding : str, optional
        By default UTF-8 or UTF-16 is recognised, and anything else is taken for Windows-1252.
    max_zones : int, default=1_000_000
        A header that promises more is refused at once, as a likely slip.

    Returns
    -------
    TrafficNetwork
        With the links in the order of the file.

    Raises
    ------
    FileFormatError
        With the line and the cause of each fault, counts that disagree with the header among them.

    Warns
    -----
    UserWarning
        If the file departs from the usual form in a way that may change the result.
    """
    file = TntpFile(net_path, encoding)
    n_zones = file.number("NUMBER OF ZONES")
    first_through = file.number("FIRST THRU NODE", 1)
    rows = file.table(*(name.replace("_", " ") for name in _LINK_COLUMNS))
    tails, heads = rows.integers(0, "tail"), rows.integers(1, "head")
    columns = {name: rows.numbers(k, name.replace("_", " ")) for k, name in enumerate(_LINK_COLUMNS) if k > 1}
    blame_links(rows, columns)
    n_nodes = len(np.union1d(tails, heads))
    n_links = sum(row[:1].isdigit() for row in file.rows.words(0))
    file.expect("NUMBER OF ZONES", n_zones <= max_zones, f"max_zones is {max_zones:,}; raise that limit if it is meant")
    file.expect("NUMBER OF LINKS", file.number("NUMBER OF LINKS", n_links) == n_links, f"there are {n_links}")
    file.expect("NUMBER OF NODES", file.number("NUMBER OF NODES", n_nodes) >= n_nodes, f"the links join {n_nodes}")
    if not len(rows):
        file.faults.add(None, "there are no links")
    file.faults.check()
    if toll_weight is None:
        toll_weight = file.number("TOLL FACTOR", 0.0, whole=False)
    if distance_weight is None:
        distance_weight = file.number("DISTANCE FACTOR", 0.0, whole=False)
    columns["toll"] = _tolls(file, rows, toll_weight)
    if "per lane" in file.heading:
        file.faults.doubt(None, "the heading gives capacities per lane, but each is taken for its whole link")
    file.faults.check()

    trips = None if trips_path is None else _Trips(TntpFile(trips_path, encoding))
    zones = np.arange(1, n_zones + 1)
    numbered = np.isin(zones, [tails, heads]).any()
    if trips and not numbered:
        file.faults.doubt(None, f"no link touches the zones 1 to {n_zones}, so the zones are the nodes that have trips")
        zones = np.intersect1d(trips.zones(), [tails, heads])
    nodes = np.union1d(np.r_[tails, heads], zones)
    network = TrafficNetwork(
        tails,
        heads,
        zone_ids=zones,
        no_through=nodes[nodes < first_through],
        toll_weight=toll_weight,
        distance_weight=distance_weight,
        coordinates=None if node_path is None else _coordinates(TntpFile(node_path, encoding)),
        **columns,
    )
    if trips:
        network.trips = trips.matrix(zones, counted=bool(numbered))
    network._sources = resolved(net_path, trips_path, node_path)
    file.faults.warn()
    return network


def _tolls(file: TntpFile, rows: Rows, weight: float) -> Floats:
    """Some files have another column in the place of the toll."""
    ninth = rows.numbers(8, "toll")
    if "capacity" not in file.heading or "toll" in file.heading:
        return ninth
    if weight and ninth.any():
        file.faults.doubt(None, "the heading names no toll, so there is none")
    return np.zeros(len(rows))


def _coordinates(file: TntpFile) -> dict[Any, tuple[float, float]]:
    rows = file.table("node", "x", "y")
    ids = rows.integers(0, "node")
    x = rows.numbers(1, "x")
    y = rows.numbers(2, "y")
    file.faults.check()
    return dict(zip(ids.tolist(), zip(x.tolist(), y.tolist(), strict=True), strict=True))


class _Trips:
    def __init__(self, file: TntpFile) -> None:
        self._file, rows = file, file.rows
        rows.blame(
            rows.lengths % 2 == 1, "this row is cut short: it should hold 'Origin zone' or pairs 'zone : trips;'"
        )
        pairs = rows.select(rows.lengths % 2 == 0).regroup(2)
        is_origin = pairs.matches(0, "ORIGIN")
        self._origins, self._entries = pairs.select(is_origin), pairs.select(~is_origin)
        self._under = np.cumsum(is_origin)[~is_origin] - 1

    def zones(self) -> Offsets:
        return np.union1d(self._origins.integers(1, "zone"), self._entries.integers(0, "zone"))

    def matrix(self, zone_ids: Any, counted: bool = True) -> sp.csr_array:
        """`counted` zones are as many as the header must say."""
        file, entries, n = self._file, self._entries, len(zone_ids)
        zones = []
        for part, column in (self._origins, 1), (entries, 0):
            zones.append(positions(zone_ids, part.integers(column, "zone")))
            part.blame(zones[-1] < 0, "the network has no zone {}", column)
        trips = entries.numbers(1, "number of trips")
        entries.blame(self._under < 0, "these trips come before any Origin")
        entries.blame(trips < 0, "the number of trips is negative")
        file.expect("NUMBER OF ZONES", not counted or file.number("NUMBER OF ZONES", n) == n, f"the network has {n}")
        file.faults.check()
        # The total is often that of the entries before they were rounded.
        total = trips.sum()
        stated = file.number("TOTAL OD FLOW", total, whole=False)
        file.expect("TOTAL OD FLOW", abs(stated - total) <= 1e-3 * total + 0.05, f"the trips sum to {total:.10g}")
        if not len(self._origins):
            file.faults.add(None, "there is no Origin, so these are not TNTP trips")
        file.faults.check()
        return sp.csr_array((trips, (zones[0][self._under], zones[1])), shape=(n, n))


def read_tntp_trips(path: FilePath, zone_ids: Any, encoding: str | None) -> sp.csr_array:
    return _Trips(TntpFile(path, encoding)).matrix(zone_ids)
