"""What the efficiencies and prices of a network must satisfy before its energy is computed."""

from collections.abc import Iterator

import numpy as np

from .curves import curve_points
from .tables import NetworkTables
from .validation import Fault, faults_where, is_finite, missing_patterns, option_rules, raise_faults


def validate_energy(network: NetworkTables) -> None:
    """For a network that has passed `validate`."""
    raise_faults([*energy_faults(network)] or [*energy_reference_faults(network)])


def energy_faults(network: NetworkTables) -> Iterator[Fault]:
    yield from option_rules(
        network,
        (("pump_efficiency",), lambda v: is_finite(v) and v > 0, "a positive percentage"),
        (("energy_price", "demand_charge"), is_finite, "a number"),
        (("price_pattern",), lambda v: v is None or isinstance(v, str), "the id of a pattern, or None"),
    )
    yield from faults_where(network, "link", np.isinf(network.energy_price), "its energy_price is not finite")


def energy_reference_faults(network: NetworkTables) -> Iterator[Fault]:
    """Only a pump's entries count, so that a scalar may be assigned to a whole column."""
    pump = network.link_kind == "pump"
    if (name := network.options.price_pattern) is not None and name not in network.patterns:
        yield Fault("option", "price_pattern", f"the option price_pattern: there is no pattern {name!r}")
    yield from missing_patterns(network, "link", pump, "price_pattern")
    for index in np.flatnonzero(pump).tolist():
        if (name := network.efficiency_curve[index]) is not None:
            try:
                curve_points(network, name, 1)
            except ValueError as error:
                yield Fault("link", index, f"pump {network.link_ids[index]}: {error}")
