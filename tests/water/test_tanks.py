"""Tanks over a period, against closed forms: implicit steps, the warnings of explicit ones, and the water balance."""

import json

import numpy as np
import pytest
from hydraulics import add_link, crowded_network, line, pipe, valve
from scipy.integrate import quad

from flowsparse import ConvergenceWarning
from flowsparse.cli import main
from flowsparse.datasets import sample_path
from flowsparse.water import WaterNetwork, read_inp, write_inp

either_scheme = pytest.mark.parametrize("tanks", ["explicit", "implicit"])

ADJACENT = """
[JUNCTIONS]
J 0 0
[TANKS]
A 0 8 0 10 10 0
B 0 2 0 10 10 0
[PIPES]
a A J 50 300 120
b J B 50 300 120
[TIMES]
Duration 4
"""

# Each tank is filled from one main, far faster than its own zone draws on it.
FULL = """
[JUNCTIONS]
M  0 0
ZA 0 35
ZB 0 33
[RESERVOIRS]
R 60
[TANKS]
A 30 3.9 0 4 12 0
B 32 3.8 0 4 6  0
[PIPES]
main R M  500 400 120
inA  M A  300 300 120
inB  M B  300 300 120
outA A ZA 300 200 120
outB B ZB 300 200 120
[TIMES]
Duration 24
"""

# Tanks of ten litres, which fill in under a second.
TINY = """
[JUNCTIONS]
J 0 20
[TANKS]
A 40 4 0 8 1 0 V
B 42 3 0 8 1 0 V
[RESERVOIRS]
R 47
[PIPES]
r R J 800 200 120
a A J 100 300 120
b J B 100 300 120
[CURVES]
V 0 0
V 8 0.01
[TIMES]
Duration 24
"""

# The tank drains into the reservoir ever more slowly, until the control shuts its outlet.
DRAINING = """
[JUNCTIONS]
J 0 0
[RESERVOIRS]
R 0
[TANKS]
T 0 8 0 10 10 0
[PIPES]
a T J 50 150 120
b J R 50 150 120
[CONTROLS]
LINK a CLOSED IF NODE T BELOW 3
[TIMES]
Duration 4
"""

WELL = """
[JUNCTIONS]
well 0 -12
town 0 10
[TANKS]
T 30 3.5 0 4 5 0
[PIPES]
a well town 200 200 120
b town T    200 200 120
[TIMES]
Duration 4
"""

STUB = """
[JUNCTIONS]
A 0 5
S 0 0
[RESERVOIRS]
R    50
high 80
[PIPES]
a       R    A 100 150 120 0 Open
stub    A    S 10  100 120 0 Closed
standby high A 100 100 120 0 Closed
[CONTROLS]
LINK standby OPEN IF NODE S BELOW 20
[TIMES]
Duration 2
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "network.inp").write_text(text + "[OPTIONS]\nUnits LPS\n")
        return read_inp(tmp_path / "network.inp")

    return read


@pytest.fixture
def town():
    return read_inp(sample_path("town.inp"))


def resistance(length, diameter):
    """Hazen and Williams's, at a roughness of 120."""
    return 10.667 * length / 120**1.852 / diameter**4.871


def levelling(times, diameter):
    """The level of ADJACENT's first tank. The gap between the two, to the power 0.46, falls linearly to 0."""
    power, rate = 1 - 1 / 1.852, 2 / (25 * np.pi) * resistance(100, diameter) ** (-1 / 1.852)
    return 5 + np.maximum(6**power - power * rate * times, 0) ** (1 / power) / 2


def warned(run):
    return {warning.kind: set(warning.ids) for warning in run.warnings}


@pytest.mark.parametrize("diameter", [0.1, 0.3, 1.0])
def test_two_tanks_level_out_as_the_closed_form_says(read, diameter):
    network = read(ADJACENT)
    network.diameter[:] = diameter
    run = network.simulate(tanks="implicit", level_tol=0.002, nodes=["A", "B"])
    assert run.success and not run.warnings and run.n_steps < 200
    assert run.head[:, 0] == pytest.approx(levelling(run.times, diameter), abs=0.005)
    assert run.head.sum(axis=1) == pytest.approx(10, abs=1e-9)


def test_the_error_falls_with_level_tol(read):
    network = read(ADJACENT)
    network.diameter[:] = 0.1
    for level_tol in (1e-2, 1e-3, 1e-4):
        run = network.simulate(tanks="implicit", level_tol=level_tol, nodes=["A"])
        assert run.head[:, 0] == pytest.approx(levelling(run.times, 0.1), abs=level_tol)


def test_full_tanks_stay_full_and_take_what_they_give(read):
    run = read(FULL).simulate(tanks="implicit", nodes=["A", "B", "ZA", "ZB"], links=["inA", "inB"])
    zones = [top - resistance(300, 0.2) * flow**1.852 for top, flow in ((34, 0.035), (36, 0.033))]
    assert run.success and not run.warnings and run.n_steps < 100
    assert run.head[1:] == pytest.approx(np.tile([34, 36, *zones], (24, 1)), abs=1e-3)
    assert run.flow[1:] == pytest.approx(np.tile([0.035, 0.033], (24, 1)), abs=1e-6)
    assert run.balance.stored == pytest.approx(np.pi * (36 * 0.1 + 9 * 0.2), abs=0.01)


def test_tiny_tanks_follow_the_head_beside_them(read):
    run = read(TINY).simulate(tanks="implicit", nodes=["J", "A", "B"])
    assert run.success and not run.warnings and run.n_steps < 100
    assert run.head[1:] == pytest.approx(47 - resistance(800, 0.2) * 0.02**1.852, abs=1e-3)


def test_explicit_steps_name_the_tanks_that_swing(read):
    run = read(ADJACENT).simulate()
    assert warned(run) == {"tank_oscillation": {"A", "B"}} and 'tanks="implicit"' in str(run.warnings[0])


@pytest.mark.parametrize("text", [FULL, TINY], ids=["full", "tiny"])
def test_explicit_steps_name_the_tanks_that_chatter_and_show_the_water_lost(read, text):
    run = read(text).simulate()
    assert warned(run)["tank_chatter"] == {"A", "B"} and run.n_steps < 2400
    assert abs(run.balance.error) > 0.01 * run.balance.delivered


@either_scheme
def test_a_calm_network_has_no_warnings(town, tanks):
    run = town.simulate(tanks=tanks, duration=7 * 86400)
    assert run.success and not run.warnings


@either_scheme
def test_max_steps_counts_the_steps_taken(read, tanks):
    network = read(ADJACENT)
    whole = network.simulate(tanks=tanks)
    assert network.simulate(tanks=tanks, max_steps=whole.n_steps).success
    with pytest.warns(ConvergenceWarning, match="max_steps"):
        run = network.simulate(tanks=tanks, max_steps=5)
    assert not run.success and run.n_steps <= 6
    assert np.isfinite(run.head[0]).all() and np.isnan(run.head[-1]).all()


@pytest.mark.parametrize(("text", "demand"), [(FULL, 0.068), (TINY, 0.02)], ids=["full", "tiny"])
def test_implicit_steps_lose_no_water(read, text, demand):
    balance = read(text).simulate(tanks="implicit").balance
    assert balance.delivered == pytest.approx(demand * 86400) and balance.leaked == balance.spilled == 0
    assert balance.supplied == pytest.approx(balance.delivered + balance.stored, abs=1e-6)
    assert abs(balance.error) < 1e-6


@either_scheme
def test_the_balance_counts_emitters_as_leaks(tanks):
    network = WaterNetwork(duration=7200)
    network.add_reservoir("R", head=25)
    network.add_junction("J", demand=0.01, emitter=0.001)
    add_link(network, "a", "R", "J", pipe(length=1, diameter=1))
    balance = network.simulate(tanks=tanks).balance
    assert [balance.supplied, balance.delivered, balance.leaked] == pytest.approx([108, 72, 36], rel=1e-5)


# In 190, 503 and 875 a valve gives way as soon as the tank is throttled. In 281 and 489 the tank alone feeds a zone.
@pytest.mark.parametrize("seed", [*range(30), 190, 503, 875, 281, 489])
def test_crowded_networks_keep_their_water_and_their_tanks_limits(seed):
    network = crowded_network(seed)
    run = network.simulate(tanks="implicit", nodes=["T"], max_steps=2000)
    assert run.success and abs(run.balance.error) < 1e-3
    assert run.pressure.min() > -0.001 and run.pressure.max() < 2.001
    assert run.balance.stored == pytest.approx((run.head[-1, 0] - run.head[0, 0]) * np.pi * 2.5**2, abs=0.01)


@pytest.mark.parametrize("level", [0.9975, 1.0, 1.0035])
def test_a_zone_is_cut_off_when_its_only_tank_runs_dry(level):
    network = WaterNetwork(duration=4 * 3600)
    network.add_tank("T", elevation=20, initial_level=level, max_level=2, diameter=4)
    network.add_junction("J", demand=0.1)
    add_link(network, "outlet", "T", "J", pipe())
    run = network.simulate(tanks="implicit", nodes=["J"])
    assert run.success and run.n_steps < 20 and warned(run) == {"cut_off": {"J"}} and not run.demand[1:].any()
    assert run.warnings[0].times[0] == pytest.approx(level * 40 * np.pi, abs=2)
    assert run.balance.delivered == pytest.approx(level * 4 * np.pi, abs=0.1)


def test_a_control_acts_when_the_level_truly_crosses_its_mark(read):
    crossing, _ = quad(lambda level: 25 * np.pi / (level / resistance(100, 0.15)) ** (1 / 1.852), 3, 8)
    network = read(DRAINING)
    assert network.simulate(tanks="implicit", nodes=["T"]).head[-1] == pytest.approx(3, abs=1e-3)
    for time, is_open in ((int(crossing) - 2, True), (int(crossing) + 4, False)):
        network.options.report_step = time
        run = network.simulate(tanks="implicit", level_tol=0.001, duration=time, links=["a"])
        assert (run.flow[1, 0] > 0.01) == is_open


@either_scheme
def test_a_full_tank_spills_a_wells_surplus_and_the_town_is_served(read, tanks):
    run, room = read(WELL).simulate(tanks=tanks, nodes=["town", "T"]), 0.5 * np.pi * 2.5**2
    assert run.success and warned(run) == {"surplus": {"T"}}
    assert run.warnings[0].times[0] == pytest.approx(room / 0.002, abs=2)
    assert run.demand[:, 0] == pytest.approx(0.01) and run.head[2:, 1] == pytest.approx(34)
    assert [run.balance.stored, run.balance.spilled] == pytest.approx([room, 0.002 * 14400 - room], abs=0.005)


@either_scheme
def test_a_constant_power_pump_feeds_a_trickle_and_warns_of_its_head(tanks):
    network = line(("head", 10), {"power": 15_000}, 0, valve("PRV", 50), 0, duration=3 * 3600)
    network.patterns["night"] = [1, 0.2, 0.05, 1]
    network.add_junction("zone", demand=0.002, pattern="night")
    add_link(network, "main", "2", "zone", pipe())
    run = network.simulate(tanks=tanks, nodes=["1", "2"], links=["L0"])
    assert run.success and warned(run) == {"excessive_head": {"L0"}}
    assert run.warnings[0].times[0] == run.warnings[0].last_times[0] == 7200
    assert run.flow[:, 0] == pytest.approx([0.002, 0.0004, 0.0001, 0.002]) and run.head[:, 1] == pytest.approx(50)
    assert run.head[2, 0] > 10_000


@either_scheme
def test_a_control_on_an_idle_stub_does_not_act(read, tanks):
    run = read(STUB).simulate(tanks=tanks, nodes=["S"], links=["standby"])
    assert run.success and not run.warnings and np.isnan(run.head).all() and not run.flow.any()


@pytest.mark.parametrize("n_threads", [1, 2])
def test_implicit_scenarios_are_the_runs_one_by_one(read, n_threads):
    network, options = read(ADJACENT), {"tanks": "implicit", "level_tol": 0.002}
    diameters = np.repeat([[0.1], [1.0], [0.3], [0.1]], 2, axis=1)
    runs = network.simulate_many(diameter=diameters, n_threads=n_threads, **options)
    assert np.all(runs.success) and runs.balance.error == pytest.approx(np.zeros(4), abs=1e-6)
    for head, diameter in zip(runs.head, diameters, strict=True):
        network.diameter[:] = diameter
        assert head == pytest.approx(network.simulate(**options).head, abs=1e-5)


def test_the_command_line_chooses_the_scheme_and_its_tolerance(read, tmp_path, capsys):
    def report(*options):
        assert main(["simulate", str(tmp_path / "two.inp"), "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)

    write_inp(read(ADJACENT), tmp_path / "two.inp")
    assert [warning["kind"] for warning in report()["warnings"]] == ["tank_oscillation"]
    usual, fine = report("--tanks", "implicit"), report("--tanks", "implicit", "--level-tol", "1e-4")
    assert not usual["warnings"] and fine["steps"] > 2 * usual["steps"] and abs(fine["balance"]["error"]) < 1e-6
    assert main(["simulate", str(tmp_path / "two.inp"), "--level-tol", "0"]) != 0
    assert "level_tol" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "value"),
    [("tanks", value) for value in ("euler", None, True)]
    + [("level_tol", value) for value in (0, -1, np.nan, np.inf, "0.01")]
    + [("max_steps", value) for value in (-1, np.nan, None)],
)
def test_bad_arguments_are_named(town, name, value):
    with pytest.raises(ValueError, match=name):
        town.simulate(**{name: value})
    with pytest.raises(ValueError, match=name):
        town.simulate_many(diameter=[town.diameter], **{name: value})


def test_implicit_steps_end_where_a_shifted_pattern_changes():
    network = line(("head", 50), pipe(), 0.01, duration=7200, pattern_start=1800)
    network.patterns["use"], network.demand_pattern = [1, 5, 0], "use"
    assert network.simulate(tanks="implicit").balance.delivered == pytest.approx(0.01 * (1800 + 5 * 3600))
