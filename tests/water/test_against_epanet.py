"""Each feature of the file format, added to the sample town and run for two days by both programs."""

import json
import os
import warnings
from contextlib import nullcontext
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hydraulics import epanet, line, pipe, valve

from flowsparse.datasets import sample_path
from flowsparse.water import read_inp, write_inp

TOWN = sample_path("town.inp").read_text().replace("[END]", "")
SPUR = "[JUNCTIONS]\na 100\nb 100\n[PIPES]\nin market a 50 150 100\nout b mill 50 150 100\n[VALVES]\nv a b 100 "
PEAK = "[JUNCTIONS]\npeak 170\n[PIPES]\np school peak 100 50 100\n[EMITTERS]\npeak 0.2"
FEATURES = {
    "plain": "",
    "PSV": SPUR + "PSV 54 2",
    "FCV": SPUR + "FCV 3 1",
    "TCV": SPUR + "TCV 40",
    "PBV": SPUR + "PBV 0.5",
    "GPV": SPUR + "GPV g\n[CURVES]\ng 0 0\ng 2 0.1\ng 20 5",
    "PCV": SPUR + "PCV 35 3 c\n[CURVES]\nc 0 0\nc 50 20\nc 100 100\n[CONTROLS]\nLINK v 80 AT TIME 9",
    "linear PCV": SPUR + "PCV 35 3",
    "emitters": "[EMITTERS]\nmill 0.3\nfarm 0.1\n[OPTIONS]\nEMITTER EXPONENT 0.8",
    "backflow": PEAK,
    "no backflow": PEAK + "\n[OPTIONS]\nBACKFLOW ALLOWED NO",
    "leaks": "[LEAKAGE]\n2 8 0.1\n5 4 0\n16 0 0.3",
    "pressure-driven": "[OPTIONS]\nDEMAND MODEL PDA\nMINIMUM PRESSURE 26\nREQUIRED PRESSURE 45\nPRESSURE EXPONENT 0.7",
    "categories": "[DEMANDS]\nmill 2 homes ;flats\nmill 3\ngreen -1\n[OPTIONS]\nPATTERN shops\nDEMAND MULTIPLIER 1.1",
    "volume curve": "[TANKS]\nt 148 4 0 7 1 0 vol\n[PIPES]\np green t 500 100 100\n"
    "[CURVES]\nvol 0 0\nvol 3 50\nvol 8 400",
    "flat volume curve": "[TANKS]\nt 148 4 2 7 1 0 vol\n[PIPES]\np green t 500 100 100\n"
    "[CURVES]\nvol 0 0\nvol 1 0\nvol 8 400",
    "tank of fixed head": "[TANKS]\nt 145 5 0 0 0 0\n[PIPES]\np green t 500 100 100",
    "pipe made active": "[RULES]\nRULE a\nIF SYSTEM TIME > 1\nTHEN PIPE 9 STATUS IS ACTIVE",
    "tank fills": "[TANKS]\nt 145 1 0 3 5\n[PIPES]\np green t 500 100 100",
    "overflow": "[TANKS]\nt 145 1 0 3 5 0 * YES\n[PIPES]\np green t 900 50 100",
    "head pattern": "[RESERVOIRS]\nr 152 tide\n[PIPES]\np r mill 900 100 100\n[PATTERNS]\ntide 1 1.01 0.99",
    "many-point pump": "[PUMPS]\np river works HEAD m SPEED 0.97\n[CURVES]\nm 2 66\nm 8 63\nm 14 52\nm 20 20",
    "speed pattern": "[PUMPS]\np river works HEAD one PATTERN s\n[CURVES]\none 10 58\n[PATTERNS]\ns 1 0 1.1 0.5",
    "status": "[STATUS]\n9 CLOSED\nlow_quarter 28\nintake 1.05",
    "open valve": "[STATUS]\nlow_quarter OPEN",
    "timers": "[CONTROLS]\nLINK 9 CLOSED AT TIME 3.25\nLINK 9 OPEN AT CLOCKTIME 12 AM\n"
    "LINK low_quarter 25 AT CLOCKTIME 9:10 PM\n"
    "LINK 7 CLOSED AT TIME 5 DISABLED\n[TIMES]\nSTART CLOCKTIME 6 AM\nPATTERN START 3:00",
    "pressure control": "[CONTROLS]\nLINK 9 CLOSED IF NODE mill BELOW 47\nLINK 9 OPEN IF NODE mill ABOVE 53",
    "rules": """[RULES]
RULE a
IF SYSTEM CLOCKTIME >= 10 PM
OR SYSTEM CLOCKTIME < 5 AM
AND TANK hill LEVEL ABOVE 2.5
THEN VALVE low_quarter SETTING IS 20
AND PIPE 9 STATUS IS CLOSED
ELSE VALVE low_quarter SETTING IS 35
PRIORITY 1
RULE b
IF PUMP intake STATUS IS CLOSED
AND SYSTEM DEMAND > 40
THEN PIPE 9 STATUS IS OPEN
AND VALVE low_quarter SETTING IS 40
PRIORITY 2
RULE c
IF SYSTEM TIME = 7:13
OR TANK hill DRAINTIME < 3
THEN PUMP intake SETTING IS 1.1
RULE d
IF LINK 5 FLOW > 1
THEN PIPE 7 STATUS IS CLOSED
DISABLED
RULE e
IF JUNCTION farm PRESSURE < 29
THEN PIPE 8 STATUS IS CLOSED
[TIMES]
RULE TIMESTEP 0:05""",
    **{
        name: f"[OPTIONS]\nPRESSURE {name}\nSPECIFIC GRAVITY 1.1\n[EMITTERS]\nmill 0.1"
        for name in ("KPA", "PSI", "FEET")
    },
}


def converged(path, network, period=False):
    return next(run for accuracy in (1e-7, 1e-5, 1e-4) if (run := epanet(path, network, period, accuracy)).converged)


def compare(path, network, heads=0.01):
    run, expected = network.simulate(), converged(path, network, period=True)
    assert run.success
    assert run.head == pytest.approx(expected.head, abs=heads)
    assert run.flow == pytest.approx(expected.flow, abs=5e-5)
    assert run.demand == pytest.approx(expected.demand, abs=5e-5)
    return run


@pytest.mark.parametrize("feature", FEATURES)
def test_feature_read_and_written(tmp_path, feature):
    (tmp_path / "in.inp").write_text(TOWN + FEATURES[feature] + "\n")
    network = read_inp(tmp_path / "in.inp")
    run = compare(tmp_path / "in.inp", network)
    network.options.flow_units = "GPM"
    write_inp(network, tmp_path / "out.inp")
    again = compare(tmp_path / "out.inp", read_inp(tmp_path / "out.inp"))
    assert again.head == pytest.approx(run.head, abs=1e-5)


@pytest.mark.parametrize("units", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"])
@pytest.mark.parametrize(("headloss", "roughness"), [("H-W", 120), ("D-W", 2e-4), ("C-M", 0.011)])
def test_units_and_formulas(tmp_path, units, headloss, roughness):
    network = read_inp(sample_path("town.inp"))
    network.options.flow_units, network.options.headloss, network.options.duration = units, headloss, 7200
    network.options.viscosity *= 3  # brings the small pipes into laminar and transitional flow
    network.roughness, network.minor_loss[:10] = roughness, 3
    write_inp(network, tmp_path / "out.inp")
    compare(tmp_path / "out.inp", network)


def test_a_tank_without_a_diameter_stays_level_despite_its_curve(tmp_path):
    (tmp_path / "in.inp").write_text(TOWN + FEATURES["volume curve"].replace("7 1 0 vol", "7 0 0 vol"))
    with pytest.warns(UserWarning, match="tank t has no diameter"):
        compare(tmp_path / "in.inp", read_inp(tmp_path / "in.inp"))


def test_a_pattern_may_be_called_by_a_star(tmp_path):
    (tmp_path / "in.inp").write_text(TOWN + "[PATTERNS]\n* 3 0\n[DEMANDS]\nmill 2 *")
    compare(tmp_path / "in.inp", read_inp(tmp_path / "in.inp"))


def valves(first, second, flip):
    network = line(("head", 60), pipe(), 0, valve(first, 0.5), 0)
    network.add_junction("3")
    # EPANET 2.3.5 does not compare a valve with the one on the line before it.
    network.add_valve("between", "1", "3", **valve("TCV", 1))
    network.add_valve("L2", *["2", "3"][::flip], **valve(second, 0.5))
    return network


@pytest.mark.parametrize(
    "network",
    [
        *(valves(*kinds, flip) for kinds in product(["PRV", "PSV", "FCV"], repeat=2) for flip in (1, -1)),
        line(("head", 60), valve("FCV", 1), 0),
        line(("head", 60), pipe(), 0.01, demand_multiplier=0),
        line(("head", 60), pipe(), 0.01, pressure_driven=True, pressure_units="BAR"),
        line(("head", 60), pipe(), 0.01, pressure_driven=True),
    ],
)
def test_writing_warns_just_when_epanet_refuses(tmp_path, network):
    with warnings.catch_warnings(record=True, action="always") as caught:
        write_inp(network, tmp_path / "out.inp")
    with pytest.raises(Exception, match="Error 200") if caught else nullcontext():
        epanet(tmp_path / "out.inp", network)


def test_constant_power(tmp_path):
    network = read_inp(sample_path("town.inp"))
    network.options.flow_units, network.link_curve[17], network.power[17], network.setting[17] = "GPM", None, 4e4, 0.9
    write_inp(network, tmp_path / "out.inp")
    compare(tmp_path / "out.inp", network)


DATA = Path(os.environ.get("FLOWSPARSE_DATA", "")) / "water"
CASES = (
    json.loads((DATA / "cases.json").read_text())
    if "FLOWSPARSE_DATA" in os.environ
    else {"snapshot": [], "no_reference": []}
)
# EPANET ends with a link shut that its own heads would open; see docs/epanet.md.
DISPUTED = {"ky10.inp", "Richmond_standard.inp"}


def read_public(name):
    return read_inp(DATA / name)


@pytest.mark.parametrize("name", sorted(set(CASES["snapshot"]) - DISPUTED))
def test_public_networks_read_and_written(tmp_path, name):
    network = read_public(name)
    state = network.solve()
    write_inp(network, tmp_path / "out.inp")
    for path in DATA / name, tmp_path / "out.inp":
        expected = converged(path, network)
        assert state.flow == pytest.approx(expected.flow, abs=2e-5 + 1e-3 * np.abs(expected.flow).max())
        assert np.nanpercentile(np.abs(state.head - expected.head), 99) < 0.01


@pytest.mark.parametrize("name", sorted({*CASES["no_reference"], *DISPUTED}) if CASES["snapshot"] else [])
def test_public_networks_that_epanet_cannot_judge(name):
    run = read_public(name).simulate()
    assert run.success and np.abs(run.demand.sum(axis=1)).max() < 1e-6
