"""Pressurised pipe networks: EPANET's files and hydraulics, in SI units."""

from ._elements.records import Condition, Control, LinkStatus, Options, Rule
from ._inp.read import read_inp
from ._inp.write import write_inp
from ._network import WaterNetwork
from ._results import HydraulicWarning, WaterResult
from ._studies.sensitivity import WaterSensitivity

__all__ = [
    "Condition",
    "Control",
    "HydraulicWarning",
    "LinkStatus",
    "Options",
    "Rule",
    "WaterNetwork",
    "WaterResult",
    "WaterSensitivity",
    "read_inp",
    "write_inp",
]
