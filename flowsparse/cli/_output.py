"""What the commands share."""

import argparse
import sys
from collections.abc import Callable, Iterable
from typing import Any

from .._files.safe_io import replacing
from .._runtime.threads import resolve_threads
from .._utils.extras import require_extra

# What a command found: for JSON, and for people.
Report = tuple[dict[str, Any], list[str]]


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


def save_plot(arguments: argparse.Namespace, draw: Callable[..., Any], inputs: Iterable[str]) -> None:
    figure = require_extra("matplotlib.figure", "plot").Figure(figsize=(8, 6), layout="constrained")
    draw(ax=figure.subplots())
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    with replacing(arguments.plot, inputs) as temporary:
        figure.savefig(temporary, dpi=150)
