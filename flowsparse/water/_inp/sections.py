"""An INP file cut into sections, rows and words."""

import re
from collections.abc import Iterable, Iterator

from ..._files.faults import Faults
from ..._files.rows import Rows

INTERPRETED = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS"),
    *("PATTERNS", "CURVES", "CONTROLS", "RULES", "TIMES", "OPTIONS", "COORDINATES"),
)
_VERBATIM = (
    *("TITLE", "TAGS", "ENERGY", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "ROUGHNESS"),
    *("VERTICES", "LABELS", "BACKDROP"),
)
_KNOWN = INTERPRETED + _VERBATIM
_BRACKET = re.compile(r"\[([^\]\n;]*)\]?.*")


def keyword(word: str, choices: Iterable[str], what: str) -> str:
    """The choice that a word starts with, whatever its case, as EPANET matches keywords."""
    for choice in choices:
        if word.upper().startswith(choice):
            return choice
    raise ValueError(f"{what} is {word[:40]!r}, but must be one of {', '.join(choices)}")


def spare(words: list[str]) -> str:
    return f"{' '.join(words)[:40]!r} at the end of this row is ignored, as in EPANET"


def _headers(text: str) -> Iterator[re.Match[str]]:
    """Each bracket that starts a line, with the rest of that line."""
    position = 0
    while (position := text.find("[", position)) >= 0 and (match := _BRACKET.match(text, position)):
        if not text[text.rfind("\n", 0, position) + 1 : position].strip():
            yield match
        position = match.end()


def _section(word: str) -> str | None:
    if word in _KNOWN:
        return word
    matches = [name for name in _KNOWN if len(word) > 2 and name.startswith(word)]
    return matches[0] if len(matches) == 1 else None


def split_sections(text: str, faults: Faults) -> tuple[dict[str, Rows], dict[str, list[str]]]:
    """Return the rows of the sections that we interpret, and the lines of those that we only keep."""
    parts: dict[str, list[Rows]] = {}
    verbatim: dict[str, list[str]] = {}
    headers = list(_headers(text))
    if not headers:
        faults.add(None, "there is no section such as [JUNCTIONS], so this is not an EPANET input file")
    line, position, name = 1, 0, ""
    stops = [*(text.rfind("\n", 0, header.start()) for header in headers[1:]), len(text)]
    for header, stop in zip(headers, stops, strict=False):
        line += text.count("\n", position, header.start())
        position, start = header.start(), header.end()
        word = header[1].strip().upper()
        if word == "END":
            break
        if section := _section(word):
            name = section
        elif name == "TITLE" and not header[0].rstrip().endswith("]"):
            start = header.start()
        else:
            faults.add(line, f"[{header[1][:40]}] is not a section of an EPANET input file")
            continue
        if name in _VERBATIM:
            body = text[start:stop].removeprefix("\n").rstrip()
            verbatim.setdefault(name, []).extend(body.split("\n") if body else [])
        else:
            parts.setdefault(name, []).append(Rows.split(faults, text, start, stop, line, comment=";"))
    nothing = Rows.split(faults, text, 0, 0, 0, comment=";")
    return {name: Rows.join(parts.get(name, [nothing])) for name in INTERPRETED}, verbatim
