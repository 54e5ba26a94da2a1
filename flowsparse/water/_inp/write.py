"""Writing an EPANET input file."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._files.safe_io import FilePath, replacing
from ..._utils.messages import clock
from ..._utils.warnings import warn
from .._elements.actions import plain_action, status_word
from .._elements.curves import curve_uses
from .._elements.records import LINK_ATTRIBUTES, VALVES, Condition, LinkStatus
from .._elements.units import VISCOSITY
from .._elements.validation import pressure_limits, validate
from .._network import WaterNetwork
from .refusals import refusals
from .times import trigger_time

Lines = Iterator[tuple[Any, ...]]


def write_inp(network: WaterNetwork, path: FilePath) -> None:
    """Write a network as an input file that EPANET 2.3 opens, in UTF-8 and in the units of its options.

    Coordinates, and the sections and options that flowsparse does not interpret, are kept as they were, and so
    are not converted to other units. Comments on elements are not kept.

    Parameters
    ----------
    network : WaterNetwork
    path : str or path-like
        It is replaced in one step, and may not be the file that the network was read from.

    Raises
    ------
    ValueError
        If the network holds what the format cannot: an id with a semicolon or of more than 31 bytes, pressure
        limits that differ between nodes, or a check valve that is closed or controlled.

    Warns
    -----
    UserWarning
        If the file holds what `read_inp` takes but EPANET refuses, such as two PRVs in series.
    """
    validate(network)
    text = _Writer(network).text()
    with replacing(path, network._sources) as temporary:
        temporary.write_text(text, encoding="utf-8")
    if causes := list(refusals(network)):
        warn(f"{path} is written, but EPANET may not open it: {'; '.join(causes)}")


def _word(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _id(name: Any) -> str:
    if not isinstance(name, str) or re.search(r'[;"\r\n]|^\[|^\*?$', name) or len(name.encode()) > 31:
        raise ValueError(f"the id {name!r} cannot be written: EPANET allows 31 bytes, without quotes or semicolons")
    return f'"{name}"' if re.search(r"\s", name) else name


class _Writer:
    def __init__(self, network: WaterNetwork) -> None:
        self.network = network
        self.options = network.options
        self.units = network.options._units()
        self.nodes = [_id(id) for id in network.node_ids]
        self.links = [_id(id) for id in network.link_ids]

    def text(self) -> str:
        sections = {"TITLE": [re.sub(r"^\s*\[", "(", line) for line in self.network.title.splitlines()]}
        for name in (
            *("junctions", "reservoirs", "tanks", "pipes", "pumps", "valves", "demands", "emitters", "leakage"),
            *("status", "patterns", "curves", "controls", "rules", "times", "options", "coordinates"),
        ):
            sections[name.upper()] = ["  ".join(map(_word, row)) for row in getattr(self, f"_{name}")()]
        for name, lines in self.network._verbatim.items():
            sections[name] = sections.get(name, []) + lines
        blocks = ["\n".join([f"[{name}]", *lines]) for name, lines in sections.items() if lines]
        return "\n\n".join([*blocks, "[END]\n"])

    def _of_kind(self, *kinds: str) -> list[int]:
        column = self.network.node_kind if kinds[0] in ("junction", "reservoir", "tank") else self.network.link_kind
        return np.flatnonzero(np.isin(column, kinds)).tolist()

    def _junctions(self) -> Lines:
        elevation = self.network.elevation / self.units.length
        return ((self.nodes[k], elevation[k]) for k in self._of_kind("junction"))

    def _reservoirs(self) -> Lines:
        for k in self._of_kind("reservoir"):
            pattern = self.network.head_pattern[k]
            yield self.nodes[k], self.network.elevation[k] / self.units.length, _id(pattern) if pattern else ""

    def _tanks(self) -> Lines:
        nodes, length = self.network._nodes, self.units.length
        for k in self._of_kind("tank"):
            sizes = [nodes[name][k] / length for name in ("elevation", "level", "min_level", "max_level", "diameter")]
            curve = _id(nodes["curve"][k]) if nodes["curve"][k] else None
            # EPANET takes a tank without a diameter for a reservoir, even if it has a curve.
            sizes[-1] = sizes[-1] or float(curve is not None)
            last = (curve or "*", "YES") if nodes["overflow"][k] else (curve or "",)
            yield self.nodes[k], *sizes, nodes["min_volume"][k] / length**3, *last

    def _ends(self, k: int) -> tuple[str, ...]:
        return self.links[k], self.nodes[self.network._links["start"][k]], self.nodes[self.network._links["end"][k]]

    def _pipes(self) -> Lines:
        links = self.network._links
        sizes = [links[name] / getattr(self.units, name) for name in ("length", "diameter", "roughness")]
        for k in self._of_kind("pipe"):
            status = LinkStatus(links["status"][k]).name
            if links["check_valve"][k]:
                if status != "OPEN":
                    raise ValueError(f"pipe {self.links[k]} has a check valve, which EPANET cannot close")
                status = "CV"
            yield *self._ends(k), *(size[k] for size in sizes), links["minor_loss"][k], status

    def _pumps(self) -> Lines:
        network = self.network
        for k in self._of_kind("pump"):
            curve, pattern = network.link_curve[k], network.speed_pattern[k]
            law = ("HEAD", _id(curve)) if curve else ("POWER", network.power[k] / self.units.power)
            yield *self._ends(k), *law, "SPEED", network.setting[k], *(("PATTERN", _id(pattern)) if pattern else ())

    def _valves(self) -> Lines:
        network = self.network
        for k in self._of_kind(*VALVES):
            kind = network.link_kind[k]
            curve = _id(network.link_curve[k]) if network.link_curve[k] else ""
            setting = curve if kind == "GPV" else network.setting[k] / self.units.setting(kind)
            diameter = network.diameter[k] / self.units.diameter
            yield *self._ends(k), diameter, kind, setting, network.minor_loss[k], curve if kind == "PCV" else ""

    def _demands(self) -> Lines:
        network = self.network
        columns = network.demand_node, network.base_demand, network.demand_pattern, network.demand_category
        for node, base, pattern, category in zip(*columns, strict=True):
            if base or category:
                comment = f";{' '.join(str(category).split())}" if category else ""
                yield self.nodes[node], base / self.units.flow, _id(pattern) if pattern else "", comment

    def _emitters(self) -> Lines:
        scale = self.units.emitter_pressure**self.options.emitter_exponent / self.units.flow
        return ((self.nodes[k], self.network.emitter[k] * scale) for k in np.flatnonzero(self.network.emitter))

    def _leakage(self) -> Lines:
        area = self.network.leak_area / self.units.leak_area
        growth = self.network.leak_expansion / self.units.leak_area
        return ((self.links[k], area[k], growth[k]) for k in np.flatnonzero(area + growth))

    def _status(self) -> Lines:
        for k in self._of_kind("pump", *VALVES):
            status = self.network.status[k]
            usual = 1 if self.network.link_kind[k] in ("pump", "GPV") else 2
            if status < usual:
                yield self.links[k], LinkStatus(status).name

    def _patterns(self) -> Lines:
        for name, values in self.network.patterns.items():
            numbers = np.asarray(values, float).tolist()
            yield from ((_id(name), *numbers[start : start + 6]) for start in range(0, len(numbers), 6))

    def _curves(self) -> Lines:
        uses = {name: use for name, use, _, _ in reversed(list(curve_uses(self.network)))}
        for name, points in self.network.curves.items():
            for x, y in np.asarray(points, float) / self.units.curve(uses.get(name, "")):
                yield _id(name), x, y

    def _action(self, link: str, action: Any) -> tuple[str, Any]:
        k = self.network.link_index(link)
        if self.network.check_valve[k]:
            raise ValueError(f"pipe {self.links[k]} has a check valve, which EPANET cannot control")
        action = plain_action(self.network, link, action)
        if action is None or isinstance(action, str):
            return self.links[k], (action or "active").upper()
        return self.links[k], action / self.units.setting(self.network.link_kind[k])

    def _controls(self) -> Lines:
        for control in self.network.controls:
            when: tuple[Any, ...]
            if control.time is not None:
                when = "AT TIME", trigger_time(control.time)
            elif control.clock_time is not None:
                when = "AT CLOCKTIME", trigger_time(control.clock_time % 86400)
            else:
                node = self.network.node_index(str(control.node))
                unit = self.units.pressure if self.network.node_kind[node] == "junction" else self.units.length
                side, mark = ("BELOW", control.below or 0) if control.above is None else ("ABOVE", control.above)
                when = "IF NODE", self.nodes[node], side, mark / unit
            yield "LINK", *self._action(control.link, control.action), *when, "" if control.enabled else "DISABLED"

    def _condition(self, condition: Condition) -> tuple[Any, ...]:
        name, kind, subject = condition.attribute, "", "SYSTEM"
        value: Any = condition.value
        if condition.subject is not None:
            subject = f"{'LINK' if name in LINK_ATTRIBUTES else 'NODE'} {_id(condition.subject)}"
            kind = self.network.link_kind[self.network.link_index(condition.subject)] if name == "setting" else ""
        if name == "status":
            value = status_word(value).upper()
        elif name in ("fill_time", "drain_time"):
            value /= 3600
        else:
            value = trigger_time(value) if name.endswith("time") else value / self.units.attribute(name, kind)
        return subject, name.replace("_", "").upper(), condition.relation, value

    def _rules(self) -> Lines:
        for rule in self.network.rules:
            yield "RULE", _id("_".join(str(rule.id).split()))
            for k, condition in enumerate(rule.conditions):
                yield "IF" if not k else "OR" if condition.alternative else "AND", *self._condition(condition)
            for word, actions in ("THEN", rule.then), ("ELSE", rule.otherwise):
                for k, (link, value) in enumerate(self._action(*action) for action in actions):
                    attribute = "STATUS" if isinstance(value, str) else "SETTING"
                    yield "AND" if k else word, "LINK", link, attribute, "IS", value
            if rule.priority:
                yield "PRIORITY", float(rule.priority)
            if not rule.enabled:
                yield ("DISABLED",)

    def _times(self) -> Lines:
        names = {"duration": "DURATION", "pattern_start": "PATTERN START", "start_clock_time": "START CLOCKTIME"}
        names |= {f"{word}_step": f"{word.upper()} TIMESTEP" for word in ("hydraulic", "pattern", "report", "rule")}
        return ((word, clock(getattr(self.options, name))) for name, word in names.items())

    def _options(self) -> Lines:
        options, unused = self.options, "none"
        yield from (("UNITS", options.flow_units), ("HEADLOSS", options.headloss))
        if options.pressure_units is not None:
            yield "PRESSURE", options.pressure_units
        relative = options.viscosity / VISCOSITY
        yield "VISCOSITY", relative if relative > 1e-3 else options.viscosity / self.units.length**2
        yield "SPECIFIC GRAVITY", float(options.specific_gravity)
        # Every demand names its own pattern, so the default one must not exist.
        while unused in self.network.patterns:
            unused += "_"
        yield from (("PATTERN", unused), ("DEMAND MULTIPLIER", float(options.demand_multiplier)))
        yield "EMITTER EXPONENT", float(options.emitter_exponent)
        if not options.emitter_backflow:
            yield "BACKFLOW ALLOWED", "NO"
        if options.pressure_driven:
            yield from (("DEMAND MODEL PDA",), ("PRESSURE EXPONENT", float(options.pressure_exponent)))
            for word, limits in zip(("MINIMUM", "REQUIRED"), pressure_limits(self.network), strict=True):
                values = np.unique(limits[self.network.node_kind == "junction"])
                if len(values) > 1:
                    raise ValueError(
                        f"the {word.lower()} pressure differs between nodes, which an INP file cannot hold"
                    )
                yield from ((f"{word} PRESSURE", value / self.units.pressure) for value in values)

    def _coordinates(self) -> Lines:
        x, y = self.network.x, self.network.y
        return ((self.nodes[k], x[k], y[k]) for k in np.flatnonzero(np.isfinite(x + y)))
