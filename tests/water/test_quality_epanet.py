"""Water quality beside EPANET: on random files, and in each difference that docs/quality.md lists.

To search further than the suite does, set FLOWSPARSE_SEEDS to a number of files.
"""

import os
import re
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from random_files import TOP, RandomFile

from flowsparse.water import read_inp

en = pytest.importorskip("epanet.toolkit")

PAGE = Path(__file__).parents[2] / "docs" / "quality.md"
SHOWN, HOUR = set(), 3600


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """EPANET keeps its hydraulics in a file there."""
    monkeypatch.chdir(tmp_path)


def epanet(path, network, step=None):
    """Its results at the report times, in our units and order. With a `step`, it merges next to nothing."""
    project, rows, converged = en.createproject(), [], True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            en.open(project, str(path), os.devnull, "")
            en.setoption(project, en.ACCURACY, 1e-6)
            en.setoption(project, en.TRIALS, 200)
            if step:
                en.settimeparam(project, en.QUALSTEP, step)
                en.setoption(project, en.TOLERANCE, 2e-4)
            nodes = [en.getnodeindex(project, id) for id in network.node_ids]
            links = [en.getlinkindex(project, id) for id in network.link_ids]
            # Solved alongside, a step's quality would see a link that a rule closes at its end as closed throughout.
            en.openH(project), en.initH(project, en.SAVE)
            while en.runH(project) < network.options.duration:
                converged &= en.getstatistic(project, en.ITERATIONS) < 200
                en.nextH(project)
            en.nextH(project), en.closeH(project), en.openQ(project), en.initQ(project, 0)
            while True:
                if en.runQ(project) % network.options.report_step == 0:
                    at_nodes = [[en.getnodevalue(project, k, what) for k in nodes] for what in (en.HEAD, en.QUALITY)]
                    rows.append([*at_nodes, [en.getlinkvalue(project, k, en.LINKQUAL) for k in links]])
                if en.nextQ(project) <= 0:
                    break
            length = 0.3048 if en.getflowunits(project) < 5 else 1
    finally:
        en.deleteproject(project)
    head, quality, link_quality = (np.array([row[k] for row in rows]) for k in range(3))
    unit = HOUR if network.options.quality == "age" else 1
    return SimpleNamespace(
        head=head * length, quality=quality * unit, link_quality=link_quality * unit, converged=converged
    )


class QualityFile(RandomFile):
    """It keeps clear of the differences. The tank is small, so that its model matters within hours."""

    def reactions(self):
        bulk, tank, wall = self.pick(0, 1, 1, 1.5, 2, -1), self.pick(0, 1, 2, -1), self.pick(0, 1)
        sign = self.pick(-1, -1, 1)
        yield from ("[REACTIONS]", f"ORDER BULK {bulk}", f"ORDER TANK {tank}", f"ORDER WALL {wall}")
        if min(bulk, tank) < 0:
            yield "LIMITING POTENTIAL 12"
        elif sign > 0 or self.chance(0.4):
            yield f"LIMITING POTENTIAL {4 if sign > 0 else 0.5}"
        yield f"GLOBAL BULK {sign * self.draw(0.5, 3) * self.pick(0, 1, 1)}"
        yield from (f"{what} {sign * self.draw(1, 6)}" for what in ("BULK ab", "TANK t") if self.chance(0.5))
        size = 1 / self.length if wall else 300 * self.length**2
        yield from (f"{what} {-self.draw(0.1, 1) * size}" for what in ("GLOBAL WALL", "WALL da") if self.chance(0.5))
        if self.chance(0.3):
            yield f"ROUGHNESS CORRELATION {-size * {'H-W': 50, 'D-W': 2, 'C-M': 40}[self.headloss]}"

    def sources(self):
        yield from ("[SOURCES]", f"well CONCEN {self.draw(0.5, 2)} {self.pick('', 'day')}")
        for node in "a", "b", "d", "t":
            kind = self.pick("CONCEN", "MASS", "SETPOINT", "FLOWPACED")
            strength = self.draw(0.5, 2) * (20 if kind == "MASS" else 1)
            yield from [f"{node} {kind} {strength} {self.pick('', 'night')}"] * self.chance(0.5)

    def text(self):
        hydraulics = super().text()
        analysis = self.pick("AGE", f"TRACE {self.pick('r', 'a', 't')}", *["CHEMICAL mg/L"] * 6)
        rows = [
            *("[OPTIONS]", f"QUALITY {analysis}", f"DIFFUSIVITY {self.pick(1, 1, 5, 0)}", "TOLERANCE 0.001"),
            *("[TIMES]", "QUALITY TIMESTEP 0:01"),
            *("[QUALITY]", *(f"{node} {self.draw(0, 2)}" for node in ("r", "a", "b", "c", "v1", "w2"))),
            f"t {self.draw(0, 2) * ('TRACE' not in analysis)}",
            *("[MIXING]", f"t {self.pick('MIXED', f'2COMP {self.draw(0.1, 0.9)}', 'FIFO', 'LIFO')}"),
            *self.reactions(),
            *self.sources(),
        ]
        return hydraulics + "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize("seed", range(int(os.environ.get("FLOWSPARSE_SEEDS", "80"))))
def test_random_file(tmp_path, seed):
    path = tmp_path / "in.inp"
    path.write_text(QualityFile(seed).text())
    network = read_inp(path)
    run, expected = network.simulate(quality=True), epanet(path, network, step=5)
    assert run.success
    if not expected.converged:
        pytest.skip("EPANET does not converge")
    # Whether EPANET sees that a tank is full hangs on rounding, so the comparison ends there.
    tank, pipes = network.node_index("t"), network.link_kind == "pipe"
    full = (expected.head[:, tank] > network.elevation[tank] + TOP - 1e-6) & ~network.overflow[tank]
    rows, span = ~np.logical_or.accumulate(full), np.ptp(expected.quality)
    # A front that is passing a node at a report time may be off by any amount, but pipes hold the whole history.
    assert np.mean(np.abs(run.quality - expected.quality)[rows] > 0.005 * span) < 0.05
    assert run.link_quality[rows][:, pipes] == pytest.approx(expected.link_quality[rows][:, pipes], abs=0.005 * span)
