"""The units in which results are shown to people."""

from typing import NamedTuple

from ._elements.records import Options
from ._elements.units import quality_unit

# What a map can show.
NODE_COLORS = ("pressure", "head", "demand", "leakage", "quality", "node_tag")
LINK_COLORS = ("flow", "velocity", "headloss", "unit_headloss", "link_quality", "link_tag")
FIRE_COLORS = ("flow", "static_pressure", "pressure", "lowest_pressure", "pressure_at_required")


class Measure(NamedTuple):
    """A value in SI is shown divided by `size`."""

    name: str
    unit: str
    size: float = 1.0

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"


def measure(options: Options, quantity: str, file_units: bool = True) -> Measure:
    """Of a field of `WaterResult` or of `FireFlow`."""
    name, units = quantity.replace("_", " "), options._units()
    if "quality" in quantity:
        if options.quality == "chemical":
            return Measure(options.chemical, options.concentration_units)
        if options.quality == "age":
            return Measure("age", "h", quality_unit("age"))
        return Measure(f"trace of {options.trace_node}", "%")
    if "pressure" in quantity:
        si, own = "m", (units.pressure_name, units.pressure)
    elif quantity in ("head", "headloss"):
        si, own = "m", (units.length_name, units.length)
    elif quantity == "velocity":
        si, own = "m/s", (f"{units.length_name}/s", units.length)
    elif quantity == "unit_headloss":
        si, own = "m/m", (f"{units.length_name}/k{units.length_name}", 1e-3)
    else:
        si, own = "m³/s", (units.flow_name, units.flow)
    return Measure(name, *own) if file_units else Measure(name, si)
