"""Timing, and writing the tables."""

import importlib.util
import multiprocessing
import os
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

OUTPUT = Path(__file__).parents[2] / "docs" / "measured"
DATA = Path(os.environ["FLOWSPARSE_DATA"]) if "FLOWSPARSE_DATA" in os.environ else None
Row = dict[str, Any]


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def fastest(work: Callable[[], Any], repeat: int = 3) -> tuple[float, Any]:
    """The least time of a few runs, or of one if that is long, and what the last returned."""
    times: list[float] = []
    while len(times) < repeat and sum(times) < 4:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_memory() -> str:
    """Of this process. Linux carries ru_maxrss over from a parent, so its own record comes first."""
    status = Path("/proc/self/status")
    if status.exists():
        return f"{int(status.read_text().split('VmHWM:')[1].split()[0]) / 2**10:,.0f} MiB"
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:,.0f} MiB"


def in_new_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    context = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, environment), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def gain(ours: float, theirs: float | None) -> str | None:
    if theirs is None:
        return None
    return f"{theirs / ours:.2g}x" if theirs < 10 * ours else f"{theirs / ours:.0f}x"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else value


def write_table(name: str, rows: list[Row]) -> None:
    """Floats are seconds. A table that nothing could be measured for is left as it is."""
    if rows:
        lines = [list(rows[0]), ["---"] * len(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
        text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        (OUTPUT / f"{name}.md").write_text(text)
        print(text, flush=True)
