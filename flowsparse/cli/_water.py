"""``flowsparse solve`` and ``flowsparse simulate``. They report in the units of the file."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._files.csv import spreadsheet_text, write_csv
from .._utils.messages import clock
from ..water import LinkStatus, WaterBalance, WaterNetwork, WaterResult, read_inp
from ..water._inp.read_options import read_time
from ..water._studies.job import LEVEL_TOL, MOST_STEPS, TANK_SCHEMES
from ._output import Report, check_options, on_terminal, save_plot


def add_arguments(command: argparse.ArgumentParser, name: str) -> None:
    command.add_argument("file", metavar="FILE.inp", type=Path)
    if name == "solve":
        command.add_argument("--time", default="0", metavar="H[:MM]", help="after the start, or of day: 7am")
    else:
        command.add_argument("--duration", metavar="H[:MM]", help="in place of the file's")
        command.add_argument("--max-steps", metavar="N", type=int, default=MOST_STEPS, help="give up after so many")
        command.add_argument("--tanks", choices=TANK_SCHEMES, default="explicit", help="implicit is stable at any step")
        command.add_argument(
            "--level-tol", metavar="M", type=float, default=LEVEL_TOL, help="of an implicit step, in m"
        )


def run(arguments: argparse.Namespace) -> Report:
    check_options(arguments)
    network = read_inp(arguments.file, encoding=arguments.encoding)
    if arguments.command == "solve":
        duration = 0
        result = network.solve(_elapsed(network, arguments.time))
    else:
        duration = read_time(arguments.duration.split()) if arguments.duration else network.options.duration
        quantities = None if arguments.output else ["pressure"]
        steps = {name: getattr(arguments, name) for name in ("tanks", "level_tol", "max_steps")}
        result = network.simulate(duration=duration, quantities=quantities, progress=on_terminal(), **steps)
    if arguments.output:
        _write(network, result, arguments.output)
    if arguments.plot:
        from .. import plot

        levels = arguments.command == "simulate" and np.any(network.node_kind == "tank")
        draw: Any = plot.tank_levels if levels else plot.water_map
        save_plot(arguments, partial(draw, network, result, file_units=True), network._sources)
    return _report(network, result, arguments.file, duration)


def _elapsed(network: WaterNetwork, text: str) -> int:
    """A time of day is its first occurrence after the start."""
    seconds = read_time(text.split())
    of_day = text.strip().upper().endswith(("AM", "PM"))
    return (seconds - network.options.start_clock_time) % 86400 if of_day else seconds


def _report(network: WaterNetwork, result: WaterResult, path: Path, duration: int) -> Report:
    units, times = network.options._units(), np.atleast_1d(result.times)
    pressure = np.atleast_2d(result.pressure) / units.pressure
    pressure[:, network.node_kind != "junction"] = np.nan
    pressure[np.isnan(pressure)] = np.inf
    least, when = pressure.min(axis=0), pressure.argmin(axis=0)
    lowest = [
        {"node": network.node_ids[k], "pressure": float(least[k]), "time": int(times[when[k]])}
        for k in np.argsort(least, kind="stable")[:5]
        if least[k] < np.inf
    ]
    residuals = {"head": result.head_residual / units.length, "flow": result.flow_residual / units.flow}
    summary = {
        "success": result.success,
        "message": result.message,
        "nodes": len(network.node_ids),
        "links": len(network.link_ids),
        "steps": result.n_steps,
        "iterations": result.n_iter,
        "units": {"head": units.length_name, "flow": units.flow_name, "pressure": units.pressure_name, "time": "s"},
        "residuals": residuals,
        "lowest_pressures": lowest,
        "warnings": [{"kind": item.kind, "ids": item.ids, "times": item.times.tolist()} for item in result.warnings],
    }
    period = np.ndim(result.times)
    lines = [f"{path.name}: {summary['nodes']:,} nodes, {summary['links']:,} links"]
    if result.success:
        flow = f"{residuals['flow']:.1e} {units.flow_name}"
        span = f"{result.n_steps:,} steps over {clock(duration)}" if period else f"at {clock(times[0])}"
        lines.append(f"Verified: {span}, {result.n_iter:,} iterations")
        lines.append(f"Residuals: head {residuals['head']:.1e} {units.length_name}, flow {flow}")
    else:
        lines.append(f"Not converged: {result.message}")
    if result.balance:
        names = (*WaterBalance.__annotations__, "error")
        summary["balance"] = balance = {name: float(getattr(result.balance, name)) for name in names}
        lines.append("Water, in m3: " + ", ".join(f"{name} {volume:.6g}" for name, volume in balance.items()))
    if lowest:
        lines.append("Lowest pressures at the report times:" if period else "Lowest pressures:")
    for entry in lowest:
        at = f" at {clock(entry['time'])}" if period else ""
        lines.append(f"  {entry['node']:<20} {entry['pressure']:10.5g} {units.pressure_name}{at}")
    notes = [f"Warning: {item}" for item in result.warnings if item.kind != "not_converged"]
    if result.success and not notes:
        notes = ["No warnings"]
    return summary, lines + notes


def _write(network: WaterNetwork, result: WaterResult, folder: Path) -> None:
    units = network.options._units()
    times = np.atleast_1d(result.times)
    period = np.ndim(result.times)
    statuses = np.array([*(status.name.lower() for status in LinkStatus), ""])
    tables: dict[str, Any] = {
        "node": {
            f"head ({units.length_name})": (result.head, units.length),
            f"pressure ({units.pressure_name})": (result.pressure, units.pressure),
            f"demand ({units.flow_name})": (result.demand, units.flow),
        },
        "link": {f"flow ({units.flow_name})": (result.flow, units.flow), "status": (result.link_status, None)},
    }
    folder.mkdir(parents=True, exist_ok=True)
    for noun, columns in tables.items():
        ids = [spreadsheet_text(id) for id in getattr(network, f"{noun}_ids")]
        arrays = [(np.atleast_2d(values), size) for values, size in columns.values()]
        blocks = (
            [[time] * len(ids)] * period
            + [ids]
            + [values[k] / size if size else statuses[values[k]] for values, size in arrays]
            for k, time in enumerate(times.tolist())
        )
        write_csv(folder / f"{noun}s.csv", ["time (s)"] * period + [noun, *columns], blocks, network._sources)
