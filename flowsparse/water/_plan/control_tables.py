"""Controls and rules as arrays for the kernels."""

from typing import Any, NamedTuple

import numpy as np

from .._elements.actions import plain_action, status_word
from .._elements.curves import tank_knots
from .._elements.network_data import NetworkData
from .._elements.records import LINK_ATTRIBUTES, RELATIONS, Condition, Control
from .._elements.units import CFS, FOOT
from .._period.events import CONTROL, Cause, Trigger
from .._period.rules import CONSEQUENCE, PREMISE, Attribute
from .._steady.devices import Status
from .layout import Layout

# EPANET compares values in a rule to this much, in the units of the file.
_TOLERANCE = 1e-3
# A rule's new setting is compared with the old one in feet and cfs instead, whatever the file's units.
_SETTING_UNITS = {"PRV": FOOT, "PSV": FOOT, "PBV": FOOT, "FCV": CFS}
_DAY = 86400
_OF_THE_HEAD = ("head", "pressure", "level")
_ATTRIBUTES = {
    **dict.fromkeys(_OF_THE_HEAD, Attribute.NODE_HEAD),
    "demand": Attribute.NODE_DEMAND,
    "fill_time": Attribute.FILL_TIME,
    "drain_time": Attribute.DRAIN_TIME,
    "flow": Attribute.LINK_FLOW,
    "status": Attribute.LINK_STATUS,
    "setting": Attribute.LINK_SETTING,
    "time": Attribute.ELAPSED_TIME,
    "clock_time": Attribute.CLOCK_TIME,
}


def involved(network: NetworkData) -> tuple[list[int], list[int]]:
    """The nodes that must stay in the core for the controls, and the links that must be devices."""
    controls = [control for control in network.controls if control.enabled]
    nodes = [control.node for control in controls if control.time is None and control.clock_time is None]
    links = [control.link for control in controls]
    for rule in network.rules:
        if rule.enabled:
            links += [link for link, _ in (*rule.then, *rule.otherwise)]
            links += [str(part.subject) for part in rule.conditions if part.attribute in LINK_ATTRIBUTES]
            nodes += [part.subject for part in rule.conditions if part.attribute in _OF_THE_HEAD]
    return [network.node_index(str(node)) for node in nodes], [network.link_index(link) for link in links]


class Orders(NamedTuple):
    controls: Any
    n_rules: int
    premises: Any
    consequences: Any


def compile_orders(network: NetworkData, layout: Layout) -> Orders:
    compiler = Compiler(network, layout)
    controls = [compiler.control(item, k) for k, item in enumerate(network.controls) if item.enabled]
    rules = [(origin, rule) for origin, rule in enumerate(network.rules) if rule.enabled]
    premises, consequences = [], []
    for index, (origin, rule) in enumerate(rules):
        for k, condition in enumerate(rule.conditions):
            premises.append((index, k and condition.alternative, *compiler.premise(condition)))
        for when, actions in (1, rule.then), (0, rule.otherwise):
            for link, action in actions:
                if order := compiler.order(link, action):
                    caused = (*order, Cause.RULED, origin)
                    consequences.append((caused, index, when, rule.priority, compiler.slack(link)))
    return Orders(
        np.array(controls, CONTROL), len(rules), np.array(premises, PREMISE), np.array(consequences, CONSEQUENCE)
    )


class Compiler:
    def __init__(self, network: NetworkData, layout: Layout) -> None:
        self._network = network
        self._layout = layout
        self._units = network.options._units()
        self._kinds, self._elevations = network.link_kind, network.elevation

    def slack(self, link: str) -> float:
        """By how much a new setting must differ for a rule to act."""
        return _TOLERANCE * _SETTING_UNITS.get(self._kinds[self._network.link_index(link)], 1.0)

    def order(self, link: str, action: Any) -> tuple[int, int, float] | None:
        index = self._network.link_index(link)
        action = plain_action(self._network, link, action)
        if action is None:
            return None
        slot, kind = self._layout.link_slots[index], self._kinds[index]
        if isinstance(action, str) or kind == "pipe":
            opens = action not in ("closed", 0)
            return slot, Status.OPEN if opens else Status.CLOSED, float(opens)
        return slot, Status.ACTIVE, action

    def _source(self, slot: int) -> int:
        return slot - self._layout.ground - 1 if self._layout.ground < slot < self._layout.n_core else -1

    def control(self, control: Control, origin: int) -> tuple[Any, ...]:
        order = (*(self.order(control.link, control.action) or ()), Cause.CONTROLLED, origin)
        if control.time is not None:
            return order, Trigger.AT_TIME, 0, -1, 0, control.time
        if control.clock_time is not None:
            return order, Trigger.AT_CLOCK, 0, -1, 0, control.clock_time % _DAY
        node = self._network.node_index(str(control.node))
        trigger, mark = (Trigger.BELOW, control.below) if control.above is None else (Trigger.ABOVE, control.above)
        slot, head = self._layout.node_slots[node], self._elevations[node] + mark
        if self._network.node_kind[node] == "tank" and self._network.volume_curve[node] is not None:
            # EPANET compares volumes, and a level beyond the curve has the volume of its end.
            knots = tank_knots(self._network, node)
            head = min(max(head, knots[0][0]), knots[-1][0])
        return order, trigger, slot, self._source(slot), 0, head

    def premise(self, condition: Condition) -> tuple[Any, ...]:
        name, subject, kind = condition.attribute, 0, ""
        value: Any = condition.value
        attribute = _ATTRIBUTES[name]
        if condition.subject is None:
            attribute = Attribute.SYSTEM_DEMAND if name == "demand" else attribute
        elif name in LINK_ATTRIBUTES:
            index = self._network.link_index(condition.subject)
            subject, kind = self._layout.link_slots[index], self._kinds[index]
            value = Status[status_word(value).upper()] if name == "status" else value
        else:
            index = self._network.node_index(condition.subject)
            subject = self._layout.node_slots[index]
            value += self._elevations[index] if name in ("pressure", "level") else 0
            if name in ("fill_time", "drain_time"):
                # A junction never fills, and NaN fails every comparison.
                subject, value = (self._source(subject), value) if self._source(subject) >= 0 else (0, np.nan)
        tolerance = _TOLERANCE * self._units.attribute(name, kind)
        return attribute, RELATIONS.index(condition.relation), subject, value, tolerance
