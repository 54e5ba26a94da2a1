"""Pressurised pipe networks: EPANET's files and hydraulics, in SI units."""

from ._model import Condition, Control, LinkStatus, Options, Rule
from ._network import WaterNetwork
from ._read import read_inp
from ._results import HydraulicWarning, WaterResult
from ._sensitivity import WaterSensitivity
from ._write import write_inp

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
