"""``flowsparse assign``"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..traffic import TrafficNetwork, assign, read_gmns, read_tntp, read_trips, write_flows
from ..traffic._formats.trips import is_tntp
from ._output import Report, check_options, on_terminal, save_plot


def add_arguments(command: argparse.ArgumentParser, name: str) -> None:
    command.add_argument("net", metavar="NET", type=Path, help="a TNTP file, or the folder of a GMNS network")
    command.add_argument("trips", metavar="TRIPS", type=Path, help="a TNTP, CSV or OMX file")
    command.add_argument("--gap", type=float, default=1e-8, help="the relative gap to reach (default: 1e-8)")
    command.add_argument("--system-optimum", action="store_true", help="minimise the total cost")
    command.add_argument("--toll-weight", metavar="W", type=float, help="the time that a unit of toll is worth")
    command.add_argument("--distance-weight", metavar="W", type=float, help="the time that a unit of length is worth")
    command.add_argument("--drop-unreachable", action="store_true", help="leave out trips that have no route")
    command.add_argument("--max-iter", metavar="N", type=int, default=1000)
    command.add_argument("--time-limit", metavar="SECONDS", type=float)
    command.add_argument("--matrix", metavar="NAME", help="the matrix of an OMX file, or the column of a CSV file")
    tntp, gmns = command.add_argument_group("TNTP"), command.add_argument_group("GMNS")
    tntp.add_argument("--nodes", metavar="FILE", type=Path, help="coordinates, with which --plot draws a map")
    tntp.add_argument("--max-zones", metavar="N", type=int, default=1_000_000, help="refuse a file with more")
    gmns.add_argument("--length-unit", choices=("m", "km", "mi", "ft"), help="in place of that in config.csv")
    gmns.add_argument("--speed-unit", choices=("kph", "mph", "m/s"), help="likewise")
    gmns.add_argument("--default-capacity", metavar="C", type=float, help="for each lane, where a link has none")
    gmns.add_argument("--zones", choices=("zone_id", "node_id"), default="zone_id", help="by which trips name nodes")
    gmns.add_argument("--through-zones", action=argparse.BooleanOptionalAction, help="let trips pass other zones")


def _read(arguments: argparse.Namespace) -> TrafficNetwork:
    def given(*names: str) -> dict[str, Any]:
        values = {name: getattr(arguments, name) for name in (*names, "toll_weight", "distance_weight", "encoding")}
        return {name: value for name, value in values.items() if value is not None}

    net, trips = arguments.net, arguments.trips
    if net.is_dir() or net.name.lower() in ("link.csv", "node.csv"):
        options = given("matrix", "length_unit", "speed_unit", "default_capacity", "zones", "through_zones")
        return read_gmns(net if net.is_dir() else net.parent, trips, **options)
    network = read_tntp(net, trips if is_tntp(trips) else None, node_path=arguments.nodes, **given("max_zones"))
    if not is_tntp(trips):
        network.trips = read_trips(trips, network, matrix=arguments.matrix, encoding=arguments.encoding)
    return network


def run(arguments: argparse.Namespace) -> Report:
    check_options(arguments)
    network = _read(arguments)
    result = assign(
        network,
        gap=arguments.gap,
        principle="system" if arguments.system_optimum else "user",
        unreachable="drop" if arguments.drop_unreachable else "raise",
        max_iter=arguments.max_iter,
        time_limit=arguments.time_limit,
        n_threads=arguments.threads,
        progress=on_terminal(),
    )
    if arguments.output:
        arguments.output.mkdir(parents=True, exist_ok=True)
        for name in "flows.csv", "flows.tntp":
            write_flows(result, arguments.output / name)
    if arguments.plot:
        from .. import plot

        draw: Any = plot.traffic_map if network.coordinates else plot.convergence
        save_plot(arguments, partial(draw, result), network._sources)
    load = np.nan_to_num(result._columns()["load"])
    busiest = [
        {"from": network.tails[k].item(), "to": network.heads[k].item(), "flow": result.flow[k], "load": load[k]}
        for k in np.argsort(-load, kind="stable")[:5]
    ]
    sizes = {"nodes": len(network.node_ids), "links": len(network.tails), "zones": len(network.zone_ids)}
    totals = {
        "trips": float(network.trips.sum()),
        "objective": result.objective,
        "total_time": float(result.flow @ result.time),
    }
    summary = {"success": result.success, "message": result.message, "gap": result.gap, "iterations": result.n_iter}
    counts = ", ".join(f"{count:,} {name}" for name, count in sizes.items())
    lines = [
        f"{arguments.net.name}: {counts}, {totals['trips']:,.7g} trips",
        f"Verified: gap {result.gap:.1e} after {result.n_iter} iterations"
        if result.success
        else f"Not converged: {result.message}",
        f"Objective {result.objective:,.10g}, total travel time {totals['total_time']:,.7g}",
        "Most congested links:",
        *(
            f"  {link['from']:>8} to {link['to']:<8} flow {link['flow']:10.1f}, {link['load']:.2f} of capacity"
            for link in busiest
        ),
    ]
    if result.dropped:
        lines.append(f"Warning: {sum(pair[-1] for pair in result.dropped):,.6g} trips had no route, and were dropped")
    lists = {"most_congested": busiest, "dropped": [pair[1:] for pair in result.dropped]}
    return summary | sizes | totals | lists, lines
