"""The links of a GMNS network, and the units of their lengths and speeds."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._files.csv import CsvTable
from ..._utils.arrays import Floats, Indices, Mask
from ..._utils.validation import require_choice
from .._ids import positions, typed_ids
from .._network import blame_links

_MILE = 1609.344
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METRES |= {"mi": _MILE, "mile": _MILE, "ft": 0.3048, "foot": 0.3048, "feet": 0.3048}
_METRES_PER_HOUR = {"kph": 1e3, "kmh": 1e3, "km/h": 1e3, "kmph": 1e3, "mph": _MILE, "m/s": 3600.0}
# Uses, and the types of facility that stand for them where none is given.
_NOT_MOTOR = {"walk", "foot", "pedestrian", "bike", "bicycle"}
_NOT_MOTOR |= {"sidewalk", "crosswalk", "footway", "bikeway", "cycleway"}
# In minutes. If most links take longer, the lengths are probably in a smaller unit.
_LONG_LINK = 120


class Links(NamedTuple):
    """One for each direction. The ends are positions among the nodes."""

    ids: Any
    tails: Indices
    heads: Indices
    columns: dict[str, Floats]


class Units(NamedTuple):
    """Those that the caller gave, and the file that may give the others."""

    length: str | None
    speed: str | None
    config: Path
    encoding: str | None


def read_links(table: CsvTable, node_words: Any, units: Units, default_capacity: float) -> Links:
    ids = table.distinct_ids("link_id") if table.words("link_id") else [str(k + 1) for k in range(len(table))]
    roads = _roads(table)
    table.keep(roads)
    starts, ends = (_find_nodes(table, name, node_words) for name in ("from_node_id", "to_node_id"))
    columns = {
        "free_flow_time": _times(table, units),
        "capacity": _capacities(table, default_capacity),
        "alpha": table.numbers("vdf_alpha", "vdf_alpha1", default=0.15),
        "power": table.numbers("vdf_beta", "vdf_beta1", default=4),
        "length": table.numbers("length", default=0),
        "toll": _first_given(table.numbers("vdf_toll", "vdf_toll1"), table.numbers("toll", default=0)),
    }
    blame_links(table, columns)
    back = np.flatnonzero(_two_way(table))
    if not len(table) and not table.faults.lines():
        table.faults.add(None, "there are no links")
    table.faults.check()
    rows = np.r_[np.arange(len(table)), back]
    columns = {name: values[rows] for name, values in columns.items()}
    return Links(typed_ids(ids)[roads][rows], np.r_[starts, ends[back]], np.r_[ends, starts[back]], columns)


def _first_given(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _roads(table: CsvTable) -> Mask:
    """The links that a motor vehicle can use."""
    uses = [use or kind for use, kind in zip(table.ids("allowed_uses"), table.ids("facility_type"), strict=True)]
    paths = {text for text in set(uses) if text and set(re.findall(r"\w+", text.lower())) <= _NOT_MOTOR}
    closed = (table.numbers("lanes") == 0) & ~(table.numbers("vdf_cap", "vdf_cap1") > 0)
    closed |= np.array([text in paths for text in uses], bool)
    if closed.any():
        cause = f"links with no lanes, or only for walking and cycling, are left out: {closed.sum():,} from here on"
        table.faults.doubt(table.lines[np.argmax(closed)], cause)
    return ~closed


def _find_nodes(table: CsvTable, column: str, node_words: Any) -> Indices:
    words = table.ids(column, required=True)
    found = positions(node_words, np.array(words, str))
    table.blame(found < 0, "there is no node {}", words)
    return found


def _two_way(table: CsvTable) -> Mask:
    words = [word.lower() for word in table.ids("directed")]
    unclear = [word not in ("", "1", "0", "true", "false") for word in words]
    table.blame(unclear, "directed is {}, not true or false", words)
    return np.array([word in ("0", "false") for word in words], bool)


def _capacities(table: CsvTable, default: float) -> Floats:
    lanes = _first_given(table.numbers("capacity"), default) * table.numbers("lanes", default=1)
    capacity = _first_given(table.numbers("vdf_cap", "vdf_cap1"), lanes)
    table.blame(np.isnan(capacity), "the link has no capacity; fill it in, or give a default capacity")
    return capacity


def _times(table: CsvTable, units: Units) -> Floats:
    minutes = table.numbers("vdf_fftt", "vdf_fftt1", "free_flow_time")
    if not np.isnan(minutes).any():
        return minutes
    length, speed = table.numbers("length"), table.numbers("free_speed")
    known = np.isnan(minutes) & ~np.isnan(length) & (speed > 0)
    table.blame(np.isnan(minutes) & ~known, "the link needs a length and a positive free_speed, or a vdf_fftt")
    minutes[known] = 60 * _hours(table, units) * length[known] / speed[known]
    if known.any() and not units.length and (usual := np.median(minutes[known])) > _LONG_LINK:
        table.faults.doubt(None, f"a typical link takes {usual:,.0f} minutes; if that is wrong, give the length unit")
    return minutes


def _hours(links: CsvTable, units: Units) -> float:
    """The hours that a unit of length takes at a unit of speed."""
    length, speed = units.length, units.speed
    if not (length and speed) and units.config.exists():
        table = CsvTable(units.config, units.encoding, ["long_length", "speed", "dataset_name", "version_number"])
        length = length or _stated(table, "long_length", _METRES)
        speed = speed or _stated(table, "speed", _METRES_PER_HOUR)
        table.faults.check()
    if not (length and speed):
        guess = "length over free_speed is taken to be in hours, unless the length unit and speed unit are given"
        links.faults.doubt(None, f"{units.config.name} does not give the units; {guess}")
        return 1.0
    require_choice(length, "length_unit", tuple(_METRES))
    require_choice(speed, "speed_unit", tuple(_METRES_PER_HOUR))
    return _METRES[length] / _METRES_PER_HOUR[speed]


def _stated(table: CsvTable, column: str, known: dict[str, float]) -> str | None:
    words = [word.lower() for word in table.ids(column)[:1]]
    names = [word if word in known else word.removesuffix("s") for word in words]
    table.blame(
        [bool(name) and name not in known for name in names], f"the unit {{}} is not one of {', '.join(known)}", words
    )
    return names[0] if names else None
