"""Pump energy, head losses and the log of changes: against closed forms, EPANET and separate runs."""

import os
import pickle
import warnings

import numpy as np
import pytest
from hydraulics import crowded_network, line, pipe, valve
from random_files import RandomFile

from flowsparse import ConvergenceWarning
from flowsparse.datasets import sample_path
from flowsparse.water import Condition, Control, LinkStatus, Rule, read_inp

HOUR, KWH, WEIGHT = 3600, 3.6e6, 9802.4


def lift(**options):
    """A pump that lifts 20 L/s by 30 m, through a pipe with next to no loss."""
    return line(("head", 10), {"curve": [(0.02, 30)]}, 0, pipe(1, 2), ("head", 40), duration=4 * HOUR, **options)


@pytest.mark.parametrize("tanks", ["explicit", "implicit"])
def test_energy_of_a_steady_pump(tanks):
    network = lift(pump_efficiency=60, energy_price=0.2 / KWH, price_pattern="tariff", demand_charge=0.01)
    network.patterns["tariff"] = [1, 3]
    network.controls.append(Control("L0", "closed", time=3 * HOUR))
    energy, power = network.simulate(energy=True, tanks=tanks).energy, WEIGHT * 0.02 * 30 / 0.6
    expected = [3 * HOUR * power, 0.2 * 5 * power / 1e3, power, 0.75, 60]
    assert energy.pump_ids == ("L0",) and energy.frame().loc["L0"].tolist() == pytest.approx(expected, rel=1e-4)
    assert energy.total_cost == pytest.approx(expected[1] + 0.01 * power, rel=1e-4)
    assert pickle.loads(pickle.dumps(energy)).used == energy.used and network.simulate().energy is None


def test_the_peak_of_all_pumps_is_not_the_sum_of_theirs():
    network = lift()
    network.add_pump("other", "0", "1", curve="L0", status=LinkStatus.CLOSED)
    network.controls += [Control("L0", "closed", time=HOUR), Control("other", "open", time=HOUR)]
    energy = network.simulate(energy=True).energy
    assert energy.total_peak_power == pytest.approx(energy.peak_power.sum() / 2)


def test_implicit_steps_integrate_the_energy_of_a_filling_tank():
    network = line(("head", 0), {"curve": [(0.02, 30)]}, 0, duration=4 * HOUR, pump_efficiency=100)
    network.add_tank("T", elevation=10, initial_level=0, max_level=30, diameter=5)
    network.add_pipe("riser", "1", "T", **pipe(1, 2))
    run = network.simulate(energy=True, tanks="implicit", level_tol=1e-3)
    gained = WEIGHT * run.balance.stored * (10 + run.head[-1, -1]) / 2
    assert run.energy.used[0] == pytest.approx(gained, rel=1e-4)
    assert run.energy.peak_power[0] >= WEIGHT * (run.flow[:, 0] * run.head[:, 1]).max() * (1 - 1e-5)


def test_a_run_that_fails_has_no_cost():
    network = lift()
    network.controls += [Control("L0", speed, time=60 * k) for k, speed in enumerate([1.1, 1.2] * 4)]
    with pytest.warns(ConvergenceWarning):
        assert np.isnan(network.simulate(energy=True, max_steps=5).energy.total_cost)


def epanet_steps(path, network):
    """Each hydraulic step's length, the pump's kilowatts, and the links' velocities and losses in the file's units."""
    en = pytest.importorskip("epanet.toolkit")
    project, steps = en.createproject(), []
    with warnings.catch_warnings(action="ignore"):
        en.open(project, str(path), os.devnull, "")
        en.setoption(project, en.ACCURACY, 1e-5)
        en.setoption(project, en.TRIALS, 200)
        links = [en.getlinkindex(project, id) for id in network.link_ids]
        en.openH(project)
        en.initH(project, 0)
        while not steps or steps[-1][0]:
            en.runH(project)
            power = en.getlinkvalue(project, en.getlinkindex(project, "pump"), en.ENERGY)
            values = [[en.getlinkvalue(project, k, what) for k in links] for what in (en.VELOCITY, en.HEADLOSS)]
            steps.append((en.nextH(project), power, *values))
    en.deleteproject(project)
    return [np.array(column) for column in zip(*steps, strict=True)]


@pytest.mark.parametrize("seed", range(12))
def test_against_epanet(tmp_path, seed):
    file, path = RandomFile(seed), tmp_path / "in.inp"
    curve = file.curve("eta", [(0.004, 40), (0.008, 80), (0.011, 65)][: 1 + seed % 3], file.flow)
    path.write_text(file.text() + "\n".join(["[CURVES]", *curve, "[ENERGY]", "PUMP pump EFFIC eta" * (seed > 1), ""]))
    network = read_inp(path)
    run, (seconds, kilowatts, velocity, headloss) = network.simulate(energy=True), epanet_steps(path, network)
    assert run.energy.used[0] == pytest.approx(1e3 * kilowatts @ seconds, rel=2e-3)
    assert run.energy.peak_power[0] == pytest.approx(1e3 * kilowatts[:-1].max(), rel=2e-3)
    flowing = run.flow[0] != 0
    assert run.velocity[0] == pytest.approx(velocity[0] * file.length, abs=2e-3)
    assert run.headloss[0, flowing] == pytest.approx(headloss[0, flowing] * file.length, abs=5e-3)


def test_losses_are_the_same_whatever_is_kept():
    network = crowded_network(3)
    whole, links = network.simulate(), list(network.link_ids[::-2])
    part = network.simulate(nodes=[], links=links, quantities=["unit_headloss"])
    assert np.array_equal(part.headloss, whole.headloss[:, ::-2]) and part.head is None and part.changes is None
    pipes = network.link_kind == "pipe"
    assert whole.unit_headloss[:, pipes] * network.length[pipes] == pytest.approx(whole.headloss[:, pipes])
    assert not whole.unit_headloss[:, ~pipes].any() and network.simulate(quantities=["head"]).headloss is None
    network.diameter *= 2
    assert whole.link_frame()["velocity"].max() == pickle.loads(pickle.dumps(whole)).velocity.max() > 0
    assert whole.velocity[0, 0] == pytest.approx(abs(whole.flow[0, 0]) / (np.pi * 0.15**2))


def test_each_scenario_has_the_velocity_of_its_own_diameter():
    network = line(("head", 50), pipe(), 0.01)
    for batch in network.solve_many(diameter=[[0.1], [0.2]]), network.simulate_many(diameter=[[0.1], [0.2]]):
        assert batch.velocity.ravel() == pytest.approx(0.01 / (np.pi * np.array([0.05, 0.1]) ** 2))


def test_the_log_names_each_cause():
    network = line(("head", 50), pipe(), 0, valve("PRV", 30), 0.01, duration=3 * HOUR)
    network.add_tank("T", elevation=40, initial_level=0, max_level=1, diameter=2)
    network.add_pipe("riser", "1", "T", **pipe(diameter=0.05))
    network.add_pump("pump", "0", "1", curve=[(0.001, 1)], pattern="speeds")
    network.patterns["speeds"] = [1, 1, 1, 0.9]
    network.controls += [Control("L1", 0, time=1, enabled=False), Control("L1", 20, time=HOUR)]
    network.rules.append(Rule("late", [Condition(None, "time", ">=", 2 * HOUR)], [("L1", 60)]))
    log = network.simulate().changes.frame()
    assert log.drop(columns="time").fillna(-1).values.tolist() == [
        ["riser", LinkStatus.CLOSED, -1, "tank", -1],
        ["L1", LinkStatus.ACTIVE, 20, "control", 1],
        ["L1", LinkStatus.OPEN, 60, "rule", 0],
        ["pump", LinkStatus.OPEN, 0.9, "pattern", -1],
    ]
    assert log["time"].tolist()[1:] == [HOUR, 2 * HOUR, 3 * HOUR]


@pytest.mark.parametrize("tanks", ["explicit", "implicit"])
@pytest.mark.parametrize("seed", range(8))
def test_the_log_replays_to_the_reported_statuses(seed, tanks):
    network = crowded_network(seed)
    run = network.simulate(tanks=tanks)
    for time, expected in zip(run.times, run.link_status, strict=True):
        status, due = network.status.copy(), run.changes.times <= time
        status[[network.link_index(id) for id in run.changes.link_ids[due]]] = run.changes.status[due]
        assert status.tolist() == expected.tolist()


def test_scenarios_of_operation_equal_separate_runs():
    network, rng = read_inp(sample_path("town.inp")), np.random.default_rng(0)
    network.options.pattern_start, network.options.energy_price = 2 * HOUR, 0.1 / KWH
    pump = network.link_ids[list(network.link_kind).index("pump")]
    speeds, homes = rng.choice([0, 0.9, 1.1], (3, 5)), rng.uniform(0.5, 1.5, (3, 7))
    setting = network.setting * rng.uniform(0.9, 1.1, (3, 1))
    batch = network.simulate_many(schedule={pump: speeds}, patterns={"homes": homes}, setting=setting, energy=True)
    for k in range(3):
        own = network.copy()
        own.patterns["homes"], own.setting = homes[k], setting[k]
        own.controls = [control for control in own.controls if control.link != pump]
        own.controls += [Control(pump, speeds[k, step % 5], time=step * 2 * HOUR) for step in range(25)]
        run = own.simulate(energy=True)
        assert batch.flow[k] == pytest.approx(run.flow, abs=1e-8)
        assert batch.energy.total_cost[k] == pytest.approx(run.energy.total_cost)
        assert batch.changes.times[batch.changes.scenario == k].tolist() == run.changes.times.tolist()
    assert batch.energy.frame().index.names == ["scenario", "pump"]


def test_bad_scenarios_of_operation():
    network = lift()
    batch = network.simulate_many(schedule={"L0": [[1, 1], [1, -1]]}, energy=True)
    assert batch.success.tolist() == [True, False] and np.isnan(batch.energy.total_cost).tolist() == [False, True]
    assert "value 1 of pattern for the schedule of L0 cannot be -1" in batch.message[1]
    for change, cause in [
        ({"schedule": {"L1": [[1]]}}, "not a pump"),
        ({"schedule": {"L0": [1, 0]}}, "shape"),
        ({"patterns": {"none": [[1]]}}, "no pattern"),
        ({"patterns": [[1]]}, "must be a dict"),
    ]:
        with pytest.raises(ValueError, match=cause):
            network.simulate_many(**change)
    network = line(("head", 50), pipe(), 0, valve("PRV", 30), 0.01)
    assert network.solve_many(setting=[[0, 20], [0, 25]]).head[:, 2] == pytest.approx([20, 25])
    network.controls.append(Control("L1", "active", time=0))
    with pytest.raises(ValueError, match="cannot vary"):
        network.solve_many(setting=[[0, 20]])
