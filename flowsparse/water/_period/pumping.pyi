from typing import Any

PUMP: Any
COLUMNS: tuple[str, ...]
