from enum import IntEnum
from typing import Any, final

class Outcome(IntEnum):
    SOLVED = 0
    UNSETTLED = 1
    UNCONVERGED = 2
    NO_MEMORY = 3
    TOO_MANY_STEPS = 4
    UNBALANCED = 5
    PENDING = 6

@final
class HydraulicSolver:
    active_set: Any
