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
    """With an analysis, reactions, sources and a mixing model. It keeps clear of the differences."""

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


@pytest.mark.parametrize("seed", range(int(os.environ.get("FLOWSPARSE_SEEDS", "60"))))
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
    assert run.link_quality[rows][:, pipes] == pytest.approx(expected.link_quality[rows][:, pipes], abs=0.01 * span)
    # A front may be passing a node at a report time. Beside an idle valve, EPANET follows the rounding of its flow.
    nodes = [k for k, id in enumerate(network.node_ids) if id not in ("v1", "v2", "w1", "w2")]
    assert np.mean(np.abs(run.quality - expected.quality)[rows][:, nodes] > 0.005 * span) < 0.06


def row(situation):
    """Mark a test as the evidence for that row of the page's table."""
    SHOWN.add(situation)
    return lambda test: test


def test_every_row_has_its_test():
    table = PAGE.read_text().partition("| Situation |")[2].partition("\n\n")[0]
    assert set(re.findall(r"^\| (.+?) \|", table, re.MULTILINE)) == SHOWN


# Files are written with "|" between their lines. At 5 L/s this pipe takes TRAVEL to pass.
MAIN, TRAVEL = "[JUNCTIONS]|a 0 5|[RESERVOIRS]|r 50|[PIPES]|p r a 1000 200 100", 2000 * np.pi
DOSED = f"{MAIN}|[PATTERNS]|z 1 0|[OPTIONS]|QUALITY CHEMICAL|[QUALITY]|r 1|[SOURCES]|r "


def both(text):
    path = Path("in.inp")
    path.write_text(f"[OPTIONS]|UNITS LPS|[TIMES]|DURATION 4|QUALITY TIMESTEP 0:05|{text}|".replace("|", "\n"))
    network = read_inp(path)
    return epanet(path, network), network.simulate(quality=True)


@row("A node's quality")
def test_a_node_has_the_quality_of_the_instant():
    theirs, ours = both(f"{MAIN}|[OPTIONS]|QUALITY TRACE r|[TIMES]|REPORT TIMESTEP 0:05")
    step = int(TRAVEL // 300) + 1
    assert theirs.quality[step, 0] == pytest.approx(100 * (step - TRAVEL / 300), rel=0.01)
    assert ours.quality[step, 0] > 1.9 * theirs.quality[step, 0]


@row("A pipe with a check valve")
def test_a_pipe_with_a_check_valve_holds_water():
    theirs, ours = both(f"{MAIN} 0 CV|[OPTIONS]|QUALITY AGE")
    assert (theirs.quality[-1, 0], ours.quality[-1, 0]) == pytest.approx((0, TRAVEL))


@row("A reservoir's concentration source, when its pattern is 0")
def test_a_reservoir_follows_its_pattern_to_zero():
    theirs, ours = both(DOSED + "CONCEN 10 z")
    assert (theirs.quality[2, 1], ours.quality[2, 1]) == pytest.approx((10, 0))


@row("A mass or flow-paced source at a reservoir")
@pytest.mark.parametrize("source", ["MASS 3000", "FLOWPACED 10"])
def test_a_booster_adds_to_a_reservoir(source):
    theirs, ours = both(DOSED + source)
    assert (theirs.quality[-1, 0], ours.quality[-1, 0]) == pytest.approx((10, 11), rel=1e-4)


@row("A setpoint source at a reservoir")
def test_a_setpoint_holds_at_a_reservoir():
    theirs, ours = both(DOSED + "SETPOINT 10")
    assert theirs.quality[-1, 0] < 9.1 and ours.quality[-1, 0] == pytest.approx(10)


@row("A tank's initial quality in a trace")
def test_a_tank_starts_with_its_share_of_a_trace():
    theirs, ours = both(f"[TANKS]|t 60 2 0 4 20 0|{MAIN}|q t a 10 20 100|[QUALITY]|t 40|[OPTIONS]|QUALITY TRACE r")
    tank = ours.node_ids.index("t")
    assert theirs.quality[:2, tank] == pytest.approx([0, 40]) and ours.quality[:2, tank] == pytest.approx([40, 40])


@row("A layered tank that spills")
def test_a_full_layered_tank_has_the_quality_of_its_top():
    full = "[TANKS]|t 40 4 0 4 20 0 * YES|[PIPES]|q a t 10 200 100|[MIXING]|t LIFO"
    theirs, ours = both(f"{MAIN}|{full}|[OPTIONS]|QUALITY TRACE r")
    tank = ours.node_ids.index("t")
    assert (theirs.quality[-1, tank], ours.quality[-1, tank]) == pytest.approx((100, 0))
    # Whichever way the spill is rounded.
    for length in range(11, 19):
        ours = both(f"{MAIN}|{full.replace(' 10 ', f' {length} ')}|[OPTIONS]|QUALITY TRACE r")[1]
        assert not ours.quality[:, tank].any()


@row("A pipe whose flow reverses after a standstill")
@pytest.mark.parametrize("ends", ["a r", "r a"])
@pytest.mark.parametrize(("pattern", "left"), [("1 0 -1", 1 - HOUR / TRAVEL), ("0 1 -1", 0)])
def test_still_water_keeps_its_place(ends, pattern, left):
    """What entered in one hour is pushed out again in another."""
    main = f"[JUNCTIONS]|a 0 5 z|[RESERVOIRS]|r 50|[PIPES]|p {ends} 1000 200 100|[PATTERNS]|z {pattern}"
    theirs, ours = both(f"{main}|[OPTIONS]|QUALITY CHEMICAL|[SOURCES]|r CONCEN 1")
    assert (theirs.link_quality[3, 0], ours.link_quality[3, 0]) == pytest.approx((left, 0), abs=1e-3)


@row("A junction beside a stopped pump")
def test_water_ages_beside_a_stopped_pump():
    """EPANET draws on a pump of a loop before it feeds it, which leaves one step's water in the pump."""
    loop = "|[JUNCTIONS]|b 0|[PIPES]|q a b 100 200 100|[PUMPS]|u b a HEAD h|[CURVES]|h 5 30"
    stop = "|[CONTROLS]|LINK u CLOSED AT TIME 2|LINK q CLOSED AT TIME 2"
    theirs, ours = both(f"{MAIN}{loop}{stop}|[OPTIONS]|QUALITY AGE")
    b = ours.node_ids.index("b")
    assert np.diff(ours.quality[2:, b]) == pytest.approx(HOUR, rel=0.01)
    assert np.diff(theirs.quality[2:, b]) == pytest.approx(HOUR / 2, rel=0.01)


@row("The quality of a pump or a valve")
def test_a_valve_has_the_quality_that_enters_it():
    valve = "|[JUNCTIONS]|b 0 1|[VALVES]|v a b 200 TCV 1|[SOURCES]|b FLOWPACED 4"
    theirs, ours = both(DOSED + "CONCEN 2" + valve)
    assert (theirs.link_quality[-1, 1], ours.link_quality[-1, 1]) == pytest.approx((4, 2))
