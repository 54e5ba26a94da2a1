"""Keeping a network's plan from one call to the next.

Columns are edited in place, so an edit can be seen only by comparing them with what they were. What is the same
needs neither checking nor compiling again. Every solve still starts afresh: no flow or head is kept.
"""

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import Mask
from .._elements.network_data import NetworkData
from .._elements.records import HYDRAULIC_OPTIONS
from .._elements.tables import HYDRAULIC_COLUMNS
from .._elements.validation import demand_faults, option_faults, pattern_faults, size_faults
from .plan import Plan

# The usual edits between solves, each with its check and the one part of the plan that it reaches.
_REVISIONS = (
    ({"link diameter", "link roughness", "link minor_loss"}, size_faults, Plan.take_sizes),
    ({"demand base"}, demand_faults, Plan.take_demands),
    ({"demand_multiplier"}, option_faults, Plan.take_demands),
    ({"multipliers"}, pattern_faults, Plan.take_patterns),
)
_REVISABLE = set().union(*(names for names, _, _ in _REVISIONS))


class _Kept(NamedTuple):
    plan: Plan
    imprint: dict[str, Any]
    # A column of objects is compared by their addresses, which no other object can take while these live.
    objects: list[Any]


def plan_of(
    network: NetworkData, *, switched: Mask | bool = False, any_demand: bool = False, implicit: bool = False
) -> Plan:
    """``Plan(network, ...)``, made from as much of the last such plan as is still true."""
    key = switched is True, any_demand, implicit
    kept = network._plans.get(key)
    try:
        imprint = _imprint(network, switched)
        changed = {name for name, value in imprint.items() if not kept or value != kept.imprint[name]}
    except (TypeError, ValueError, AttributeError):  # something is not what it should be, and the checks will say what
        return Plan(network, switched=switched, any_demand=any_demand, implicit=implicit)
    if kept and not changed:
        return kept.plan
    if kept and (plan := _revised(kept.plan, network, changed)):
        network._plans[key] = _Kept(plan, imprint, kept.objects)
        return plan
    plan = Plan(
        network, switched=switched, any_demand=any_demand, implicit=implicit, earlier=kept.plan if kept else None
    )
    objects = [column.copy() for _, column in _columns(network) if column.dtype == "O"]
    network._plans[key] = _Kept(plan, imprint, objects)
    return plan


def _revised(plan: Plan, network: NetworkData, changed: set[str]) -> Plan | None:
    # Under pressure-driven demand, a junction with a demand has a device of its own.
    if not changed <= _REVISABLE or ("demand base" in changed and plan.options.pressure_driven):
        return None
    due = [(check, take) for names, check, take in _REVISIONS if names & changed]
    if any(any(check(network)) for check, _ in due):
        return None
    plan = copy.copy(plan)
    for _, take in due:
        take(plan, network)
    return plan


def _columns(network: NetworkData) -> Iterable[tuple[str, Any]]:
    """Those that the hydraulics read, but for the fixed ones: they change with a table's size, or drop the plans."""
    for table in network._nodes, network._links, network._demands:
        for name in HYDRAULIC_COLUMNS[table.noun]:
            if name not in ("kind", "start", "end", "node"):
                yield f"{table.noun} {name}", table[name]


def _array(values: Any) -> tuple[Any, ...]:
    array = np.asarray(values)
    return array.dtype, array.shape, array.tolist() if array.dtype == "O" else array.tobytes()


def _record(item: Any) -> tuple[Any, ...]:
    """Types count, since an action of 1 is a setting and LinkStatus.OPEN, which equals it, is not."""
    values = vars(item).values()
    return type(item), *values, *map(type, values)


def _rule(rule: Any) -> tuple[Any, ...]:
    actions = [[(link, action, type(action)) for link, action in part] for part in (rule.then, rule.otherwise)]
    return type(rule), rule.priority, rule.enabled, [_record(part) for part in rule.conditions], actions


def _imprint(network: NetworkData, switched: Mask | bool) -> dict[str, Any]:
    """All that a plan depends on, by name, as values that no later edit can reach."""
    return {
        **{name: column.tobytes() for name, column in _columns(network)},
        **{name: getattr(network.options, name) for name in HYDRAULIC_OPTIONS},
        "switched": _array(switched),
        "pattern names": list(network.patterns),
        "multipliers": [_array(values) for values in network.patterns.values()],
        "curves": [(name, _array(points)) for name, points in network.curves.items()],
        "controls": [_record(control) for control in network.controls],
        "rules": [_rule(rule) for rule in network.rules],
    }
