"""What the commands share."""

import argparse
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._files.safe_io import replacing
from .._runtime.threads import resolve_threads
from .._utils.extras import require_extra

# What a command found: for JSON, and for people.
Report = tuple[dict[str, Any], list[str]]
# The length of a list of the worst elements.
N_SHOWN = 5


def on_terminal() -> bool:
    return sys.stderr.isatty()


def check_options(arguments: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail only after a long run."""
    resolve_threads(arguments.threads)
    if arguments.output and arguments.output.exists() and not arguments.output.is_dir():
        raise ValueError(f"--output needs a folder, but {arguments.output} is a file")
    if arguments.plot:
        require_extra("matplotlib", "plot")
        if arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--plot needs a name that ends in .png, .pdf or .svg, not {arguments.plot}")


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


def save_plot(arguments: argparse.Namespace, draw: Callable[..., Any], inputs: Iterable[str], title: str = "") -> None:
    figure = require_extra("matplotlib.figure", "plot").Figure(figsize=(8, 6), layout="constrained")
    draw(ax=figure.subplots())
    if title:
        figure.suptitle(title, parse_math=False)
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    with replacing(arguments.plot, inputs) as temporary:
        figure.savefig(temporary, dpi=150)
