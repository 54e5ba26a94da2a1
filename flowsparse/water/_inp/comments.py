"""The comments on the elements of an INP file, which are kept for `write_inp`."""

import re
from typing import Any

from ..._files.rows import Rows
from .._elements.network_data import NetworkData

_TABLES = {"node": ("JUNCTIONS", "RESERVOIRS", "TANKS"), "link": ("PIPES", "PUMPS", "VALVES")}
_COLUMN_HEADINGS = re.compile(r"ID\s+(Multipliers|X-Value)|-+(\s+-+)*$", re.IGNORECASE)


def read_comments(network: NetworkData, sections: dict[str, Rows], lines: dict[str, Any]) -> dict[str, dict[str, str]]:
    """By noun and then by id. A control has no id, so it goes by what it says."""
    comments = {noun: _beside(Rows.join([sections[name] for name in names])) for noun, names in _TABLES.items()}
    comments |= {"pattern": _above(sections["PATTERNS"]), "curve": _above(sections["CURVES"])}
    keys = {"control": map(repr, network.controls), "rule": (rule.id for rule in network.rules)}
    for noun, names in keys.items():
        rows = sections[f"{noun.upper()}S"]
        by_line = dict(zip(rows.lines.tolist(), rows.comments(";"), strict=True))
        comments[noun] = {key: text for key, line in zip(names, lines[noun], strict=True) if (text := by_line[line])}
    return comments


def _beside(rows: Rows) -> dict[str, str]:
    texts = rows.comments(";")
    return {id: text for id, text in zip(rows.words(0), texts, strict=True) if text} if any(texts) else {}


def _above(rows: Rows) -> dict[str, str]:
    """EPANET's editor describes a pattern or a curve on the line above its first row."""
    ids, beside, found = rows.words(0), rows.comments(";"), {}
    for id, k in dict(zip(reversed(ids), reversed(range(len(ids))), strict=True)).items():
        end = rows.text.rfind("\n", 0, rows.spans[rows.starts[k], 0])
        line = rows.text[rows.text.rfind("\n", 0, end) + 1 : end].strip(" \t")
        above = line[1:].lstrip(" \t") if line.startswith(";") else ""
        if text := "; ".join(part for part in (above, beside[k]) if part and not _COLUMN_HEADINGS.match(part)):
            found[id] = text
    return found
