"""What the commands share."""

import math
import sys
from typing import Any

import numpy as np

# What a command found: for JSON, and for people.
Report = tuple[dict[str, Any], list[str]]
# The length of a list of the worst elements.
N_SHOWN = 5


def on_terminal() -> bool:
    return sys.stderr.isatty()


def records(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """A table, row by row."""
    rows = zip(*(np.asarray(column, "O").tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def for_json(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, dict):
        return {name: for_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
