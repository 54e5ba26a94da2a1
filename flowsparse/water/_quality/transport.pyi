from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

SITE: np.dtype[Any]
TANK_RECORD: np.dtype[Any]

class Role(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2

class Source(IntEnum):
    NO_SOURCE = 0
    CONCENTRATION = 1
    MASS = 2
    SETPOINT = 3
    FLOW_PACED = 4

class Transport:
    flow: Any
    inflow: Any
    outflow: Any
    volume: Any
    multipliers: Any
    def __init__(self, setup: Any) -> None: ...
    def vary(self, changes: Mapping[str, Any]) -> None: ...
    def begin(self, run: int) -> int: ...
    def advance(self, step: int) -> int: ...
    def masses(self) -> dict[str, Any]: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: Mapping[str, Any]) -> None: ...
