"""An INP file cut into sections, rows and words."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from .._files import Faults
from .._typing import Floats

INTERPRETED = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS"),
    *("PATTERNS", "CURVES", "CONTROLS", "RULES", "TIMES", "OPTIONS", "COORDINATES"),
)
VERBATIM = (
    *("TITLE", "TAGS", "ENERGY", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "ROUGHNESS"),
    *("VERTICES", "LABELS", "BACKDROP"),
)
_HEADER = re.compile(r"^[^\S\n]*\[([^\]\n;]*)\]?.*$", re.MULTILINE)
_WORD = re.compile(r'"([^"]*)"?|(\S+)')


@dataclass
class Section:
    """The rows that hold anything, each as its words, with its line number and its whole text."""

    name: str
    faults: Faults
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        return zip(self.lines, self.rows, strict=True)

    def select(self, keep: Sequence[bool]) -> "Section":
        kept = [k for k, wanted in enumerate(keep) if wanted]
        return Section(
            self.name, self.faults, *([part[k] for k in kept] for part in (self.rows, self.lines, self.texts))
        )  # type: ignore[arg-type]

    def complete(self, *columns: str) -> "Section":
        """The rows that have all these columns; each of the others is a fault."""
        if min(map(len, self.rows), default=len(columns)) >= len(columns):
            return self
        for line, row in self:
            if len(row) < len(columns):
                self.faults.add(line, f"this row of [{self.name}] is cut short: it has no {columns[len(row)]}")
        return self.select([len(row) >= len(columns) for row in self.rows])

    def words(self, column: int, default: str = "") -> list[str]:
        return [row[column] if len(row) > column else default for row in self.rows]

    def names(self, column: int) -> list[str | None]:
        """Optional ids, for which a star holds the place."""
        return [None if word in ("", "*") else word for word in self.words(column)]

    def numbers(self, column: int, what: str) -> Floats:
        return self.faults.numbers(self.words(column, "0"), self.lines, f"the {what}")


def _quoted_words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def split_sections(text: str, faults: Faults) -> tuple[dict[str, Section], dict[str, list[str]]]:
    """Return the sections that we interpret, and the lines of those that we only keep."""
    sections = {name: Section(name, faults) for name in INTERPRETED}
    verbatim: dict[str, list[str]] = {}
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
            body = f"{header[0]}\n{body}"
        else:
            faults.add(line, f"[{header[1][:40]}] is not a section of an EPANET input file")
            continue
        if name in VERBATIM:
            verbatim.setdefault(name, []).extend(body.rstrip().split("\n") if body.strip() else [])
            continue
        section, texts, split = sections[name], body.split("\n"), _quoted_words if '"' in body else str.split
        rows = [split(row.partition(";")[0]) for row in texts]
        filled = [k for k, row in enumerate(rows) if row]
        section.rows += [rows[k] for k in filled]
        section.texts += [texts[k] for k in filled]
        section.lines += [line + 1 + k for k in filled]
    return sections, verbatim
