"""Reading an EPANET input file."""

from typing import Any

import numpy as np

from ..._files.faults import Faults, to_number
from ..._files.rows import Rows
from ..._files.safe_io import Source, extends_ascii, read_source, resolved, source_name
from ..._utils.arrays import Indices
from .._elements.columns import Table
from .._elements.curves import curve_uses
from .._elements.records import VALVES, LinkStatus
from .._elements.tables import NetworkTables
from .._elements.validation import find_faults, option_faults
from .._network import WaterNetwork
from .comments import read_comments
from .kept import read_kept
from .read_controls import read_controls, read_rules
from .read_map import read_map
from .read_options import read_options
from .read_quality import read_energy, read_quality
from .read_statuses import read_statuses
from .sections import ELEMENTS, by_name, keyword, spare, split_sections

_PUMP_WORDS = ("HEAD", "POWE", "SPEE", "PATT")
# A star holds the place of an optional id.
_BLANKS = ("", "*")
_NO_LINES = np.zeros(0, np.int64)
_PIPE_STATUSES = ("OPEN", "CLOSED", "CV")
# A GPV has a curve in place of its setting, and a PCV may have one after its minor loss.
_CURVE_COLUMNS = {"GPV": 5, "PCV": 7}
# Unpickling needs the reader, which `_elements` cannot import.
NetworkTables._read_kept = staticmethod(read_kept)


def read_inp(path: Source, *, encoding: str | None = None) -> WaterNetwork:
    """Read an input file of EPANET, up to version 2.3.

    Parameters
    ----------
    path : str, path-like or stream
        An open stream, of text or of bytes, is read from where it stands and is left open.
    encoding : str, optional
        By default UTF-8 or UTF-16 is recognised, and anything else is taken for Windows-1252. Not for a
        text stream, which is already decoded.

    Returns
    -------
    WaterNetwork
        In SI units. Junctions come first, then reservoirs, then tanks; and pipes, then pumps, then valves.

    Raises
    ------
    FileFormatError
        With the line and the cause of each fault.

    Warns
    -----
    UserWarning
        If the file has lines that are passed over: those that EPANET passes over too, such as an option without a
        value, and faulty rows on water quality, energy or the map, which the hydraulics do not need.
    """
    faults = Faults(source_name(path))
    text, encoding = read_source(path, encoding)
    network = _Reader(text, faults).read()
    network._sources = resolved(faults.path)
    # EPANET reads neither UTF-16 nor a byte-order mark, so those are not kept.
    network._encoding = encoding if extends_ascii(encoding) else "utf-8"
    faults.warn()
    return network


class _Reader:
    def __init__(self, text: str, faults: Faults) -> None:
        self.faults, self.network = faults, WaterNetwork()
        self.sections, self.network._verbatim = split_sections(text, faults)
        self.network.title = "\n".join(self.network._verbatim.pop("TITLE", ())).strip(" \t\n")
        self.network.options, self.default_pattern, option_lines = read_options(self.sections, self.network._verbatim)
        # The line of each thing that a `Fault` can name.
        self.lines: dict[str, Any] = {"option": option_lines, "node": _NO_LINES, "link": _NO_LINES}
        self.report(option_faults(self.network))
        self.units = self.network.options._units()

    def report(self, found: list[Any]) -> None:
        for table, key, cause in found:
            lines = self.lines.get(table, {})
            self.faults.add(lines.get(key) if isinstance(lines, dict) else lines[key], cause)
        self.faults.check()

    def read(self) -> WaterNetwork:
        for table in self.network._nodes, self.network._links:
            table.reserve(sum(len(self.sections[name]) for name in ELEMENTS[table.noun]))
        self.patterns()
        self.curves()
        self.junctions()
        self.sources()
        self.pipes()
        self.pumps()
        self.valves()
        self.convert_curves()
        self.demands()
        self.outflows()
        read_energy(self.network, self.sections["ENERGY"])
        read_quality(self.network, self.sections)
        read_map(self.network, self.sections)
        read_statuses(self.network, self.sections["STATUS"])
        self.lines["control"] = read_controls(self.network, self.sections["CONTROLS"])
        self.lines["rule"] = read_rules(self.network, self.sections["RULES"])
        self.report(find_faults(self.network))
        self.network._comments = read_comments(self.network, self.sections, self.lines)
        return self.network

    def fresh(self, table: Table, section: Rows) -> Rows:
        """The rows whose ids are new, which the table's next rows will have; each of the others is a fault."""
        ids, lines = section.words(0), self.lines[table.noun]
        if not table.claim(ids):
            seen = {id: lines[index] for id, index in table.index.items()}
            for id, line in zip(ids, section.lines, strict=True):
                if seen.setdefault(id, line) != line or not id:
                    self.faults.add(line, f"the {table.noun} id {id!r} is empty, or already used on line {seen[id]}")
            section = section.select([seen[id] == line for id, line in zip(ids, section.lines, strict=True)])
            table.index.update((id, k) for k, id in enumerate(section.words(0), table.size))
        self.lines[table.noun] = np.concatenate([lines, section.lines])
        return section

    def find(self, table: Table, section: Rows, column: int, unknown: int = -1) -> Indices:
        """The positions of the ids in a column, with a fault for each that is `unknown`."""
        found = section.positions(column, table.index)
        missing = found < 0
        section.blame(missing, f"there is no {table.noun} {{}}", column)
        found[missing] = unknown
        return found

    def keywords(self, section: Rows, column: Any, choices: tuple[str, ...], what: str, default: str = "") -> Any:
        """The position of each row's word among the `choices`."""
        words, owners = section.distinct(column, default)
        codes = np.zeros(len(words), np.intp)
        for k, (word, row) in enumerate(words.items()):
            with self.faults.at(section.lines[row]):
                codes[k] = choices.index(keyword(word, choices, what))
        return codes.take(owners)

    def pattern_names(self, section: Rows, column: int, default: str | None = None) -> Any:
        return section.names(column, default, () if "*" in self.network.patterns else _BLANKS)

    def patterns(self) -> None:
        section = self.sections["PATTERNS"]
        firsts, owners = section.distinct(0)
        self.lines["pattern"] = {name: section.lines[row] for name, row in firsts.items()}
        values = section.regroup(1, skip=1).numbers(0, "multiplier")
        groups = by_name(list(firsts), owners.repeat(section.lengths - 1), values)
        self.network.patterns = {name: groups[name] if name in groups else np.ones(1) for name in firsts}

    def curves(self) -> None:
        section = self.sections["CURVES"].complete("id", "x value", "y value")
        points = np.array([section.numbers(1, "x value"), section.numbers(2, "y value")]).T
        firsts, owners = section.distinct(0)
        self.network.curves = by_name(list(firsts), owners, points)

    def junctions(self) -> None:
        nodes = self.network._nodes
        section = self.sections["JUNCTIONS"] = self.fresh(nodes, self.sections["JUNCTIONS"])
        nodes.extend(len(section), elevation=section.numbers(1, "elevation", self.units.length))

    def sources(self) -> None:
        """EPANET tells a reservoir from a tank by the length of its row, whichever section that is in."""
        nodes, length = self.network._nodes, self.units.length
        rows = Rows.join([self.sections["RESERVOIRS"], self.sections["TANKS"]])
        short = rows.lengths <= 3
        section = self.fresh(nodes, rows.select(short).complete("id", "head"))
        head = section.numbers(1, "head", length)
        nodes.extend(len(section), kind="reservoir", elevation=head, pattern=self.pattern_names(section, 2))

        sizes = {
            "elevation": "elevation",
            "level": "initial level",
            "min_level": "minimum level",
            "max_level": "maximum level",
            "diameter": "diameter",
        }
        section = self.fresh(nodes, rows.select(~short).complete("id", *sizes.values()))
        columns: dict[str, Any] = {
            name: section.numbers(k, what, length) for k, (name, what) in enumerate(sizes.items(), 1)
        }
        columns["min_volume"] = section.numbers(6, "minimum volume", length**3)
        columns["overflow"] = self.keywords(section, 8, ("YES", "NO"), "the overflow", "NO") == 0
        curves = section.names(7, None, _BLANKS)
        for k, diameter in enumerate(columns["diameter"].tolist()):
            if curves[k] and not diameter:
                cause = "has no diameter, so as in EPANET its level never moves, despite its curve"
                self.faults.doubt(section.lines[k], f"tank {section.row(k)[0]} {cause}")
                curves[k] = None
        nodes.extend(len(section), kind="tank", curve=curves, **columns)

    def links(self, name: str, *columns: str) -> tuple[Rows, dict[str, Any]]:
        nodes, links = self.network._nodes, self.network._links
        section = self.fresh(links, self.sections[name].complete("id", "start node", "end node", *columns))
        # Distinct stand-ins, so that two unknown nodes are not also reported as the same node.
        return section, {"start": self.find(nodes, section, 1), "end": self.find(nodes, section, 2, -2)}

    def pipes(self) -> None:
        sizes = "length", "diameter", "roughness"
        section, columns = self.links("PIPES", *sizes)
        for k, name in enumerate(sizes, 3):
            columns[name] = section.numbers(k, name, getattr(self.units, name))
        # A row may give its status without a minor loss.
        words, owners = section.distinct(np.where(section.lengths == 7, 6, -1))
        early = np.array([word[:1].isalpha() for word in words], np.int64).take(owners)
        columns["minor_loss"] = section.numbers(np.where(early, -1, 6), "minor loss")
        status = self.keywords(section, 7 - early, _PIPE_STATUSES, "the status", "OPEN")
        closed, check_valve = _PIPE_STATUSES.index("CLOSED"), _PIPE_STATUSES.index("CV")
        self.network._links.extend(len(section), status=status != closed, check_valve=status == check_valve, **columns)

    def pumps(self) -> None:
        if not len(self.sections["PUMPS"]):
            return
        section, columns = self.links("PUMPS", "head curve or power")
        defaults = {"curve": None, "pattern": None, "power": 0.0, "setting": 1.0}
        pumps: list[dict[str, Any]] = []
        for line, row in section:
            # A stand-in, so that a row that cannot be read is not also reported for lacking a curve.
            given: dict[str, Any] = {"power": 1.0}
            with self.faults.at(line):
                given = self.pump_properties(line, row[3:]) if row[3][:1].isalpha() else self.old_pump(row[0], row[3:])
            pumps.append(defaults | given)
        columns |= {name: [pump[name] for pump in pumps] for name in defaults}
        self.network._links.extend(len(section), kind="pump", **columns)

    def pump_properties(self, line: int, words: list[str]) -> dict[str, Any]:
        if len(words) % 2:
            *words, last = words
            if not words or last.upper().startswith(_PUMP_WORDS):
                raise ValueError(f"{last[:40]} has no value")
            self.faults.doubt(line, spare([last]))
        values: dict[str, Any] = {}
        for word, value in zip(words[::2], words[1::2], strict=True):
            name = keyword(word, _PUMP_WORDS, "a pump's keyword")
            if name in ("HEAD", "PATT"):
                values["curve" if name == "HEAD" else "pattern"] = value
            elif name == "POWE":
                values["power"] = to_number(value, "the power") * self.units.power
            else:
                values["setting"] = to_number(value, "the speed")
        return values

    def old_pump(self, id: str, words: list[str]) -> dict[str, Any]:
        """EPANET 1's form: a power, or a head and a flow, or a shut-off head and two such pairs."""
        numbers = [to_number(word, "the pump's curve") for word in words]
        if len(numbers) == 1:
            return {"power": numbers[0] * self.units.power}
        if len(numbers) not in (2, 5, 6):
            raise ValueError("a pump needs HEAD or POWER, or else one, two or five numbers")
        points = [numbers[::-1]] if len(numbers) == 2 else [[0, numbers[0]], numbers[2:0:-1], numbers[4:2:-1]]
        while id in self.network.curves:
            id += "_"
        self.network.curves[id] = np.array(points, float)
        return {"curve": id}

    def valves(self) -> None:
        if not len(self.sections["VALVES"]):
            return
        section, columns = self.links("VALVES", "diameter", "type", "setting")
        kind = self.keywords(section, 4, VALVES, "the type of valve")
        general, kinds = kind == VALVES.index("GPV"), [VALVES[code] for code in kind.tolist()]
        setting = section.numbers(np.where(general, -1, 5), "setting")
        self.network._links.extend(
            len(section),
            **columns,
            kind=kinds,
            diameter=section.numbers(3, "diameter", self.units.diameter),
            setting=setting * [self.units.setting(name) for name in kinds],
            minor_loss=section.numbers(6, "minor loss"),
            curve=section.names(np.array([_CURVE_COLUMNS.get(name, -1) for name in kinds]), None, _BLANKS),
            status=np.where(general, int(LinkStatus.OPEN), int(LinkStatus.ACTIVE)),
        )

    def convert_curves(self) -> None:
        """A curve's units follow from its use. Those that nothing uses stay as they are."""
        converted: dict[str, tuple[float, float]] = {}
        for name, use, noun, index in curve_uses(self.network):
            scale = self.units.curve(use)
            if name not in converted and name in self.network.curves:
                self.network.curves[name] *= scale
            if converted.setdefault(name, scale) != scale:
                self.faults.add(self.lines[noun][index], f"curve {name} is also used for another purpose")

    def demands(self) -> None:
        """A junction's rows in [DEMANDS] replace the demand in its own row."""
        own = self.sections["JUNCTIONS"]
        listed, found = self.listed_demands(len(own))
        columns = self.demand_columns(own, 2, np.arange(len(own)), np.empty(len(own), object))
        if len(listed):
            more = self.demand_columns(listed, 1, found, np.fromiter(listed.comments(";"), object, len(listed)))
            columns = {name: np.concatenate([column, more[name]]) for name, column in columns.items()}
            used = np.ones(len(own) + len(listed), bool)
            used[found] = False
            order = used.nonzero()[0][columns["node"][used].argsort(kind="stable")]
            columns = {name: column[order] for name, column in columns.items()}
        self.lines["demand"] = columns.pop("line")
        self.network._demands.extend(len(columns["node"]), **columns)

    def listed_demands(self, n_junctions: int) -> tuple[Rows, Any]:
        """The rows of [DEMANDS] that are at a junction, and the position of that."""
        listed = self.sections["DEMANDS"].complete("junction", "demand")
        found = listed.positions(0, self.network._nodes.index)
        for k in (found < 0).nonzero()[0].tolist():
            word, factor, *_ = listed.row(k)
            if word.upper().startswith("MULT"):
                factors = self.faults.numbers([factor], [listed.lines[k]], "the demand multiplier")
                self.network.options.demand_multiplier = float(factors[0])
            else:
                self.faults.add(listed.lines[k], f"there is no node {word[:40]!r}")
        at_junction = (found >= 0) & (found < n_junctions)
        return listed.select(at_junction), found[at_junction]

    def demand_columns(self, section: Rows, column: int, nodes: Any, categories: Any) -> dict[str, Any]:
        default = self.default_pattern if self.default_pattern in self.network.patterns else None
        return {
            "node": nodes,
            "base": section.numbers(column, "demand", self.units.flow),
            "pattern": self.pattern_names(section, column + 1, default),
            "category": categories,
            "line": section.lines,
        }

    def outflows(self) -> None:
        network, units = self.network, self.units
        emitter = units.flow / units.emitter_pressure**network.options.emitter_exponent
        self.fill("EMITTERS", network._nodes, "junction", emitter=emitter)
        self.fill("LEAKAGE", network._links, "pipe", leak_area=units.leak_area, leak_expansion=units.leak_area)

    def fill(self, name: str, table: Table, kind: str, **scales: float) -> None:
        """Fill columns from a section that names an element on each row. As in EPANET, other kinds are ignored."""
        section = self.sections[name].complete(table.noun, *scales)
        if len(section):
            found = self.find(table, section, 0)
            used = found >= 0
            used[used] = table["kind"][found[used]] == kind
            for k, (column, scale) in enumerate(scales.items(), 1):
                table[column][found[used]] = section.numbers(k, column.replace("_", " "), scale)[used]
