"""Reading an EPANET input file."""

from typing import Any

import numpy as np

from ..._files.faults import Faults, to_number
from ..._files.rows import Place, Rows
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
from .sections import by_name, keyword, positions, spare, split_sections

_PUMP_WORDS = ("HEAD", "POWE", "SPEE", "PATT")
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
        self.lines: dict[str, Any] = {"option": option_lines, "node": [], "link": [], "demand": [], "pattern": {}}
        self.report(list(option_faults(self.network)))
        self.units = self.network.options._units()

    def report(self, found: list[Any]) -> None:
        for table, key, cause in found:
            lines = self.lines.get(table, {})
            self.faults.add(lines.get(key) if isinstance(lines, dict) else lines[key], cause)
        self.faults.check()

    def read(self) -> WaterNetwork:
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

    def fresh(self, table: Table, section: Rows) -> tuple[Rows, list[str]]:
        """The rows whose ids are new, and those ids; each of the others is a fault."""
        ids, lines = section.words(0), self.lines[table.noun]
        distinct = set(ids)
        if len(distinct) < len(ids) or "" in distinct or not table.index.keys().isdisjoint(distinct):
            seen = {id: lines[index] for id, index in table.index.items()}
            for id, line in zip(ids, section.lines, strict=True):
                if seen.setdefault(id, line) != line or not id:
                    self.faults.add(line, f"the {table.noun} id {id!r} is empty, or already used on line {seen[id]}")
            section = section.select([seen[id] == line for id, line in zip(ids, section.lines, strict=True)])
            ids = section.words(0)
        lines += section.lines.tolist()
        return section, ids

    def find(self, table: Table, section: Rows, column: int) -> Indices:
        """The positions of the ids in a column, with -1 and a fault for each that is unknown."""
        found = positions(table.index, section.words(column))
        section.blame(found < 0, f"there is no {table.noun} {{}}", column)
        return found

    def keywords(self, section: Rows, words: list[str], choices: tuple[str, ...], what: str) -> Any:
        codes = dict.fromkeys(words, 0)
        for word in codes:
            try:
                codes[word] = choices.index(keyword(word, choices, what))
            except ValueError as error:
                self.faults.add(section.lines[words.index(word)], str(error))
        return np.array(choices)[positions(codes, words)]

    def pattern_names(self, section: Rows, column: int, default: str | None = None) -> list[str | None]:
        return section.words(column, default) if "*" in self.network.patterns else _names(section, column, default)

    def patterns(self) -> None:
        section = self.sections["PATTERNS"]
        names = section.words(0)
        self.lines["pattern"] = dict(zip(reversed(names), reversed(section.lines.tolist()), strict=True))
        values = section.regroup(1, skip=1).numbers(0, "multiplier")
        distinct, owners = _distinct(names)
        groups = by_name(distinct, np.repeat(owners, section.lengths - 1), values)
        self.network.patterns = {name: groups[name] if name in groups else np.ones(1) for name in distinct}

    def curves(self) -> None:
        section = self.sections["CURVES"].complete("id", "x value", "y value")
        points = np.column_stack([section.numbers(1, "x value"), section.numbers(2, "y value")])
        self.network.curves = by_name(*_distinct(section.words(0)), points)

    def junctions(self) -> None:
        nodes = self.network._nodes
        section, ids = self.fresh(nodes, self.sections["JUNCTIONS"])
        nodes.extend(len(ids), ids, elevation=section.numbers(1, "elevation") * self.units.length)
        self.sections["JUNCTIONS"] = section

    def sources(self) -> None:
        """EPANET tells a reservoir from a tank by the length of its row, whichever section that is in."""
        nodes, length = self.network._nodes, self.units.length
        rows = Rows.join([self.sections["RESERVOIRS"], self.sections["TANKS"]])
        section, ids = self.fresh(nodes, rows.select(rows.lengths <= 3).complete("id", "head"))
        head = section.numbers(1, "head") * length
        nodes.extend(len(ids), ids, kind="reservoir", elevation=head, pattern=self.pattern_names(section, 2))

        sizes = {
            "elevation": "elevation",
            "level": "initial level",
            "min_level": "minimum level",
            "max_level": "maximum level",
            "diameter": "diameter",
        }
        section, ids = self.fresh(nodes, rows.select(rows.lengths > 3).complete("id", *sizes.values()))
        nodes.extend(
            len(ids),
            ids,
            kind="tank",
            **{name: section.numbers(k, what) * length for k, (name, what) in enumerate(sizes.items(), 1)},
            min_volume=section.numbers(6, "minimum volume") * length**3,
            curve=_names(section, 7),
            overflow=self.keywords(section, section.words(8, "NO"), ("YES", "NO"), "the overflow") == "YES",
        )
        for index in np.flatnonzero(nodes["curve"].astype(bool) & (nodes["diameter"] == 0)):
            cause = f"tank {nodes.ids[index]} has no diameter, so as in EPANET its level never moves, despite its curve"
            self.faults.doubt(self.lines["node"][index], cause)
            nodes["curve"][index] = None

    def links(self, name: str, *columns: str) -> tuple[Rows, list[str], dict[str, Any]]:
        section = self.sections[name].complete("id", "start node", "end node", *columns)
        section, ids = self.fresh(self.network._links, section)
        start, end = (self.find(self.network._nodes, section, column) for column in (1, 2))
        # Distinct stand-ins, so that two unknown nodes are not also reported as the same node.
        return section, ids, {"start": start, "end": np.where(end < 0, -2, end)}

    def pipes(self) -> None:
        sizes = "length", "diameter", "roughness"
        section, ids, columns = self.links("PIPES", *sizes)
        for k, name in enumerate(sizes, 3):
            columns[name] = section.numbers(k, name) * getattr(self.units, name)
        # A row may give its status without a minor loss.
        early = section.lengths == 7
        early[early] = [word[:1].isalpha() for word in section.select(early).words(6)]
        columns["minor_loss"] = section.numbers(np.where(early, -1, 6), "minor loss")
        status = self.keywords(section, section.words(7 - early, "OPEN"), ("OPEN", "CLOSED", "CV"), "the status")
        self.network._links.extend(len(ids), ids, status=status != "CLOSED", check_valve=status == "CV", **columns)

    def pumps(self) -> None:
        section, ids, columns = self.links("PUMPS", "head curve or power")
        defaults = {"curve": None, "pattern": None, "power": 0.0, "setting": 1.0}
        pumps: list[dict[str, Any]] = []
        for line, row in section:
            # A stand-in, so that a row that cannot be read is not also reported for lacking a curve.
            given: dict[str, Any] = {"power": 1.0}
            with self.faults.at(line):
                given = self.pump_properties(line, row[3:]) if row[3][:1].isalpha() else self.old_pump(row[0], row[3:])
            pumps.append(defaults | given)
        columns |= {name: [pump[name] for pump in pumps] for name in defaults}
        self.network._links.extend(len(ids), ids, kind="pump", **columns)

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
        section, ids, columns = self.links("VALVES", "diameter", "type", "setting")
        kind = self.keywords(section, section.words(4), VALVES, "the type of valve")
        # A GPV has a curve in place of its setting, and a PCV may have one after its minor loss.
        general = kind == "GPV"
        setting = section.numbers(np.where(general, -1, 5), "setting")
        self.network._links.extend(
            len(ids),
            ids,
            **columns,
            kind=kind,
            diameter=section.numbers(3, "diameter") * self.units.diameter,
            setting=setting * [self.units.setting(name) for name in kind.tolist()],
            minor_loss=section.numbers(6, "minor loss"),
            curve=_names(section, np.where(general, 5, np.where(kind == "PCV", 7, -1))),
            status=np.where(general, LinkStatus.OPEN, LinkStatus.ACTIVE),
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
        network, own = self.network, self.sections["JUNCTIONS"]
        listed = self.sections["DEMANDS"].complete("junction", "demand")
        found = positions(network._nodes.index, listed.words(0))
        multiplies = found < 0
        multiplies[multiplies] = [word.upper().startswith("MULT") for word in listed.select(multiplies).words(0)]
        for factor in listed.select(multiplies).numbers(1, "demand multiplier"):
            network.options.demand_multiplier = float(factor)
        listed.blame((found < 0) & ~multiplies, "there is no node {}", 0)

        at_junction = (found >= 0) & (found < len(own))
        listed, found = listed.select(at_junction), found[at_junction]
        nodes = np.concatenate([np.arange(len(own)), found])
        used = np.ones(len(nodes), bool)
        used[found] = False
        order = np.flatnonzero(used)[np.argsort(nodes[used], kind="stable")]
        default = self.default_pattern if self.default_pattern in network.patterns else None
        base = np.concatenate([own.numbers(2, "demand"), listed.numbers(1, "demand")])
        patterns = self.pattern_names(own, 3, default) + self.pattern_names(listed, 2, default)
        network._demands.extend(
            len(order),
            node=nodes[order],
            base=base[order] * self.units.flow,
            pattern=np.array(patterns, object)[order],
            category=np.array([None] * len(own) + listed.comments(";"), object)[order],
        )
        self.lines["demand"] = np.concatenate([own.lines, listed.lines])[order]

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
                table[column][found[used]] = section.numbers(k, column.replace("_", " "))[used] * scale


def _distinct(names: list[str]) -> tuple[list[str], Indices]:
    """Each name once, and the position of each row's name among those."""
    index = {name: k for k, name in enumerate(dict.fromkeys(names))}
    return list(index), positions(index, names)


def _names(section: Rows, column: Place, default: str | None = None) -> list[str | None]:
    """Optional ids, for which a star holds the place."""
    names = section.words(column, default)
    return names if {"", "*"}.isdisjoint(names) else [default if name in ("", "*") else name for name in names]
