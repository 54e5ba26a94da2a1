from enum import IntEnum
from typing import Any

PREMISE: Any
CONSEQUENCE: Any

class Attribute(IntEnum):
    NODE_HEAD = 0
    NODE_DEMAND = 1
    FILL_TIME = 2
    DRAIN_TIME = 3
    LINK_FLOW = 4
    LINK_STATUS = 5
    LINK_SETTING = 6
    SYSTEM_DEMAND = 7
    ELAPSED_TIME = 8
    CLOCK_TIME = 9
