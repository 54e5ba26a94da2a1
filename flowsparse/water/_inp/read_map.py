"""The map of an INP file. It often outlives some of its elements, and EPANET opens a file whatever is wrong with it."""

import numpy as np

from ..._files.faults import Faults
from ..._files.rows import Rows
from ..._utils.arrays import Floats, Indices
from .._elements.columns import Table
from .._elements.network_data import NetworkData
from .sections import by_name, tolerant


def read_map(network: NetworkData, sections: dict[str, Rows]) -> None:
    if len(sections["COORDINATES"]):
        nodes, points = _points(network._nodes, sections["COORDINATES"])
        network.x[nodes], network.y[nodes] = points.T
    if len(sections["VERTICES"]):
        network.vertices = by_name(network.link_ids, *_points(network._links, sections["VERTICES"]))
    if len(sections["TAGS"]):
        _tags(network, sections["TAGS"])


def _points(table: Table, section: Rows) -> tuple[Indices, Floats]:
    """The position of the element on each row, and its point."""
    found = section.positions(0, table.index)
    present = found >= 0
    rows, found = section.select(present).reporting_to(Faults(section.faults.path)), found[present]
    points = np.array([rows.numbers(1, "x"), rows.numbers(2, "y")]).T
    rows.complete("id", "x", "y")
    if not rows.faults.lines():
        return found, points
    known = ~np.isin(rows.lines, rows.faults.lines())
    for line in rows.lines[~known]:
        section.faults.doubt(line, "these coordinates are not two numbers, and are left out")
    return found[known], points[known]


def _tags(network: NetworkData, section: Rows) -> None:
    words, owners = section.distinct(0)
    nouns = np.array([word[:4].lower() for word in words], "U4").take(owners)
    with tolerant(section) as rows:
        rows.blame((nouns != "node") & (nouns != "link"), "{} is neither NODE nor LINK", 0)
        for table in network._nodes, network._links:
            tagged = rows.select(nouns == table.noun).complete("kind", "id", "tag")
            found = tagged.positions(1, table.index)
            tagged.blame(found < 0, f"there is no {table.noun} {{}}", 1)
            table["tag"][found[found >= 0]] = [tag or None for tag in tagged.select(found >= 0).words(2)]
