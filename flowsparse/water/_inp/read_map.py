"""The map of an INP file. It often outlives some of its elements, and EPANET opens a file whatever is wrong with it."""

import numpy as np

from ..._files.faults import Faults
from ..._files.rows import Rows
from ..._utils.arrays import Floats, Indices
from .._elements.columns import Table
from .._elements.network_data import NetworkData
from .sections import by_name, positions


def read_map(network: NetworkData, sections: dict[str, Rows]) -> None:
    nodes, points = _points(network._nodes, sections["COORDINATES"])
    network.x[nodes], network.y[nodes] = points.T
    links, points = _points(network._links, sections["VERTICES"])
    network.vertices = by_name(network.link_ids, links, points) if len(links) else {}
    _tags(network, sections["TAGS"])


def _points(table: Table, section: Rows) -> tuple[Indices, Floats]:
    """The position of the element on each row, and its point."""
    found = positions(table.index, section.words(0))
    rows, found = section.select(found >= 0), found[found >= 0]
    rows.faults = Faults(section.faults.path)
    points = np.column_stack([rows.numbers(1, "x"), rows.numbers(2, "y")])
    known = (rows.lengths > 2) & ~np.isin(rows.lines, rows.faults.lines())
    for line in rows.lines[~known]:
        section.faults.doubt(line, "these coordinates are not two numbers, and are left out")
    return found[known], points[known]


def _tags(network: NetworkData, section: Rows) -> None:
    starts = np.array([word[:4].lower() for word in section.words(0)], "U4")
    for line in section.lines[~np.isin(starts, ("node", "link"))]:
        section.faults.doubt(line, "a tag is for a NODE or a LINK, so the row is ignored")
    for table in network._nodes, network._links:
        rows = section.select((starts == table.noun) & (section.lengths > 2))
        found = positions(table.index, rows.words(1))
        table["tag"][found[found >= 0]] = [tag or None for tag in rows.select(found >= 0).words(2)]
