"""Reading an EPANET input file."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._files import Faults, FilePath, read_text, to_number
from .._rows import Rows
from .._typing import Indices
from ._checks import find_faults, option_faults
from ._model import VALVES, LinkStatus
from ._network import WaterNetwork
from ._read_controls import read_controls, read_rules
from ._read_options import keyword, read_options
from ._sections import split_sections
from ._table import Table


def read_inp(path: FilePath, *, encoding: str | None = None) -> WaterNetwork:
    """Read an input file of EPANET, up to version 2.3.

    Parameters
    ----------
    path : str or path-like
    encoding : str, optional
        By default UTF-8 or UTF-16 is recognised, and anything else is taken for Windows-1252.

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
        If the file asks for a water quality analysis, which flowsparse does not do.
    """
    faults = Faults(path)
    network = _Reader(read_text(path, encoding), faults).read()
    network._sources = (str(Path(path).resolve()),)
    for words in (line.upper().split() for line in network._verbatim.get("OPTIONS", ())):
        if words[0].startswith("QUAL") and not words[1].startswith("NONE"):
            warnings.warn(f"{faults.path} asks for a water quality analysis; only hydraulics are solved", stacklevel=2)
            break
    return network


class _Reader:
    def __init__(self, text: str, faults: Faults) -> None:
        self.text, self.faults, self.network = text, faults, WaterNetwork()
        self.sections, self.network._verbatim = split_sections(text, faults)
        self.network.title = "\n".join(self.network._verbatim.pop("TITLE", ())).strip()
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
        self.sources(*self.junctions())
        self.pipes()
        self.pumps()
        self.valves()
        self.convert_curves()
        self.demands()
        self.attributes()
        self.statuses()
        self.lines["control"] = read_controls(self.network, self.sections["CONTROLS"])
        self.lines["rule"] = read_rules(self.network, self.sections["RULES"])
        self.report(find_faults(self.network))
        return self.network

    def fresh(self, table: Table, section: Rows) -> Rows:
        """The rows whose ids are new; each of the others is a fault."""
        ids, lines = section.words(0), self.lines[table.noun]
        if len(set(ids) - {""}) < len(ids) or not table.index.keys().isdisjoint(ids):
            seen = {id: lines[index] for id, index in table.index.items()}
            for id, line in zip(ids, section.lines, strict=True):
                if seen.setdefault(id, line) != line or not id:
                    self.faults.add(line, f"the {table.noun} id {id!r} is empty, or already used on line {seen[id]}")
            section = section.select([seen[id] == line for id, line in zip(ids, section.lines, strict=True)])
        lines += section.lines.tolist()
        return section

    def find(self, table: Table, section: Rows, column: int) -> Indices:
        """The positions of the ids in a column, with -1 and a fault for each that is unknown."""
        ids = section.words(column)
        found = np.array([table.index.get(id, -1) for id in ids], np.int32)
        for k in np.flatnonzero(found < 0):
            self.faults.add(section.lines[k], f"there is no {table.noun} {ids[k]!r}")
        return found

    def patterns(self) -> None:
        values: dict[str, list[float]] = {}
        section = self.sections["PATTERNS"]
        lines = [line for line, row in section for _ in row[1:]]
        numbers = iter(self.faults.numbers([word for _, row in section for word in row[1:]], lines, "a multiplier"))
        for line, row in section:
            values.setdefault(row[0], []).extend(next(numbers) for _ in row[1:])
            self.lines["pattern"].setdefault(row[0], line)
        self.network.patterns = {name: np.array(numbers or [1.0]) for name, numbers in values.items()}

    def curves(self) -> None:
        section = self.sections["CURVES"].complete("id", "x value", "y value")
        points: dict[str, list[tuple[float, float]]] = {}
        for name, x, y in zip(
            section.words(0), section.numbers(1, "x value"), section.numbers(2, "y value"), strict=True
        ):
            points.setdefault(name, []).append((x, y))
        self.network.curves = {name: np.array(pairs) for name, pairs in points.items()}

    def junctions(self) -> tuple[Rows, Rows]:
        nodes = self.network._nodes
        self.sections["JUNCTIONS"] = section = self.fresh(nodes, self.sections["JUNCTIONS"])
        nodes.extend(len(section), section.words(0), elevation=section.numbers(1, "elevation") * self.units.length)
        # EPANET tells a reservoir from a tank by the length of its row, whichever section that is in.
        rows = Rows.join(self.faults, [self.sections["RESERVOIRS"], self.sections["TANKS"]])
        return rows.select(rows.lengths <= 3), rows.select(rows.lengths > 3)

    def sources(self, reservoirs: Rows, tanks: Rows) -> None:
        nodes, length = self.network._nodes, self.units.length
        section = self.fresh(nodes, reservoirs.complete("id", "head"))
        columns: dict[str, Any] = {"elevation": section.numbers(1, "head") * length, "pattern": _names(section, 2)}
        nodes.extend(len(section), section.words(0), kind="reservoir", **columns)
        names = "elevation", "initial level", "minimum level", "maximum level", "diameter"
        section = self.fresh(nodes, tanks.complete("id", *names))
        sizes = (section.numbers(k + 1, name) * length for k, name in enumerate(names))
        columns = dict(zip(("elevation", "level", "min_level", "max_level", "diameter"), sizes, strict=True))
        columns |= {"min_volume": section.numbers(6, "minimum volume") * length**3, "curve": _names(section, 7)}
        columns["overflow"] = self.keywords(section, section.words(8, "NO"), ("YES", "NO"), "the overflow") == "YES"
        nodes.extend(len(section), section.words(0), kind="tank", **columns)

    def keywords(self, section: Rows, words: list[str], choices: tuple[str, ...], what: str) -> Any:
        meanings = {}
        for word in set(words):
            try:
                meanings[word] = keyword(word, choices, what)
            except ValueError as error:
                meanings[word] = choices[0]
                self.faults.add(section.lines[words.index(word)], str(error))
        return np.array([meanings[word] for word in words], "U6")

    def links(self, name: str, *columns: str) -> tuple[Rows, dict[str, Any]]:
        section = self.sections[name].complete("id", "start node", "end node", *columns)
        section = self.fresh(self.network._links, section)
        start, end = (self.find(self.network._nodes, section, column) for column in (1, 2))
        # Distinct stand-ins, so that two unknown nodes are not also reported as the same node.
        return section, {"start": start, "end": np.where(end < 0, -2, end)}

    def pipes(self) -> None:
        section, columns = self.links("PIPES", "length", "diameter", "roughness")
        for k, name in enumerate(("length", "diameter", "roughness")):
            columns[name] = section.numbers(k + 3, name) * getattr(self.units, name)
        minor, statuses = section.words(6, "0"), section.words(7, "OPEN")
        for k in np.flatnonzero(section.lengths == 7).tolist():
            if minor[k][:1].isalpha():
                minor[k], statuses[k] = "0", minor[k]
        status = self.keywords(section, statuses, ("OPEN", "CLOSED", "CV"), "the status")
        columns |= {
            "minor_loss": self.faults.numbers(minor, section.lines, "the minor loss"),
            "check_valve": status == "CV",
        }
        self.network._links.extend(len(section), section.words(0), status=status != "CLOSED", **columns)

    def pumps(self) -> None:
        section, ends = self.links("PUMPS", "head curve or power")
        for k, (line, row) in enumerate(section):
            values: dict[str, Any] = {"power": 1.0}
            with self.faults.at(line):
                values = self.pump_properties(row[3:]) if row[3][:1].isalpha() else self.old_pump(row[0], row[3:])
            values = {"kind": "pump", "start": ends["start"][k], "end": ends["end"][k], "setting": 1.0} | values
            self.network._links.extend(1, row[:1], **values)

    def pump_properties(self, words: list[str]) -> dict[str, Any]:
        if len(words) % 2:
            raise ValueError(f"{words[-1][:40]} has no value")
        values: dict[str, Any] = {}
        for word, value in zip(words[::2], words[1::2], strict=True):
            name = keyword(word, ("HEAD", "POWE", "SPEE", "PATT"), "a pump's keyword")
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
        section, columns = self.links("VALVES", "diameter", "type", "setting")
        kind, curves = self.keywords(section, section.words(4), VALVES, "the type of valve"), _names(section, 7)
        settings = section.words(5)
        for k in np.flatnonzero(kind == "GPV"):
            curves[k], settings[k] = settings[k], "0"
        columns |= {"diameter": section.numbers(3, "diameter") * self.units.diameter, "kind": kind}
        columns["setting"] = self.faults.numbers(settings, section.lines, "the setting") * [
            self.units.setting(name) for name in kind
        ]
        columns["curve"] = [curve if name in ("GPV", "PCV") else None for curve, name in zip(curves, kind, strict=True)]
        columns |= {"minor_loss": section.numbers(6, "minor loss"), "status": np.where(kind == "GPV", 1, 2)}
        self.network._links.extend(len(section), section.words(0), **columns)

    def convert_curves(self) -> None:
        """A curve's units follow from its use. Those that no hydraulic element uses stay as they are."""
        converted: dict[str, tuple[float, float]] = {}
        for table in self.network._nodes, self.network._links:
            for index in np.flatnonzero(table["curve"].astype(bool)):
                name, scale = table["curve"][index], self.units.curve(table["kind"][index])
                if name not in converted and name in self.network.curves:
                    self.network.curves[name] *= scale
                if converted.setdefault(name, scale) != scale:
                    self.faults.add(self.lines[table.noun][index], f"curve {name} is also used for another purpose")

    def demands(self) -> None:
        """A junction's rows in [DEMANDS] replace the demand in its own row."""
        network, own = self.network, self.sections["JUNCTIONS"]
        listed = self.sections["DEMANDS"].complete("junction", "demand")
        multiplies = [id not in network._nodes.index and id.upper().startswith("MULT") for id in listed.words(0)]
        for factor in listed.select(multiplies).numbers(1, "demand multiplier"):
            network.options.demand_multiplier = float(factor)
        listed = listed.select([not multiply for multiply in multiplies])
        nodes = np.r_[np.arange(len(own)), self.find(network._nodes, listed, 0)]
        used = (nodes >= 0) & (nodes < len(own))
        used[nodes[len(own) :][used[len(own) :]]] = False
        order = np.flatnonzero(used)[np.argsort(nodes[used], kind="stable")]
        default = self.default_pattern if self.default_pattern in network.patterns else None
        texts = self.text.split("\n") if len(listed) else []
        categories = [None] * len(own) + [texts[line - 1].partition(";")[2].strip() or None for line in listed.lines]
        network._demands.extend(
            len(order),
            node=nodes[order],
            base=np.r_[own.numbers(2, "demand"), listed.numbers(1, "demand")][order] * self.units.flow,
            pattern=np.array([name or default for name in _names(own, 3) + _names(listed, 2)], object)[order],
            category=np.array(categories, object)[order],
        )
        self.lines["demand"] = np.r_[own.lines, listed.lines][order]

    def attributes(self) -> None:
        network, units = self.network, self.units
        emitter = units.flow / units.emitter_pressure**network.options.emitter_exponent
        leaks = {"leak_area": units.leak_area, "leak_expansion": units.leak_area}
        for name, table, among, scales in (
            ("EMITTERS", network._nodes, "junction", {"emitter": emitter}),
            ("LEAKAGE", network._links, "pipe", leaks),
            ("COORDINATES", network._nodes, None, {"x": 1, "y": 1}),
        ):
            section = self.sections[name].complete(table.noun, *scales)
            if among is None:
                # A map often outlives some of its nodes, and EPANET's own editor opens such files.
                section = section.select([id in table.index for id in section.words(0)])
            found = self.find(table, section, 0)
            used = found >= 0
            used[used] = table["kind"][found[used]] == among if among else True
            for k, (column, scale) in enumerate(scales.items()):
                table[column][found[used]] = section.numbers(k + 1, column.replace("_", " "))[used] * scale

    def statuses(self) -> None:
        links = self.network._links
        for line, row in self.sections["STATUS"].complete("link", "status"):
            with self.faults.at(line):
                chosen = [links.find(row[0])] if len(row) == 2 else _id_range(links.ids, row[0], row[1])
                for index in chosen:
                    self.set_status(index, row[-1])

    def set_status(self, index: int, word: str) -> None:
        links = self.network._links
        kind = links["kind"][index]
        if word[:1].isalpha():
            status = LinkStatus[keyword(word, LinkStatus.__members__, "the status")]
            if kind == "pump" and status == LinkStatus.OPEN:
                links["setting"][index] = 1
            links["status"][index] = status if kind in VALVES else min(status, LinkStatus.OPEN)
        elif kind in ("pipe", "GPV"):
            raise ValueError(f"{kind} {links.ids[index]} can be OPEN or CLOSED, but has no setting")
        else:
            links["setting"][index] = to_number(word, "the setting") * self.units.setting(kind)
            links["status"][index] = LinkStatus.OPEN if kind == "pump" else LinkStatus.ACTIVE


def _names(section: Rows, column: int) -> list[str | None]:
    """Optional ids, for which a star holds the place."""
    return [None if word in ("", "*") else word for word in section.words(column)]


def _id_range(ids: tuple[str, ...], first: str, last: str) -> list[int]:
    """The links from one id to another: by number if both are numbers, and otherwise alphabetically."""
    if first.isdecimal() and last.isdecimal():
        return [k for k, id in enumerate(ids) if id.isdecimal() and int(first) <= int(id) <= int(last)]
    return [k for k, id in enumerate(ids) if first <= id <= last]
