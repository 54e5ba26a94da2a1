"""An INP file cut into sections, rows and words."""

import re

from .._files import Faults
from .._rows import Rows

INTERPRETED = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS"),
    *("PATTERNS", "CURVES", "CONTROLS", "RULES", "TIMES", "OPTIONS", "COORDINATES"),
)
VERBATIM = (
    *("TITLE", "TAGS", "ENERGY", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "ROUGHNESS"),
    *("VERTICES", "LABELS", "BACKDROP"),
)
_HEADER = re.compile(r"\n[^\S\n]*\[([^\]\n;]*)\]?.*")


def split_sections(text: str, faults: Faults) -> tuple[dict[str, Rows], dict[str, list[str]]]:
    """Return the rows of the sections that we interpret, and the lines of those that we only keep."""
    parts: dict[str, list[Rows]] = {name: [] for name in INTERPRETED}
    verbatim: dict[str, list[str]] = {}
    text = f"\n{text}"
    headers, line, position, name = list(_HEADER.finditer(text)), 1, 0, ""
    if not headers:
        faults.add(None, "there is no section such as [JUNCTIONS], so this is not an EPANET input file")
    for header, following in zip(headers, [*headers[1:], None], strict=False):
        line, position = line + text.count("\n", position, header.start()), header.start()
        body, word = text[header.end() + 1 : following.start() if following else None], header[1].strip().upper()
        if word == "END":
            break
        known = [known for known in INTERPRETED + VERBATIM if len(word) > 2 and known.startswith(word)]
        if len(known) == 1:
            name = known[0]
        elif name == "TITLE" and not header[0].rstrip().endswith("]"):
            body = f"{header[0][1:]}\n{body}"
        else:
            faults.add(line, f"[{header[1][:40]}] is not a section of an EPANET input file")
            continue
        if name in VERBATIM:
            verbatim.setdefault(name, []).extend(body.rstrip().split("\n") if body.strip() else [])
        else:
            parts[name].append(Rows.split(body, line + 1, faults, comment=";"))
    return {name: Rows.join(faults, found) for name, found in parts.items()}, verbatim
