"""INP files with random units, curves, controls and rules, clear of the differences that docs/epanet.md lists."""

import numpy as np
from hydraulics import FLOW_UNITS

FLOWS = ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"]
PRESSURES = {"METERS": 1, "FEET": 0.3048, "PSI": 0.7034, "KPA": 0.102, "BAR": 10.2}
VALVES = ["PRV", "PSV", "FCV", "TCV", "PCV", "PBV", "GPV"]
HOURS, TOP = 8, 6


class RandomFile:
    """A ring that a reservoir always feeds, with a tank, a pump, a chord, two valves and a stub that is shut off.

    Numbers are drawn in SI.
    """

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.flow_units, self.pressure_units = self.pick(*FLOWS), self.pick(*PRESSURES)
        us = FLOWS.index(self.flow_units) < 5
        self.flow, self.pressure = FLOW_UNITS[FLOWS.index(self.flow_units)], PRESSURES[self.pressure_units]
        self.length, self.bore = (0.3048, 0.0254) if us else (1, 1e-3)
        self.headloss, self.roughness = self.pick(("H-W", 110), ("D-W", 0.3), ("C-M", 0.012))
        self.kinds = {"chord": "PIPE", "pump": "PUMP", "v": self.pick(*VALVES), "w": self.pick(*VALVES)}
        # Few settings for each link, so that an order often repeats the present one, or nearly does.
        self.settings = {link: self.near_settings(kind) for link, kind in self.kinds.items()}

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return self.rng.random() < share

    def draw(self, low, high, unit=1):
        return float(f"{self.rng.uniform(low, high) / unit:.6g}")

    def near_settings(self, kind):
        span = {
            "PUMP": (0.9, 1.2),
            "PRV": (42, 54, self.pressure),
            "PSV": (46, 58, self.pressure),
            "PBV": (0.2, 1, self.pressure),
            "FCV": (0.001, 0.006, self.flow),
            "TCV": (5, 300),
            "PCV": (3, 95),
        }.get(kind)
        return [] if span is None else [first := self.draw(*span), first * 1.004, self.draw(*span)]

    def curve(self, name, points, x_unit=1, y_unit=1):
        return [f"{name} {x / x_unit!r} {y / y_unit!r}" for x, y in points]

    def pipe(self, name, start, end, length, diameter):
        size = f"{self.draw(length / 2, length, self.length)} {diameter / self.bore}"
        return f"{name} {start} {end} {size} {self.roughness} {self.pick(0, 2)}"

    def nodes(self):
        yield "[JUNCTIONS]"
        yield from (f"{name} {self.draw(0, 3, self.length)}" for name in ("a", "b", "c", "d", "v1", "v2", "w1", "w2"))
        yield "tip 2"
        yield "[DEMANDS]"
        for name in "abcd":
            yield f"{name} {self.draw(0.002, 0.008, self.flow)} day"
            yield f"{name} {self.draw(-0.003, 0.002, self.flow)} {self.pick('', 'night')}"
        yield "[PATTERNS]"
        yield from (f"{name} {' '.join(str(self.draw(0.3, 1.7)) for _ in range(5))}" for name in ("day", "night"))
        yield from ("[RESERVOIRS]", f"r {60 / self.length}", f"well {20 / self.length}", "[TANKS]")
        levels = f"{self.draw(50, 53, self.length)} {self.draw(2, 5.8, self.length)} 0 {TOP / self.length}"
        yield f"t {levels} {self.draw(12, 20, self.length)} 0 {self.pick('*', 'volume')} {self.pick('YES', 'NO')}"
        if self.chance(0.3):
            yield from ("[EMITTERS]", f"c {self.draw(1e-4, 3e-4, self.flow)}")

    def links(self):
        yield from ("[PIPES]", self.pipe("main", "r", "a", 900, 0.2), self.pipe("riser", "c", "t", 600, 0.125))
        yield from (self.pipe(a + b, a, b, 1200, 0.15) for a, b in ("ab", "bc", "cd", "da"))
        yield self.pipe("chord", "a", "c", 1500, 0.1)
        yield f"{self.pipe('shut', 'b', 'tip', 50, 0.1)} CLOSED"
        for name, end in ("v", "c"), ("w", "d"):
            yield self.pipe(f"{name}_in", "a", f"{name}1", 400, 0.1)
            yield self.pipe(f"{name}_out", f"{name}2", end, 400, 0.1)
        yield from ("[PUMPS]", f"pump well b HEAD lift SPEED {self.pick(1, *self.settings['pump'])}", "[VALVES]")
        for name in "vw":
            kind = self.kinds[name]
            setting = "loss" if kind == "GPV" else self.pick(*self.settings[name])
            minor, curve = (self.draw(2, 20), self.pick("", "travel")) if kind == "PCV" else (self.pick(0, 1), "")
            yield f"{name} {name}1 {name}2 {0.1 / self.bore} {kind} {setting} {minor} {curve}"
        yield "[STATUS]"
        yield from (f"{link} {self.pick('OPEN', 'CLOSED')}" for link in self.kinds if self.chance(0.3))
        if self.chance(0.3):
            yield from ("[LEAKAGE]", f"bc {self.draw(0, 3)} {self.draw(0, 0.02)}")

    def curves(self):
        flow, head = self.draw(0.006, 0.012), self.draw(45, 55)
        three = [(0, 1.3 * head), (flow, head), (2 * flow, self.draw(0.1, 0.5) * head)]
        lift = self.pick(three[1:2], three, [*three, (3 * flow, 0)], [three[0], three[2]])
        yield from ("[CURVES]", *self.curve("lift", lift, self.flow, self.length))
        volume = [(0, 0), (self.draw(1, 5), self.draw(200, 500)), (self.pick(TOP, TOP + 1), self.draw(700, 1000))]
        yield from self.curve("volume", volume, self.length, self.length**3)
        loss = [(0, 0), (0.002, self.draw(0.1, 1)), (0.02, self.draw(10, 20))]
        yield from self.curve("loss", loss, self.flow, self.length)
        first, last = self.pick((0, 0), (0, 8), (15, 8)), self.pick((100, 100), (100, 80), (120, 100))
        yield from self.curve("travel", [first, (self.draw(30, 70), self.draw(10, 60)), last])

    def order(self, link):
        return self.pick("OPEN", "CLOSED", *self.settings[link])

    def time(self, hours):
        return f"{self.rng.integers(hours)}:{self.pick('00', '15', '30', '45')}"

    def controls(self):
        yield "[CONTROLS]"
        for _ in range(self.rng.integers(5)):
            link = self.pick(*self.kinds)
            level = f"IF NODE t {self.pick('ABOVE', 'BELOW')} {self.draw(2, TOP + 2, self.length)}"
            when = self.pick(f"AT TIME {self.time(HOURS)}", f"AT CLOCKTIME {self.time(24)}", level, level)
            yield f"LINK {link} {self.order(link)} {when} {'DISABLED' * self.chance(0.1)}"
        if self.chance(0.3):
            mark = f"{self.pick('ABOVE', 'BELOW')} {self.draw(50, 58, self.pressure)}"
            yield f"LINK chord {self.pick('OPEN', 'CLOSED')} IF NODE {self.pick(*'bcd', 'tip')} {mark}"

    def condition(self):
        link, node = self.pick(*self.kinds), self.pick(*"abcd")
        order = self.pick("<", "<=", ">", ">=", "BELOW", "ABOVE")
        any_relation = self.pick(order, "=", "<>")
        status = f"LINK {link} STATUS {self.pick('IS', 'NOT')} {self.pick('OPEN', 'CLOSED', 'ACTIVE')}"
        return self.pick(
            f"SYSTEM TIME {any_relation} {self.time(HOURS)}",
            f"SYSTEM CLOCKTIME {any_relation} {self.time(24)}",
            f"SYSTEM DEMAND {order} {self.draw(0.012, 0.03, self.flow)}",
            f"JUNCTION {node} DEMAND {order} {self.draw(0.002, 0.008, self.flow)}",
            f"JUNCTION {self.pick(node, 'tip')} PRESSURE {order} {self.draw(52, 58, self.pressure)}",
            f"NODE {self.pick(node, 't')} HEAD {order} {self.draw(54, 59, self.length)}",
            f"NODE {self.pick('r', 't')} DEMAND {order} {self.draw(-0.02, 0.005, self.flow)}",
            f"TANK t LEVEL {order} {self.draw(2, TOP, self.length)}",
            f"TANK t {self.pick('FILLTIME', 'DRAINTIME')} {order} {self.rng.integers(1, 40)}",
            f"LINK {self.pick(link, 'ab', 'riser')} FLOW {order} {self.draw(0.001, 0.008, self.flow)}",
            f"LINK {link} SETTING {any_relation} {self.pick(*self.settings[link])}" if self.settings[link] else status,
            status,
            status,
        )

    def actions(self, word):
        for k in range(self.pick(1, 1, 2)):
            order = self.order(link := self.pick(*self.kinds))
            yield f"{'AND' if k else word} LINK {link} {'STATUS' if isinstance(order, str) else 'SETTING'} IS {order}"

    def rules(self):
        yield "[RULES]"
        for k in range(self.rng.integers(6)):
            yield from (f"RULE {k}", f"IF {self.condition()}")
            yield from (f"{self.pick('AND', 'OR')} {self.condition()}" for _ in range(self.pick(0, 0, 1, 2)))
            yield from self.actions("THEN")
            yield from self.actions("ELSE") if self.chance(0.4) else ()
            yield from [f"PRIORITY {self.rng.integers(3)}"] * self.chance(0.5)

    def options(self):
        yield from ("[OPTIONS]", f"UNITS {self.flow_units}", f"PRESSURE {self.pressure_units}")
        yield from (f"HEADLOSS {self.headloss}", f"DEMAND MULTIPLIER {self.pick(1, 1.2)}")
        yield f"SPECIFIC GRAVITY {self.pick(1, 1, 1.02)}"
        if self.chance(0.2):
            yield from ("DEMAND MODEL PDA", f"REQUIRED PRESSURE {self.draw(50, 70, self.pressure)}")
        yield from ("[TIMES]", f"DURATION {HOURS}", f"HYDRAULIC TIMESTEP {self.pick('1:00', '0:30')}")
        yield from (f"RULE TIMESTEP {self.pick('0:06', '0:07', '0:15')}", f"START CLOCKTIME {self.time(24)}")
        yield from (f"PATTERN TIMESTEP {self.pick(1, 2)}", f"PATTERN START {self.pick(0, 0, 1.5)}")

    def text(self):
        parts = self.nodes, self.links, self.curves, self.controls, self.rules, self.options
        return "".join(f"{row}\n" for part in parts for row in part())
