"""Pipe networks beside EPANET, held open in memory through owa-epanet."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flowsparse.datasets import make_water_network
from flowsparse.water import WaterNetwork, read_inp, write_inp

from .measure import DATA, Row, fastest, gain, in_new_process, installed, peak_memory

if installed("epanet"):
    from epanet import toolkit as en


def water_files(*names: str) -> Iterator[Path]:
    """The public networks if they are at hand, and otherwise a generated one."""
    if DATA:
        yield from (DATA / "water" / f"{name}.inp" for name in names)
        return
    with tempfile.TemporaryDirectory() as folder:
        write_inp(make_water_network(30), Path(folder) / "generated.inp")
        yield Path(folder) / "generated.inp"


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    project = en.createproject()
    with warnings.catch_warnings(action="ignore"):
        en.open(project, str(path), os.devnull, "")
        en.setstatusreport(project, 0)
        en.openH(project)
        yield project
    en.deleteproject(project)


def _from_file(path: Path) -> None:
    with opened(path) as project:
        snapshot(project)


def _edit_ours(network: WaterNetwork) -> None:
    network.roughness[0] *= 1.001
    network.solve()


def _edit_theirs(project: Any) -> None:
    en.setlinkvalue(project, 1, en.ROUGHNESS, 1.001 * en.getlinkvalue(project, 1, en.ROUGHNESS))
    snapshot(project)


def snapshot(project: Any, fresh: int = 10) -> None:
    en.initH(project, fresh)
    en.runH(project)


def _period(project: Any) -> None:
    snapshot(project)
    while en.nextH(project) > 0:
        en.runH(project)


def _levels(project: Any, levels: np.ndarray) -> None:
    usual = en.getoption(project, en.DEMANDMULT)
    for level in [*levels, 1]:
        en.setoption(project, en.DEMANDMULT, usual * level)
        snapshot(project, 0)


def against_epanet() -> Iterator[Row]:
    levels = np.random.default_rng(0).uniform(0.7, 1.3, 400)
    for path in water_files("CTOWN", "L-TOWN", "Net6", "NJ1") if installed("epanet") else ():
        network = read_inp(path)
        with opened(path) as project:
            jobs = {
                "read and solve": (lambda path=path: read_inp(path).solve(), partial(_from_file, path)),
                "edit and solve": (partial(_edit_ours, network), partial(_edit_theirs, project)),
                "period": (network.simulate, partial(_period, project)),
                "400 snapshots": (
                    partial(network.solve_many, demand=np.outer(levels, network.demand_at(0))),
                    partial(_levels, project, levels),
                ),
            }
            for job, pair in jobs.items():
                ours, theirs = (fastest(work, 7)[0] for work in pair)
                name = f"{path.stem}, {len(network.node_ids):,} nodes"
                yield {
                    "network": name,
                    "job": job,
                    "flowsparse": ours,
                    "EPANET": theirs,
                    "speed-up": gain(ours, theirs),
                }


def _differences(project: Any, n_junctions: int) -> np.ndarray:
    """Central differences of every head by every junction's demand, in the file's units."""
    import ctypes

    en.setoption(project, en.ACCURACY, 1e-6)
    n = en.getcount(project, en.NODECOUNT)
    buffer = en.doubleArray(n)
    matrix = np.zeros((n, n_junctions))
    step = 0.05
    heads = np.frombuffer((ctypes.c_double * n).from_address(int(buffer.cast())))
    for node in range(1, n_junctions + 1):
        en.adddemand(project, node, 0, "steady", "")
        extra = en.getnumdemands(project, node)
        for sign in 1, -1:
            en.setbasedemand(project, node, extra, sign * step)
            snapshot(project, 0)
            en.getnodevalues(project, en.HEAD, buffer)
            matrix[:, node - 1] += sign * heads / (2 * step)
        en.deletedemand(project, node, extra)
    return matrix


def sensitivity() -> Iterator[Row]:
    for path in water_files("L-TOWN") if installed("epanet") else ():
        network = read_inp(path)
        ours, matrix = fastest(lambda network=network: network.sensitivity().matrix("head", "demand"), 10)
        with opened(path) as project:
            en.addpattern(project, "steady")
            theirs, expected = fastest(partial(_differences, project, int(np.sum(network.node_kind == "junction"))), 10)
        matrix = matrix[:, : expected.shape[1]] * network.options._units().flow
        apart = f"{np.linalg.norm(matrix - expected) / np.linalg.norm(matrix):.0e}"
        times = {"flowsparse": ours, "differencing EPANET": theirs, "speed-up": gain(ours, theirs)}
        yield {"network": path.stem, **times, "relative difference": apart}


def _read(path: Path) -> Row:
    size = {"nodes": len(read_inp(path).node_ids), "file": f"{path.stat().st_size / 1e6:.1f} MB"}
    memory = peak_memory()
    return size | {"read": fastest(partial(read_inp, path))[0], "peak memory": memory}


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for side in 123, 388:
            write_inp(make_water_network(side), Path(folder) / "town.inp")
            yield in_new_process(_read, Path(folder) / "town.inp")


def _two_tanks() -> WaterNetwork:
    network = WaterNetwork()
    for name, level in ("high", 8), ("low", 2):
        network.add_tank(name, elevation=0, initial_level=level, max_level=10, diameter=10)
    network.add_pipe("pipe", "high", "low", length=100, diameter=0.2, roughness=120)
    return network


def tanks() -> Iterator[Row]:
    """Both schemes over a day, against explicit steps of one second."""
    schemes: dict[str, dict[str, Any]] = {"explicit": {}}
    schemes |= {f"implicit, `level_tol={tol}`": {"tanks": "implicit", "level_tol": tol} for tol in (0.01, 0.001)}
    networks = {"two tanks": _two_tanks()} | {
        path.stem.title(): read_inp(path) for path in (water_files("NET1", "Net3") if DATA else ())
    }
    for name, network in networks.items():
        ids = [node for node, kind in zip(network.node_ids, network.node_kind, strict=True) if kind == "tank"]
        day = partial(network.simulate, duration=86400, nodes=ids, quantities=["head"])
        network.options.hydraulic_step = 1
        reference = day()
        network.options.hydraulic_step = 3600
        for scheme, options in schemes.items():
            seconds, run = fastest(partial(day, **options), 20)
            error = f"{1e3 * np.abs(run.head - reference.head).max():,.1f} mm"
            yield {"network": name, "scheme": scheme, "time": seconds, "steps": int(run.n_steps), "error": error}
