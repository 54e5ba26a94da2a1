"""The lines that are kept but not interpreted, made fit to be written again."""

import re
from collections.abc import Container, Iterator
from contextlib import suppress

from ..._utils.messages import clock
from .._elements.network_data import NetworkData
from .times import read_time

_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
# WNTR knows an option only by its whole name.
_OPTIONS = (
    *("QUALITY", "DIFFUSIVITY", "TOLERANCE", "TRIALS", "ACCURACY", "UNBALANCED", "CHECKFREQ", "MAXCHECK"),
    *("DAMPLIMIT", "HEADERROR", "FLOWCHANGE", "HYDRAULICS"),
)
_TIMES = {"QUAL": "QUALITY TIMESTEP", "REPO": "REPORT START"}
_STATISTICS = ("NONE", "AVERAGED", "MINIMUM", "MAXIMUM", "RANGE")
# EPANET still opens these, and does nothing with them. WNTR refuses them.
_OBSOLETE = ("SEGM", "VERI", "MINI")


def _words(line: str) -> list[str]:
    return [quoted or plain for quoted, plain in _WORD.findall(line.partition(";")[0])]


def kept_rows(network: NetworkData, section: str) -> list[list[str]]:
    return [row for row in map(_words, network._verbatim.get(section, ())) if row]


def _option(line: str) -> str:
    first, _, rest = line.partition(" ")
    return f"{next((name for name in _OPTIONS if _same(first, name)), first)} {rest}"


def _same(word: str, name: str) -> bool:
    return name.startswith(word.upper()) or word.upper().startswith(name)


def _time(line: str) -> str:
    """WNTR takes every time for hours, whatever unit follows."""
    words = line.upper().split()
    if name := _TIMES.get(words[0][:4]):
        with suppress(ValueError):
            return f"{name} {clock(read_time(words[-2:] if words[-1].isalpha() else words[-1:]))}"
    elif statistic := next((name for name in _STATISTICS if _same(words[-1], name)), None):
        return f"STATISTIC {statistic}"
    return line


def kept_lines(network: NetworkData) -> dict[str, list[str]]:
    lines = dict(network._verbatim)
    for section, spell in ("OPTIONS", _option), ("TIMES", _time):
        lines[section] = [spell(line) for line in lines.get(section, ()) if not line.upper().startswith(_OBSOLETE)]
    if not kept_rows(network, "ROUGHNESS"):
        lines.pop("ROUGHNESS", None)
    return lines


def _references(section: str, row: list[str]) -> Iterator[tuple[str, str]]:
    """The noun and the id of each thing that a row names. The ends of a range need not exist."""
    first, last = row[0].upper(), row[-1].upper()
    if section == "VERTICES":
        yield "link", row[0]
    elif section in ("SOURCES", "MIXING") or (section == "QUALITY" and len(row) == 2):
        yield "node", row[0]
        if section == "SOURCES" and len(row) == 4 and last not in ("*", ""):
            yield "pattern", row[3]
    elif section in ("TAGS", "REPORT") and first.startswith(("NODE", "LINK")):
        ids = row[1:2] if section == "TAGS" else [] if last.startswith(("ALL", "NONE")) else row[1:]
        yield from ((first[:4].lower(), id) for id in ids)
    elif section == "OPTIONS" and first.startswith("QUAL") and len(row) > 2 and row[1].upper() == "TRACE":
        yield "node", row[2]
    elif section == "REACTIONS" and first in ("BULK", "WALL", "TANK") and len(row) == 3:
        yield "node" if first == "TANK" else "link", row[1]
    elif section == "ENERGY" and len(row) > 2:
        if first.startswith("PUMP"):
            yield "link", row[1]
        if row[-2].upper().startswith("PATT"):
            yield "pattern", row[-1]
        elif first.startswith("PUMP") and row[-2].upper().startswith("EFFI"):
            yield "curve", row[-1]


def strangers(network: NetworkData, *sections: str) -> list[str]:
    """The ids that the kept rows of these sections name, and the network lacks."""
    known: dict[str, Container[str]] = {"node": network._nodes.index, "link": network._links.index}
    known |= {"pattern": network.patterns, "curve": network.curves}
    named = (pair for name in sections for row in kept_rows(network, name) for pair in _references(name, row))
    return list(dict.fromkeys(id for noun, id in named if id not in known[noun]))
