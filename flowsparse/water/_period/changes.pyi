from typing import Any

from .records import Records

CHANGE: Any

class Changes(Records): ...
