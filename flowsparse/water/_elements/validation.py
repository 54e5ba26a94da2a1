"""What a network must satisfy before it is solved, whether it came from a file or from Python."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._utils.validation import is_real, real_array, require_choice
from . import curves
from .actions import plain_action, status_word
from .records import FORMULAS, LINK_ATTRIBUTES, NODE_ATTRIBUTES, RELATIONS, SYSTEM_ATTRIBUTES, Condition, Control, Rule
from .tables import NetworkTables
from .units import FLOWS, PRESSURES

# Sizes outside these limits would overflow a resistance.
SMALLEST, LARGEST = 1e-12, 1e15
LONGEST_TIME = 2**40
# The valves whose setting may be negative.
SIGNED_VALVES = ("PRV", "PSV", "PBV")


class Fault(NamedTuple):
    # "node", "link", "demand", "control" or "rule" with a position; "pattern" or "option" with a name; or "network".
    table: str
    key: Any
    cause: str


def validate(network: NetworkTables) -> None:
    raise_faults(find_faults(network))


def raise_faults(faults: list[Fault]) -> None:
    causes = [fault.cause for fault in faults]
    if causes:
        raise ValueError("\n".join(causes[:10] + [f"and {len(causes) - 10} more faults"] * (len(causes) > 10)))


def find_faults(network: NetworkTables) -> list[Fault]:
    faults = list(option_faults(network))
    if faults:
        return faults
    checks = _node_faults, demand_faults, _link_faults, size_faults, pattern_faults, _reference_faults
    faults = [fault for check in checks for fault in check(network)]
    for table, items, verify in ("control", network.controls, _check_control), ("rule", network.rules, _check_rule):
        for index, item in enumerate(items):
            try:
                verify(network, item)  # type: ignore[arg-type]
            except ValueError as error:
                faults.append(Fault(table, index, f"{table} {getattr(item, 'id', index + 1)}: {error}"))
    return faults


def _is_number(value: Any) -> bool:
    return is_real(value) and -LARGEST <= value <= LARGEST


def is_finite(value: Any) -> bool:
    return is_real(value) and -math.inf < value < math.inf


def _is_flag(value: Any) -> bool:
    return isinstance(value, int | np.integer | np.bool_) and value in (0, 1)


def is_time(value: Any, least: int = 0) -> bool:
    return is_real(value) and least <= value <= LONGEST_TIME and value % 1 == 0


def require_time(value: Any, name: str) -> int:
    if type(value) is int and 0 <= value <= LONGEST_TIME:
        return value
    if not is_time(value):
        raise ValueError(f"{name} must be a whole number of seconds from 0 to 2**40, not {value!r}")
    return int(value)


def option_faults(network: NetworkTables) -> Iterator[Fault]:
    exponents = ("emitter_exponent", "pressure_exponent") if network.options.pressure_driven else ("emitter_exponent",)
    return option_rules(
        network,
        (("headloss",), FORMULAS.__contains__, f"one of {', '.join(FORMULAS)}"),
        (("flow_units",), list(FLOWS).__contains__, f"one of {', '.join(FLOWS)}"),
        (("pressure_units",), [None, *PRESSURES].__contains__, f"one of {', '.join(PRESSURES)}"),
        (("viscosity", "specific_gravity"), lambda v: _is_number(v) and v >= SMALLEST, "positive"),
        (("pressure_driven", "emitter_backflow"), _is_flag, "True or False"),
        (("pressure_exponent",), _is_number, "a number"),
        (exponents, lambda v: _is_number(v) and 0.05 <= v <= 20, "from 0.05 to 20"),
        (("demand_multiplier",), lambda v: _is_number(v) and v >= 0, "at least 0"),
        (("minimum_pressure", "required_pressure"), _is_number, "a number"),
        (("duration", "pattern_start", "rule_step", "start_clock_time"), is_time, "whole seconds from 0 to 2**40"),
        (("hydraulic_step", "pattern_step", "report_step"), lambda v: is_time(v, 1), "whole seconds from 1 to 2**40"),
    )


def option_rules(network: NetworkTables, *rules: tuple[tuple[str, ...], Callable[[Any], Any], str]) -> Iterator[Fault]:
    """Each rule has the names of options, their test, and what it asks in words."""
    options = vars(network.options)
    for names, holds, rule in rules:
        for name in names:
            if not holds(options[name]):
                yield Fault("option", name, f"the option {name} must be {rule}, not {options[name]!r}")


def faults_where(network: NetworkTables, table: str, broken: Any, cause: str) -> Iterator[Fault]:
    if broken.any():
        rows = network._nodes if table == "node" else network._links
        for index in np.flatnonzero(broken):
            yield Fault(table, index, f"{rows['kind'][index]} {rows.ids[index]}: {cause}")


def missing_patterns(network: NetworkTables, table: str, among: Any, column: str) -> Iterator[Fault]:
    rows, names = network._nodes if table == "node" else network._links, getattr(network, column)
    for index in np.flatnonzero(among).tolist():
        if (name := names[index]) is not None and not (isinstance(name, Hashable) and name in network.patterns):
            cause = f"there is no pattern {name!r} for its {column}"
            yield Fault(table, index, f"{rows['kind'][index]} {rows.ids[index]}: {cause}")


def _range_faults(network: NetworkTables, table: str, among: Any, least: float, *names: str) -> Iterator[Fault]:
    rule = "positive" if least > 0 else "at least 0" if least == 0 else "a number"
    for name in names:
        values = getattr(network, name)
        broken = among & ~((values >= least) & (values <= LARGEST))
        if broken.any():
            yield from faults_where(network, table, broken & ~(values >= least), f"its {name} must be {rule}")
            yield from faults_where(network, table, broken & (values > LARGEST), f"its {name} is too large")


def pressure_limits(network: NetworkTables) -> tuple[Any, Any]:
    own, options = (network.minimum_pressure, network.required_pressure), network.options
    common = options.minimum_pressure, options.required_pressure
    return np.where(np.isnan(own[0]), common[0], own[0]), np.where(np.isnan(own[1]), common[1], own[1])


def _node_faults(network: NetworkTables) -> Iterator[Fault]:
    junction = network.node_kind == "junction"
    tank = network.node_kind == "tank"
    if junction.all():
        yield Fault("network", None, "the network has no reservoir and no tank")
    yield from _range_faults(network, "node", True, -LARGEST, "elevation")
    yield from _range_faults(network, "node", junction, 0, "emitter")
    yield from faults_where(network, "node", ~junction & (network.emitter != 0), "only a junction can have an emitter")
    yield from _range_faults(network, "node", tank, 0, "initial_level", "min_level", "max_level", "tank_diameter")
    outside = (network.initial_level < network.min_level) | (network.initial_level > network.max_level)
    outside &= (network.tank_diameter != 0) | network.volume_curve.astype(bool)
    yield from faults_where(
        network, "node", tank & outside, "its initial level must lie between its lowest and its highest"
    )
    if network.options.pressure_driven:
        least, enough = pressure_limits(network)
        apart = (least < enough) & (np.abs(least) + np.abs(enough) < LARGEST)
        yield from faults_where(
            network, "node", junction & ~apart, "its required pressure must exceed its minimum pressure"
        )


def demand_faults(network: NetworkTables) -> Iterator[Fault]:
    for index in np.flatnonzero(~(np.abs(network.base_demand) <= LARGEST)):
        junction = network.node_ids[network.demand_node[index]]
        yield Fault("demand", index, f"junction {junction}: its demand is not finite")


def least_roughness(network: NetworkTables) -> float:
    return 0 if network.options.headloss == "D-W" else SMALLEST


def size_faults(network: NetworkTables) -> Iterator[Fault]:
    yield from _range_faults(network, "link", network.link_kind == "pipe", least_roughness(network), "roughness")
    yield from _range_faults(network, "link", network.link_kind != "pump", SMALLEST, "diameter")
    yield from _range_faults(network, "link", True, 0, "minor_loss")


def _link_faults(network: NetworkTables) -> Iterator[Fault]:
    kind = network.link_kind
    pipe, pump = kind == "pipe", kind == "pump"
    yield from faults_where(
        network, "link", network.start_node == network.end_node, "it starts and ends at the same node"
    )
    yield from _range_faults(network, "link", pipe, SMALLEST, "length")
    yield from _range_faults(network, "link", True, 0, "leak_area", "leak_expansion", "power")
    signed = np.zeros(len(kind), bool)
    signed[~pipe] = np.isin(kind[~pipe], SIGNED_VALVES)
    yield from _range_faults(network, "link", signed, -LARGEST, "setting")
    yield from _range_faults(network, "link", ~pipe & ~signed, 0, "setting")
    unknown = (network.status < 0) | (network.status > np.where(pipe | pump, 1, 2))
    yield from faults_where(network, "link", unknown, "its status must be CLOSED or OPEN, or for a valve ACTIVE")
    extras = network.check_valve | (network.leak_area != 0) | (network.leak_expansion != 0)
    yield from faults_where(network, "link", ~pipe & extras, "only a pipe can leak or have a check valve")


def pattern_faults(network: NetworkTables) -> Iterator[Fault]:
    for name, values in network.patterns.items():
        try:
            if real_array(values, f"pattern {name}").ndim != 1 or not len(values):
                raise ValueError(f"pattern {name} must be a list of one or more numbers")
        except ValueError as error:
            yield Fault("pattern", name, str(error))


def _reference_faults(network: NetworkTables) -> Iterator[Fault]:
    users = ("demand", network.demand_pattern), ("node", network.head_pattern), ("link", network.speed_pattern)
    for table, names in users:
        if missing := set(names.tolist()) - {None, *network.patterns}:
            for index in (index for index, name in enumerate(names) if name in missing):
                yield Fault(table, index, f"there is no pattern {names[index]!r}")
    curved = (
        ("node", network._nodes, network.node_kind == "tank", curves.tank_knots),
        ("link", network._links, network.link_kind != "pipe", curves.link_law),
    )
    for table, rows, among, build in curved:
        for index in np.flatnonzero(among).tolist():
            try:
                build(network, index)
            except ValueError as error:
                yield Fault(table, index, f"{rows['kind'][index]} {rows.ids[index]}: {error}")


def check_action(network: NetworkTables, link: str, action: Any) -> None:
    kind = network.link_kind[network.link_index(link)]
    plain = plain_action(network, link, action)
    if plain is None or (isinstance(plain, str) and plain in ("open", "closed")):
        return
    if kind == "GPV":
        raise ValueError(f'GPV {link} can be "open" or "closed", but not {action!r}')
    if not _is_number(plain) or isinstance(plain, bool):
        raise ValueError(f'the action on {kind} {link} must be "open", "closed" or a setting, not {action!r}')
    if plain < 0 and kind not in SIGNED_VALVES:
        raise ValueError(f"{kind} {link} cannot be set to {action!r}")


def _check_control(network: NetworkTables, control: Control) -> None:
    if not isinstance(control, Control):
        raise ValueError(f"{control!r} is not a Control")
    check_action(network, control.link, control.action)
    if plain_action(network, control.link, control.action) is None:
        raise ValueError(f"link {control.link} has no setting to hold, so it cannot be made active")
    given = [name for name in ("below", "above", "time", "clock_time") if getattr(control, name) is not None]
    if len(given) != 1:
        raise ValueError("exactly one of below, above, time and clock_time must be given")
    if given[0] in ("time", "clock_time"):
        require_time(getattr(control, given[0]), given[0])
    elif not _is_number(getattr(control, given[0])):
        raise ValueError(f"{given[0]} must be a number")
    else:
        network.node_index(control.node)  # type: ignore[arg-type]


def _check_rule(network: NetworkTables, rule: Rule) -> None:
    if not isinstance(rule, Rule):
        raise ValueError(f"{rule!r} is not a Rule")
    if not _is_number(rule.priority):
        raise ValueError(f"its priority must be a number, not {rule.priority!r}")
    for name in "conditions", "then", "otherwise":
        part = getattr(rule, name)
        if not isinstance(part, list | tuple) or not (part or name == "otherwise"):
            raise ValueError(f"its {name!r} must be a list of one or more, not {part!r}")
    for pair in (*rule.then, *rule.otherwise):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f'its actions must be a list of pairs, such as [("pump", "closed")], but one is {pair!r}')
        check_action(network, *pair)
    for condition in rule.conditions:
        if not isinstance(condition, Condition):
            raise ValueError(f"{condition!r} is not a Condition")
        require_choice(condition.relation, "the relation", RELATIONS)
        if condition.subject is None:
            require_choice(condition.attribute, "an attribute of the system", SYSTEM_ATTRIBUTES)
        else:
            require_choice(condition.attribute, "the attribute", NODE_ATTRIBUTES + LINK_ATTRIBUTES)
            (network.link_index if condition.attribute in LINK_ATTRIBUTES else network.node_index)(condition.subject)
        if condition.attribute == "status":
            require_choice(status_word(condition.value), "a status", ("open", "closed", "active"))
            require_choice(condition.relation, "the relation for a status", RELATIONS[:2])
        elif not _is_number(condition.value):
            raise ValueError(f"the {condition.attribute} must be compared with a number, not {condition.value!r}")
