from enum import IntEnum
from typing import Any

class Event(IntEnum):
    CUT_OFF = 0
    NEGATIVE_PRESSURE = 1
    PUMP_CANNOT_DELIVER = 2
    SETTING_NOT_HELD = 3
    CONTROL_CONFLICT = 4
    NOT_CONVERGED = 5
    N_EVENTS = 6

class Journal:
    def drain(self) -> Any: ...
