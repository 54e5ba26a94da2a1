"""What an input file can hold, but WNTR 1.5 refuses or takes for something else."""

import re
from collections.abc import Iterator

import numpy as np

from ..._utils.messages import listing
from .._elements.network_data import NetworkData
from .._elements.units import US_FLOWS
from .kept import kept_rows
from .refusals import broken_references, watching, written_names
from .times import trigger_time

# WNTR starts a new clause at each of these, wherever on a line it stands.
_RULE_WORDS = ("RULE", "IF", "THEN", "ELSE", "AND", "OR", "PRIORITY")
# By section, how the kept rows start that WNTR refuses.
_REFUSED = {"OPTIONS": r"HTOL|R?QTOL", "REPORT": r"FILE |\S+$", "ROUGHNESS": r""}


def wntr_limits(network: NetworkData, data: bytes) -> Iterator[str]:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        yield 'it reads only UTF-8 (pass encoding="utf-8")'
    found = _elements(network) | _controls(network)
    found["it cannot read some kept rows"] = [
        f"[{section}] {line}"
        for section, start in _REFUSED.items()
        for line in map(" ".join, kept_rows(network, section))
        if re.match(start, line, re.IGNORECASE)
    ]
    yield from (f"{cause} ({listing(ids)})" for cause, ids in found.items() if len(ids))
    yield from _options(network)
    yield from broken_references(network)


def _elements(network: NetworkData) -> dict[str, list[str]]:
    nodes, links = np.array(network.node_ids, object), np.array(network.link_ids, object)
    outside = (network.initial_level < network.min_level) | (network.initial_level > network.max_level)
    return {
        "ids or labels hold blanks": list(filter(re.compile(r"\s").search, written_names(network))),
        "it takes sources of mass for concentrations": nodes[network.source_kind == "mass"].tolist(),
        "it has no PCV": links[network.link_kind == "PCV"].tolist(),
        "it has no [LEAKAGE]": links[network.leak_area + network.leak_expansion > 0].tolist(),
        "pipes have a roughness of 0": links[(network.link_kind == "pipe") & (network.roughness == 0)].tolist(),
        "tanks start outside their levels": nodes[(network.node_kind == "tank") & outside].tolist(),
    }


def _controls(network: NetworkData) -> dict[str, list[str]]:
    controls, rules = network.controls, network.rules
    named = [str(rule.id) for rule in rules]
    named += [part.subject for rule in rules for part in rule.conditions if part.subject]
    named += [link for rule in rules for link, _ in (*rule.then, *rule.otherwise)]
    ids = [str(rule.id) for rule in rules]
    return {
        "it obeys DISABLED controls": [control.link for control in controls if not control.enabled],
        "it obeys DISABLED rules": [rule.id for rule in rules if not rule.enabled],
        "rules share an id": sorted({id for id in ids if ids.count(id) > 1}) if len(set(ids)) < len(ids) else [],
        "controls watch a reservoir": [control.link for control in watching(network, "reservoir")],
        "controls have clock times that it and EPANET cannot both read to the second": [
            control.link
            for control in controls
            if control.clock_time is not None and ":" not in trigger_time(control.clock_time % 86400)
        ],
        "rules ask for the system's demand, or a time to fill or drain": [
            rule.id
            for rule in rules
            if any(
                part.attribute in ("fill_time", "drain_time") or (part.subject, part.attribute) == (None, "demand")
                for part in rule.conditions
            )
        ],
        "ids in rules are keywords": sorted({name for name in named if name.upper() in _RULE_WORDS}),
    }


def _options(network: NetworkData) -> Iterator[str]:
    options = network.options
    if options.flow_units == "CMS":
        yield "it has no unit CMS"
    if options.pressure_units not in (None, "PSI" if options.flow_units in US_FLOWS else "METERS"):
        yield f"it does not convert pressures from {options.pressure_units}"
    if options.specific_gravity != 1 and _has_pressures(network):
        yield "it converts pressures without the specific gravity"
    if not options.emitter_backflow:
        yield "it has no option BACKFLOW ALLOWED"
    if options.bulk_order % 1 or options.tank_order % 1:
        yield "it takes the orders of reactions for whole numbers"
    if options.quality == "chemical" and not re.search("[mu]g", options.concentration_units.lower()):
        yield "it has concentrations only in mg and ug"


def _has_pressures(network: NetworkData) -> bool:
    return bool(
        network.options.pressure_driven
        or network.emitter.any()
        or np.isin(network.link_kind, ("PRV", "PSV", "PBV")).any()
        or watching(network, "junction")
        or any(part.attribute == "pressure" for rule in network.rules for part in rule.conditions)
    )
